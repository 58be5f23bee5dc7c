"""Commands under other people's variables, locales and terminals."""

import io
import os
import shutil

import click
import pytest
from rich.console import Console

from micscout.cli import terminal
from micscout.cli.main import cli
from network import cli as run
from network import ranking_of

ASCII_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


@pytest.mark.parametrize(("command", "flag"), [("node", "share_audio"), ("node", "loop"), ("ap", "insecure")])
def test_a_variable_that_says_no_leaves_its_flag_off(monkeypatch, command, flag):
    monkeypatch.setenv("MICSCOUT_AP", "localhost")
    found = {}
    for word in ("false", "False", "0", "no", "off", "", "true", "1"):
        monkeypatch.setenv(f"MICSCOUT_{flag.upper()}", word)
        found[word] = cli.get_command(click.Context(cli), command).make_context(command, []).params[flag]
    assert {word for word, value in found.items() if value} == {"true", "1"}


@pytest.mark.parametrize(("encoding", "bar"), [("utf-8", "██▊ "), ("ascii", "### "), ("cp1252", "### ")])
def test_a_bar_suits_the_terminals_encoding(encoding, bar):
    rows, out = terminal.table("name", "", "x", left=2), io.TextIOWrapper(io.BytesIO(), encoding)
    rows.add_row("a", terminal.bar(0.7, 4), "1")
    Console(file=out, color_system=None).print(rows)
    assert bar in out.buffer.getvalue().decode(encoding)


def test_a_node_keeps_its_name_in_an_ascii_locale(network, room_files, tmp_path):
    access_point, path = network.access_point(), shutil.copy(room_files[0], tmp_path / "Zoë.wav")
    for name in ([], ["--name", "Åsa"]):
        network.start("node", "--ap", access_point.listen, "--file", path, *name, env=os.environ | ASCII_LOCALE)
    assert ranking_of(network.subscriber(access_point), "Zoë", "Åsa")


def test_simulate_writes_a_name_that_an_ascii_locale_cannot_spell(tmp_path):
    scene = """
        duration_s = 3
        room = { size_m = [4, 4, 2.5], t60_s = 0 }
        talker = [{ path = [{ time_s = 0, position_m = [1, 1, 1.5] }] }]
        microphone = [{ name = "Zoë", position_m = [2, 1, 1] }]
    """
    (tmp_path / "scene.toml").write_text(scene, encoding="utf-8")
    result = run("simulate", tmp_path / "scene.toml", tmp_path / "out", env=os.environ | ASCII_LOCALE)
    assert result.returncode == 0 and (tmp_path / "out" / "Zoë.wav").is_file(), result.stderr
