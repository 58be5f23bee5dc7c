"""Follows the README and the three guides as a reader would, in an empty folder."""

import ast
import asyncio
import os
import re
import runpy
import subprocess
import sys
from importlib.util import find_spec

import pytest
import soundfile
from click.testing import CliRunner

from builders import ROOT
from manual import PAGES, assert_shown, blocks, commands, fenced, form, lines_of, micscout_calls, page, sections
from micscout.cli.main import cli
from micscout.common.audio_io.video import has_picture
from micscout.node.sources import devices
from network import ANY, MICSCOUT, free_port, wait_for

MEETING = ("north", "east", "south", "west", "middle", "camera")
PROGRAMS = {"micscout": MICSCOUT, "python": [sys.executable], "head": ["head"], "ffmpeg": ["ffmpeg", "-nostdin"]}


def save_files(text, folder):
    for _, block in fenced(text):
        if name := re.match(r"# (\w+\.(py|toml))\n", block):
            (folder / name[1]).write_text(block)


def follow(text, folder, names=()):
    """Runs the commands, and holds each block of output to the command before it. Gives all that was printed."""
    save_files(text, folder)
    printed, environment = [], os.environ | {"PYTHONIOENCODING": "utf-8"}
    for language, block in fenced(text):
        if language == "text":
            assert_shown(block, printed[-1], names)
        for program, *arguments in lines_of(block) if language == "sh" else ():
            streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
            result = subprocess.run([*PROGRAMS[program], *arguments], cwd=folder, env=environment, **streams)
            assert result.returncode == 0, result.stdout
            printed.append(result.stdout)
    assert printed
    return "".join(printed)


def steps(name, *numbers):
    found = {heading.partition(".")[0]: text for heading, text in sections(page(name)).items()}
    return "".join(found[str(number)] for number in numbers)


def test_the_readme_from_top_to_bottom(network, tmp_path):
    """Only the ports are changed. `docker compose up` has a test of its own, and the guide's test makes the mix."""
    listen, publish = (f"127.0.0.1:{free_port()}" for _ in range(2))
    more = {"ap": ["--listen", listen, "--publish", publish, "--http", "off"], "node": [], "watch": [publish]}
    make, compose, simulate, separate, mix, *live = commands(PAGES[0].read_text())
    assert (make, compose) == (["make", "demo"], ["docker", "compose", "up"])
    assert all(words in commands(page("recordings")) for words in (simulate, separate, mix))

    ports = f"ARGS=--headless --duration 3 --listen {ANY} --publish {ANY} --http off"
    demo = subprocess.run([*make, ports], cwd=ROOT, capture_output=True, text=True)
    assert demo.returncode == 0 and "Accuracy:" in demo.stdout, demo.stderr
    subprocess.run([*MICSCOUT, *simulate[1:]], cwd=tmp_path, check=True)
    for name, *arguments in micscout_calls(live):
        arguments = [listen if word == "localhost" else word for word in arguments]
        last = network.start(name, *arguments, *more[name], cwd=tmp_path, stdout=subprocess.PIPE)
    assert last.stdout.readline().startswith(b"west 0.")

    for code in blocks(page("python"), "python"):
        command = [sys.executable, "-uc", code.replace("127.0.0.1:5556", publish)]
        example = network.launch(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True)
        if "Subscriber" in code:
            assert example.stdout.readline().startswith("west [('west', ")
        else:
            assert "RankedMicrophone(name='middle'" in example.stdout.read() and example.wait() == 0


def test_the_readmes_picture_can_be_drawn(tmp_path, room_files):
    runpy.run_path(str(ROOT / "examples" / "draw_people.py"))["draw"](room_files[0].parent, tmp_path / "people.png")
    assert (tmp_path / "people.png").stat().st_size > 5000


def test_the_picture_of_lags_can_be_drawn(tmp_path):
    runpy.run_path(str(ROOT / "examples" / "draw_lags.py"))["draw"](tmp_path / "lags.png")
    assert (tmp_path / "lags.png").stat().st_size > 5000


def test_the_guide_for_recordings(tmp_path):
    """Step 1 installs, which test_install.py does."""
    printed = follow(steps("recordings", 2, 3, 4, 5, 6, 7), tmp_path, MEETING)
    assert len(list((tmp_path / "people").iterdir())) == 4
    assert re.search(r"^north .* -3\.0\d\d .* 0$", printed, re.M) and re.search(r"^south .* 1$", printed, re.M)
    assert re.search(r"^camera .*\nWrote", printed, re.M) and (tmp_path / "ranking.png").exists()
    north, rate = soundfile.read(tmp_path / "lined-up" / "north.wav")
    assert not north[: round(2.9 * rate)].any() and north[3 * rate : 4 * rate].any()


def test_the_guide_for_recordings_on_a_call_and_a_video(tmp_path):
    printed = follow(steps("recordings", 2, 8, 9), tmp_path, MEETING)
    assert re.search(r"^call .* ok, guide .*\nWrote", printed, re.M) and re.search(r"^guest .* -3\.200 ", printed, re.M)
    assert re.search(r"^guest .* ok .* -1\.000 ", printed, re.M) and "unsure" not in printed
    assert has_picture(tmp_path / "film.mp4")


def test_the_guide_for_research_scores_estimators(tmp_path):
    follow(steps("research", 1, 2), tmp_path)
    example = (ROOT / "examples" / "modulation.py").read_text()
    assert example.endswith((tmp_path / "modulation.py").read_text().partition("\n")[2])


@pytest.mark.real_time
def test_the_guide_for_research_emulates_drift(tmp_path):
    save_files(steps("research", 2), tmp_path)
    assert re.search(r"^sofa +ok +\+300 +\+\d+ ", follow(steps("research", 3), tmp_path), re.MULTILINE)


@pytest.mark.skipif(not find_spec("torch"), reason="needs torch")
def test_the_guide_for_research_fine_tunes(tmp_path):
    follow(steps("research", 4), tmp_path)


def test_the_guide_for_research_asks_for_the_papers_experiments_rightly(tmp_path, monkeypatch):
    """They need a corpus and take many minutes, so they are only parsed. tests/lab runs small ones."""
    monkeypatch.chdir(tmp_path)
    for subset in ("test-clean", "train-clean-100"):
        (tmp_path / "LibriSpeech" / subset).mkdir(parents=True)
    lines = commands(steps("research", 5))
    _, trained, scored = (
        cli.get_command(None, name).make_context(name, rest).params for name, *rest in micscout_calls(lines)
    )
    assert trained["protocol"] == scored["protocol"] == "paper" and trained["out"].name in scored["estimators"][0]
    assert [bool(find_spec(words[2])) for words in lines if words[:2] == ["python", "-m"]] == [True]


def source_texts():
    """Every string in the package. Those with fields come in their pieces."""
    folders = [path.parent for path in ROOT.glob("*/py.typed")]
    trees = (ast.parse(path.read_text()) for folder in folders for path in folder.rglob("*.py"))
    constants = (node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    return [value for value in constants if isinstance(value, str)]


def test_the_guide_for_a_home(network, tmp_path, room_files, monkeypatch):
    """Files stand in for the microphones, loopback for the network, and the test for satellites and Home Assistant."""
    pytest.importorskip("aioesphomeapi")
    import lva

    guide = steps("home", 2, 3, 4, 5, 6, 7)
    keys, access_point, list_devices, node, gate = micscout_calls(commands(guide))
    made, *_, listed = (block for block in blocks(guide, "text") if block.startswith(("keys/", "index")))

    assert_shown(made, subprocess.check_output([*MICSCOUT, *keys], cwd=tmp_path, text=True))
    monkeypatch.setattr(devices, "portaudio", lambda: None)
    cards = [devices.Device(i, name, 2, 44100, None) for i, name in enumerate(("pipewire", "pulse", "default"))]
    monkeypatch.setattr(devices, "input_devices", lambda _: cards)
    assert_shown(listed, CliRunner().invoke(cli, list_devices).output)

    def start(words, swaps, *more, **where):
        environment = os.environ | {"MICSCOUT_TOKEN": (tmp_path / "keys" / "dashboard.token").read_text().strip()}
        assert set(swaps) <= set(words)
        return network.start(*(swaps.get(word, word) for word in words), *more, env=environment, **where)

    listen, http = (f"127.0.0.1:{free_port()}" for _ in range(2))
    hub = start(access_point, {"tcp://*:5555": listen, "*:8080": http}, "--publish", ANY, cwd=tmp_path)
    processes, pis = [hub], {"kitchen": room_files[0], "hall": room_files[-1]}
    (copy,) = (words for words in commands(guide) if words[0] == "scp")
    for name, sound in pis.items():
        (tmp_path / name / "keys").mkdir(parents=True)
        for path in (word.replace("kitchen", name) for word in copy[1:-1]):
            (tmp_path / name / path).hardlink_to(tmp_path / path)
        swaps = {"hub.local": listen, "--device": "--file", "pipewire": sound}
        processes.append(start(node, swaps, "--loop", cwd=tmp_path / name))
    wait_for(lambda: re.search(r"\d > \w+ [\d.]+$", hub.log(), re.MULTILINE), what="a ranking of both Pis")

    async def wake_both():
        async with lva.Satellite() as kitchen, lva.Satellite() as hall:
            satellites = kitchen, hall
            for name, satellite in zip(pis, satellites, strict=True):
                swaps = dict(zip(("tcp://127.0.0.1:6054", "ws://127.0.0.1:6055"), satellite.flags[1::2], strict=True))
                gates.append(
                    start(
                        gate, swaps | {"tcp://*:6053": ANY, "http://hub.local:8080": f"http://{http}", "kitchen": name}
                    )
                )
            await lva.until(lambda: all("knows" in each.log() and "following" in each.log() for each in gates))
            for process, satellite in zip(gates, satellites, strict=True):
                await satellite.adopt(int(re.search(r"listens on \S+:(\d+),", process.log())[1]))
            for satellite in satellites:
                await satellite.emit("wake_word_detected")
            await lva.until(lambda: "may answer" in hub.log())
            for satellite in satellites:
                satellite.request("Okay Nabu")
            await lva.until(lambda: all("heard" in process.log() for process in gates))

    gates = []
    asyncio.run(wake_both())

    (format_of_a_card,) = (text for text in source_texts() if text.startswith("listening to %s"))
    logged = [line for process in processes + gates for line in process.log().splitlines()]
    logged.append("micscout: " + format_of_a_card % ("'pipewire'", 16_000, 2))
    shown = [line for block in blocks(guide, "text") for line in block.splitlines() if line.startswith("micscout: ")]
    assert len(shown) > 8 and {form(line, pis) for line in shown} <= {form(line, pis) for line in logged}


def test_each_guide_ends_with_troubles_whose_messages_are_real():
    source = "\n".join(source_texts())
    for name in ("recordings", "home", "research"):
        heading, text = list(sections(page(name)).items())[-1]
        quoted = re.findall(r"`(.*?)`", "\n".join(re.findall(r"^\| (.*?) \|", text, re.MULTILINE)))
        messages = [words for words in quoted if " " in words]
        assert heading == "When it goes wrong" and len(messages) > 4
        assert [words for words in messages if words not in source] == []


def test_output_of_another_form_is_noticed():
    assert_shown("...\nname  utility\nsofa  0.31", "a warning\nname utility\ndesk -0.7\n", ["sofa", "desk"])
    for printed in ("name score\nsofa 0.31\n", "name utility\nsofa 0.31 ok\n", "name utility\nsofa 0.31\nmore\n"):
        with pytest.raises(AssertionError):
            assert_shown("name  utility\nsofa  0.31", printed)
