import json
import os
import re
import shlex
import shutil
import subprocess
import urllib.request

import click
import pytest
import yaml

from builders import ROOT
from micscout.cli.main import cli
from micscout.scenarios.scene_file import load_scene
from network import free_port, wait_for

FILE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
NODES = {name: service for name, service in FILE["services"].items() if service["command"].startswith("node")}


def parsed(service, monkeypatch, tmp_path):
    for name, value in service.get("environment", {}).items():
        monkeypatch.setenv(name, value.replace("/keys", str(tmp_path)))
    name, *arguments = shlex.split(service["command"].replace("--keys /keys", f"--keys {tmp_path}"))
    return cli.get_command(click.Context(cli), name).make_context(name, arguments).params


def test_the_file_agrees_with_the_command_line(monkeypatch, tmp_path):
    params = {name: parsed(service, monkeypatch, tmp_path) for name, service in FILE["services"].items()}
    names = load_scene(params["scene"]["scene"]).names
    assert list(NODES) == names == list(params["keys"]["nodes"]) and len(names) >= 6
    assert len({params[name]["emulate_drift"] for name in NODES}) == len(NODES)
    assert all(
        params[name]["name"] == params[name]["file"].stem == name and params[name]["ap"] == "ap" for name in NODES
    )
    assert params["listener"]["combine"] == params["ap"]["select"] and all(
        params[name]["share_audio"] for name in NODES
    )
    for name in ("ap", *NODES):
        assert params[name]["keys"] and {"healthcheck", "restart"} <= FILE["services"][name].keys()
    assert [port for service in FILE["services"].values() for port in service.get("ports", [])] == [
        "127.0.0.1:${MICSCOUT_HTTP_PORT:-8080}:8080"
    ]


def compose_command():
    """The README's plugin, or else the program by itself: Debian's 1.29, or a current one from conda-forge."""
    for command in (["docker", "compose"], ["docker-compose"]):
        checks = (["docker", "info"], [*command, "version"])
        if all(
            shutil.which(check[0]) and not subprocess.run(check, capture_output=True).returncode for check in checks
        ):
            return command
    pytest.skip("no Docker engine answers")


@pytest.mark.timeout(900)
def test_up_restart_and_down():
    port, project = free_port(), f"micscouttest{os.getpid()}"
    command = [*compose_command(), "-p", project]

    def run(*words):
        environment = os.environ | {"MICSCOUT_HTTP_PORT": str(port)}
        result = subprocess.run(words, cwd=ROOT, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def statuses():
        request = urllib.request.Request(
            f"http://127.0.0.1:{port}/state.json", headers={"Authorization": f"Bearer {token}"}
        )
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=5) as response:
                return {name: node["status"] for name, node in json.load(response)["stats"]["nodes"].items()}
        except OSError:
            return {}

    def containers(*filters):
        return run("docker", "ps", "-aq", "-f", f"label=com.docker.compose.project={project}", *filters).split()

    well = dict.fromkeys(NODES, "ok")
    try:
        run(*command, "up", "-d", "--build")
        token = wait_for(lambda: re.search(r"#token=(\S+)", run(*command, "logs", "--no-color", "ap")), 90)[1]
        wait_for(lambda: statuses() == well, 60)
        wait_for(lambda: re.search(r"\w+ 0\.\d\d > \w+ 0\.\d\d", run(*command, "logs", "ap")))
        wait_for(lambda: len(containers("-f", "health=healthy")) == 1 + len(NODES), 60)
        assert run(*command, "exec", "-T", "table", "id", "-u").strip() == "10001"

        asked = re.search(r"docker compose (exec .*) - > live.wav", run(*command, "logs", "--no-color", "listener"))[1]
        run(*command, *asked.replace("30", "1").split(), "/dev/null")

        run(*command, "stop", "table")
        wait_for(lambda: statuses() == well | {"table": "lost"})
        run(*command, "start", "table")
        wait_for(lambda: statuses() == well, 60)
        run(*command, "stop", "ap")
        assert not statuses()
        run(*command, "start", "ap")
        wait_for(lambda: statuses() == well, 60)
        run(*command, "stop")
        assert set(run("docker", "inspect", "-f", "{{.State.ExitCode}}", *containers()).split()) == {"0"}
    finally:
        run(*command, "down", "--volumes")
    assert not containers()
