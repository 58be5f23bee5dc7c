"""Installs the committed project as a user would, away from the checkout."""

import json
import shutil
import subprocess
import sys

import pytest

from builders import ROOT
from network import ANY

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
