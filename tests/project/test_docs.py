"""The reference pages say what the code does. test_guides.py follows the README and the guides."""

import dataclasses
import importlib
import os
import re
import subprocess
import tomllib

import pytest

from builders import ROOT, noisy_copies
from manual import PAGES, blocks, commands, micscout_calls, options_of, page, params_of
from micscout.access_point import NodeStats, Stats, Utility
from micscout.access_point.ranking.estimators.registry import ESTIMATORS
from micscout.cli.main import COMMANDS
from micscout.common import defaults
from micscout.common.grid import BLOCK, BLOCK_S, HOP, HOP_S
from micscout.common.protocol import wire
from micscout.common.protocol.streams import FEATURES, STREAMS, Fault
from micscout.scenarios.scene import Scene
from micscout.scenarios.scene_file import load_scene
from virtual_network import VirtualNetwork


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere_and_commands_exist(path):
    text = path.read_text()
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings], anchor
    for name, *arguments in micscout_calls(commands(text)):
        assert {word for word in arguments if word.startswith("--")} <= options_of(name)
    assert path.name == "README.md" or f"(docs/{path.name})" in PAGES[0].read_text()


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_the_files_extras_and_variables_that_a_page_names_exist(path):
    text, folders = path.read_text(), "|".join(entry.name for entry in ROOT.iterdir() if entry.is_dir())
    for name in re.findall(rf"(?:[` ]|CLONE/)((?:{folders})/[\w/.-]+\.(?:py|service))\b", text):
        assert (ROOT / name).exists(), name
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert set(re.findall(r"install '(?:\.|micscout)\[(\w+)]'", text)) <= set(extras)
    if path.stem in ("home", "deployment"):
        known = {param.envvar for name in COMMANDS for param in params_of(name)} | {"MICSCOUT_HTTP_PORT"}
        assert set(re.findall(r"MICSCOUT_[A-Z_]+", text)) <= known
        units = set(re.findall(r"--now (micscout-[\w-]+)", text))
        assert units and units == set(re.findall(r"deploy/([\w-]+)\.service", text))


def test_the_glossarys_numbers_are_those_of_the_code():
    stream, text = STREAMS[ESTIMATORS[defaults.ESTIMATOR][0].stream], " ".join(page("glossary").split())
    assert f"A block is {BLOCK} samples of audio, which last {BLOCK_S * 1000:.0f} ms" in text
    assert f"{HOP} samples, or {HOP_S * 1000:.0f} ms" in text
    assert f"in {stream.frame_bytes} bytes, and there is one every {stream.frame_s * 1000:.0f} ms" in text
    assert f"a batch covers {defaults.BATCH_MS} ms" in text


def test_the_readmes_figures_stand_in_the_pages_that_give_their_method():
    sources = " ".join(page(name) for name in ("results", "performance"))
    figures = set(re.findall(r"\d+\.\d+", PAGES[0].read_text().partition("## How well")[2].partition("## Limits")[0]))
    assert len(figures) > 15 and figures <= set(re.findall(r"\d+\.\d+", sources))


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
