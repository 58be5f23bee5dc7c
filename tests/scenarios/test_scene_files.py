import csv

import pytest
import soundfile

from micscout.common import MicscoutError
from micscout.offline import rank
from micscout.scenarios.corpus import SYNTHETIC_SPEECH
from micscout.scenarios.scene_file import load_scene, preset_names
from network import assert_refused, cli

SCENE = """\
duration_s = 4
room = { size_m = [5, 4, 2.5], t60_s = 0.3 }
[[talker]]
path = [{ time_s = 0, position_m = [1, 1, 1.5] }]
[[noise]]
snr_db = 20
[[microphone]]
name = "canapé"
position_m = [1.5, 1, 1.2]
[[microphone]]
name = "door"
position_m = [4.5, 3, 1.2]
"""


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
def test_a_scene_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "s.toml").write_bytes(SCENE.replace("\n", newline).encode(encoding))
    scene = load_scene(tmp_path / "s.toml")
    assert (scene.names, scene.room.t60_s) == (["canapé", "door"], 0.3)


def test_a_code_page_is_not_guessed(tmp_path):
    (tmp_path / "s.toml").write_bytes(SCENE.encode("cp1252"))
    with pytest.raises(MicscoutError, match=r"line 8: byte 0xe9.*UTF-8"):
        load_scene(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("t60_s", "t60", r"unknown key 't60' in room \(did you mean 't60_s'"),
        ("position_m = [4.5", "positon_m = [4.5", "unknown key 'positon_m' in microphone 'door'"),
        ("[4.5, 3,", "[5.5, 3,", "microphone 'door' is outside the room"),
        ("[1, 1, 1.5]", "[1, 1, 3]", "talker 1 at 0 s is outside the room"),
        ('"door"', '"canapé"', "two microphones are named"),
        ('"door"', '"../door"', "names a file"),
        ("snr_db = 20", "snr_db = nan", "noise 1, snr_db.*finite"),
        ("= 4\n", "= 4000\n", "duration_s.*600"),
        ("= 4\n", "= 4\nversion = 2\n", "version 2"),
        ("= 4\n", '= 4\nversion = "1"\n', "without quotes"),
        ("= 4\n", "= 4,5\n", "not valid TOML.*line 1"),
        ('"door"', '"door"\nlink = { blackouts_s = [[3, 2]] }', "microphone 'door', link, blackouts_s: each interval"),
        ("[[talker]]", "[talker]", r"talker: should be a list"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    (tmp_path / "s.toml").write_text(SCENE.replace(old, new))
    with pytest.raises(MicscoutError, match=message):
        load_scene(tmp_path / "s.toml")


def test_the_presets_and_the_size_of_their_speech():
    assert {name: len(load_scene(name).names) for name in preset_names()} == {
        "demo": 10,
        "home": 6,
        "paper": 10,
        "meeting": 6,
        "rough": 6,
    }
    assert sum(path.stat().st_size for path in SYNTHETIC_SPEECH.iterdir()) < 1.5e6


def test_simulate_writes_microphones_source_and_truth(tmp_path):
    (tmp_path / "s.toml").write_text(SCENE)
    assert "synthetic" in cli("simulate", tmp_path / "s.toml", tmp_path / "out").stdout
    for name in ("canapé.wav", "door.wav", "truth/dry.wav"):
        assert soundfile.info(tmp_path / "out" / name).frames == 64_000
    header, *rows = csv.reader((tmp_path / "out/truth/coherence.csv").read_text().splitlines())
    assert header == ["time_s", "canapé", "door"] and len(rows) == 124 and float(rows[70][1]) > float(rows[70][2])
    assert [microphone.name for microphone in rank(tmp_path / "out").microphones] == ["canapé", "door"]

    (tmp_path / "door.wav").write_text("a real recording")
    assert_refused(cli("simulate", tmp_path / "s.toml", tmp_path), "door.wav exists")
    assert_refused(cli("simulate", "nowhere", tmp_path), "nowhere", "demo")
