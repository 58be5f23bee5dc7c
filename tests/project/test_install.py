"""Installs the committed project as a user would, away from the checkout."""

import json
import shutil
import subprocess
import sys

import pytest

from builders import ROOT
from manual import commands, page
from network import ANY, assert_refused, free_port, ranking_of, wait_for

pytestmark = [
    pytest.mark.real_time,
    pytest.mark.timeout(600),
    pytest.mark.skipif(not ((ROOT / ".git").exists() and shutil.which("git")), reason="needs a git checkout"),
]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_clean_environment_runs_demo_and_rank(source, tmp_path, room_files):
    def run(*command):
        result = subprocess.run(list(map(str, command)), cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return result.stdout

    requirement, pip = f"git+{ROOT.as_uri()}", [sys.executable, "-m", "pip"]
    if source == "wheel":
        run(*pip, "wheel", "--no-deps", requirement)
        (requirement,) = tmp_path.glob("micscout-*.whl")
    run(sys.executable, "-m", "venv", "--without-pip", "clean")
    run(*pip, "--python", "clean/bin/python", "install", "--no-compile", requirement)
    (tmp_path / "common.py").write_text("raise SystemExit('a user file shadowed the package')")
    installed = {path.name for path in tmp_path.glob("clean/lib/*/site-packages/*")}
    assert "micscout" in installed and not installed & {"common", "node", "torch", "tests"}
    assert len(list(tmp_path.glob("clean/lib/*/site-packages/micscout/access_point/web/static/*"))) > 5

    micscout = tmp_path / "clean/bin/micscout"
    assert json.loads(run(micscout, "rank", *room_files, "--json"))["microphones"][0]["name"] == "a"
    ports = ["--listen", ANY, "--publish", ANY, "--http", "127.0.0.1:0"]
    assert (
        json.loads(run(micscout, "demo", "--headless", "--json", "--duration", 6, *ports))["accuracy"]["median_pcc"]
        > 0.8
    )
    shutil.rmtree(tmp_path / "clean")


def test_the_light_installation_runs_a_pi_and_says_what_else_it_lacks(network, tmp_path, room_files):
    subprocess.run(["git", "clone", "--quiet", ROOT, tmp_path / "clone"], check=True)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "light"], check=True)
    pip = [sys.executable, "-m", "pip", "--python", tmp_path / "light/bin/python"]
    steps = [words[2:] for words in commands(page("deployment")) if words[:2] == ["sudo", "/opt/micscout/bin/pip"]]
    for arguments in steps:
        subprocess.run([*pip, *arguments, "--quiet", "--no-compile"], cwd=tmp_path / "clone", check=True)
    installed = {path.name for path in tmp_path.glob("light/lib/*/site-packages/*")}
    assert "micscout" in installed and not installed & {"av", "scipy", "matplotlib", "pyroomacoustics", "pydantic"}

    def run(*arguments):
        return subprocess.run([micscout, *arguments], cwd=tmp_path, capture_output=True, text=True)

    micscout, access_point = tmp_path / "light/bin/micscout", network.access_point(http="127.0.0.1:0")
    network.launch([micscout, "node", "--ap", access_point.listen, "--file", room_files[0], "--loop"])
    ranking_of(network.subscriber(access_point), "a")
    places = ["--listen", ANY, "--wake", f"tcp://127.0.0.1:{free_port()}", "--ap", access_point.url]
    gate = network.launch([micscout, "wake-gate", *places, "--name", "a"])
    wait_for(lambda: "knows 'a'" in gate.log(), what="the gate")
    listing = run("devices", "--json")
    assert listing.stdout.startswith("[") or "libportaudio2" in listing.stderr
    assert "wake-gate" in run("--help").stdout

    for words in ("demo --headless", "simulate meeting x", "evaluate --suite paper", "ap --http 127.0.0.1:0", "bench"):
        assert_refused(run(*words.split()), "this needs", "-m pip install micscout")
    assert_refused(run("rank", room_files[0], "--plot", "x.png"), "this needs matplotlib")
    shutil.rmtree(tmp_path / "light")
