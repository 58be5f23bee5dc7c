"""The README's commands run, and the reference pages say what the code does."""

import dataclasses
import importlib
import os
import re
import shlex
import shutil
import subprocess
import sys

import click
import pytest

from builders import ROOT, noisy_copies
from micscout.access_point import NodeStats, Stats, Utility
from micscout.access_point.ranking.estimators.registry import ESTIMATORS
from micscout.cli.main import COMMANDS, cli
from micscout.common import wire
from micscout.common.streams import FEATURES, STREAMS, Fault
from micscout.scenarios.scene import Scene
from micscout.scenarios.scene_file import load_scene
from network import ANY, MICSCOUT, free_port
from virtual_network import VirtualNetwork

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def commands(text):
    return [
        shlex.split(line, comments=True)
        for block in blocks(text, "sh")
        for line in block.replace("\\\n", "").splitlines()
    ]


def test_the_readme_from_top_to_bottom(network, tmp_path):
    """Only the ports are changed. `docker compose up` has a test of its own."""
    readme, (listen, publish) = PAGES[0].read_text(), (f"127.0.0.1:{free_port()}" for _ in range(2))
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    more = {"ap": ["--listen", listen, "--publish", publish, "--http", "off"], "node": [], "watch": [publish]}
    make, compose, *rest = commands(readme)
    assert (make, compose) == (["make", "demo"], ["docker", "compose", "up"]) and len(rest) > 5

    ports = f"ARGS=--headless --duration 3 --listen {ANY} --publish {ANY} --http off"
    demo = subprocess.run([*make, ports], cwd=ROOT, capture_output=True, text=True)
    assert demo.returncode == 0 and "Accuracy:" in demo.stdout, demo.stderr
    for program, name, *arguments in rest:
        command = [*MICSCOUT, name, *(listen if word == "localhost" else word for word in arguments)]
        assert program == "micscout"
        if name in more:
            last = network.launch(command + more[name], cwd=tmp_path, stdout=subprocess.PIPE)
        else:
            result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
            assert result.returncode == 0 and result.stdout, result.stderr
    assert last.stdout.readline().startswith(b"table 0.")
    assert all((tmp_path / name).exists() for name in ("ranking.png", "best.wav", "evaluation/report.md"))

    for code in {*blocks(readme, "python"), *blocks(page("python"), "python")}:
        command = [sys.executable, "-uc", code.replace("127.0.0.1:5556", publish)]
        example = network.launch(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True)
        if "Subscriber" in code:
            assert example.stdout.readline().startswith("table [('table', ")
        else:
            assert "RankedMicrophone(name='table'" in example.stdout.read() and example.wait() == 0


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere_and_commands_exist(path):
    text = path.read_text()
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], anchor
    for _, name, *arguments in (words for words in commands(text) if words[0] == "micscout"):
        assert {word for word in arguments if word.startswith("--")} <= options_of(name)
    assert path.name == "README.md" or f"(docs/{path.name})" in PAGES[0].read_text()


def options_of(name):
    params = cli.get_command(click.Context(cli), name).params
    return {flag for param in params if isinstance(param, click.Option) for flag in param.opts + param.secondary_opts}


def test_the_listed_interface_is_the_real_one():
    rows = {
        name: set(re.findall(r"`(.*?)`", rest))
        for name, rest in re.findall(r"^\| `(.*?)` \|(.*)", page("interface"), re.M)
    }
    real = {name: options_of(name) for name in COMMANDS}
    real |= {name: set(importlib.import_module(name).__all__) for name in rows if name.startswith("micscout.")}
    assert {name: listed for name, listed in rows.items() if not name.endswith(".json")} == real


def test_the_protocols_byte_examples():
    examples = re.findall(r"^\| `(\w+\(.*\))` \| `([0-9a-f ]+)` \|", page("protocol"), re.MULTILINE)
    assert len(examples) == len(wire.KINDS) - 1
    for source, digits in examples:
        message = eval(source, vars(wire))
        assert wire.encode(message).hex(" ") == digits and wire.decode(bytes.fromhex(digits)) == message
    for number, kind in enumerate(wire.KINDS):
        assert f"| {number} | `{kind.__name__}` |" in page("protocol")
    for stream in STREAMS.values():
        assert f"| `{stream.name}` | {stream.stride} | {stream.frame_bytes} |" in page("protocol")


def test_a_node_written_from_the_protocol_page_is_ranked():
    network = VirtualNetwork("loudest")
    network.inject(b"c", bytes.fromhex("96 01 00 a4 73 6f 66 61 07 ca 00 00 00 00 c2"))
    network.run(13).inject(b"c", bytes.fromhex("94 01 04 cd 01 93 c4 03 06 a1 20"))
    assert [(m["frame"], m["best"], m["active"]) for m in network.run(0.1).published["utility"]] == [
        (403, "sofa", True)
    ]
    assert STREAMS["energy"].codec.decode(memoryview(b"\xa1\x20"))[0] == pytest.approx(1.08, abs=0.005)


def test_every_published_field_is_documented_and_typed():
    network = VirtualNetwork()
    network.add("a", noisy_copies(1)[:, 0], shares_audio=True)
    last = {topic: messages[-1] for topic, messages in network.run(3).published.items()}
    for topic, values in last.items():
        section = page("protocol").partition(f"### {topic}")[2].partition("###")[0]
        keys = {*values, *(values["nodes"]["a"] if topic == "stats" else ())} - {"v"}
        assert keys <= set(re.findall(r"`(\w+)`", section))
    assert {field.name for field in dataclasses.fields(NodeStats)} == set(last["stats"]["nodes"]["a"])
    for record, topic in ((Utility, "utility"), (Stats, "stats")):
        assert {field.name for field in dataclasses.fields(record)} | {"v"} == set(last[topic])
    assert "audio" in last


def test_every_scene_key_estimator_feature_and_status_is_documented(tmp_path):
    schema = Scene.model_json_schema()
    keys = {key for table in (schema, *schema["$defs"].values()) for key in table["properties"]}
    assert keys <= set(re.findall(r"[`.](\w+)`", page("scenes")))
    (tmp_path / "example.toml").write_text(blocks(page("scenes"), "toml")[0])
    assert load_scene(tmp_path / "example.toml").names == ["sofa", "desk"]
    names = {*ESTIMATORS, *FEATURES, *(fault.name.lower() for fault in Fault)}
    assert names <= set(re.findall(r"`([\w-]+)`", page("estimators")))


def test_nothing_but_synthetic_speech_is_committed_as_audio():
    if not os.path.exists(ROOT / ".git"):
        pytest.skip("needs a git checkout")
    files = subprocess.run(["git", "ls-files"], cwd=ROOT, capture_output=True, text=True, check=True).stdout.split()
    audio = [name for name in files if name.lower().endswith((".wav", ".flac", ".ogg", ".mp3"))]
    assert audio == [f"scenarios/speech/synthetic-{voice}.flac" for voice in ("awb", "rms", "slt")]
