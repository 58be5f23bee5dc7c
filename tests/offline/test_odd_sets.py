"""No set of files gives a traceback, and none takes memory for audio that is not there."""

import csv
import json
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from hypothesis import example, given, settings
from hypothesis import strategies as st

from builders import RATE, noise, speech
from micscout.cli.main import cli
from micscout.common import MicscoutError
from micscout.offline import rank
from micscout.offline.reading.recording import Recording
from micscout.offline.reading.retiming import retimed

SECONDS, EXAMPLES = 7, 25
_TIME = np.arange(SECONDS * RATE) / RATE
SOUNDS = {
    "talk": speech(SECONDS),
    "late talk": speech(SECONDS, 1.5),
    "other talk": speech(SECONDS, 25)[::-1],
    "first turns": speech(SECONDS) * (_TIME % 2 < 1),
    "second turns": speech(SECONDS, 20) * (_TIME % 2 > 1),
    "paused talk": np.r_[speech(3), speech(SECONDS - 3, 4)],
    "silence": 0 * _TIME,
    "dc": 0 * _TIME + 0.5,
    "noise": noise(len(_TIME), 0.1),
    "tone": np.sin(2 * np.pi * 440 * _TIME),
    "click": 1.0 * (_TIME == 0.25),
    "nan": np.where(_TIME % 1 < 0.3, np.nan, speech(SECONDS)),
    "infinite": _TIME + np.inf,
    "huge": 1e30 * speech(SECONDS),
    "tiny": 1e-30 * speech(SECONDS),
}
FILES = st.lists(
    st.fixed_dictionaries(
        {
            "name": st.sampled_from(["a", "A", "b", "take-0001", "take-0002", "=a\r\x1b[2J", "a:0", "$x^", "ü ."]),
            "kind": st.sampled_from(["wav FLOAT", "wav FLOAT", "wav PCM_U8", "wav PCM_32", "flac PCM_16"]),
            "rate": st.sampled_from([16_000, 16_000, 1000, 8000, 11_025, 44_100, 70_001]),
            "seconds": st.sampled_from([SECONDS, SECONDS, SECONDS, 3, 1, 0.3, 0.2, 0.1, 0.001, 0]),
            "sounds": st.lists(st.sampled_from(list(SOUNDS)), min_size=1, max_size=3),
            "kept": st.sampled_from([1, 1, 1, 1, 0.5]),
        }
    ),
    min_size=1,
    max_size=4,
)
REFERENCES = [
    {"name": name, "kind": "wav FLOAT", "rate": RATE, "seconds": SECONDS, "sounds": ["talk"], "kept": 1}
    for name in ("headset", "room")
]
COMMANDS = {
    "rank": "rank {in} --json --frames {out}/f.csv --plot {out}/p.png --mix {out}/m.wav --segments {out}/../turns.csv",
    "align": "align {in} --json --out {out}",
    "mix": "mix {in} --json --out {out}/m.flac --turns {out}/t.rttm",
    "mix, unaligned": "mix {in} --json --out {out}/m.wav --combine 3 --align none",
    "separate": "separate {in} --json --out {out} --turns {out}/t.rttm",
    "evaluate": "evaluate --recordings {in} --reference headset --align auto --json --out {out} --jobs 1",
    "train": "train scout --recordings {in} --reference headset --out {out}/m.npz --steps 1 --jobs 1",
}


def write(folder, name, kind, rate, seconds, sounds, kept):
    suffix, subtype = kind.split()
    audio = np.stack([SOUNDS[sound] for sound in sounds], axis=1)
    audio = audio[(np.arange(int(seconds * rate)) * RATE / rate).astype(int) % len(audio)]
    path, rate = folder / f"{name}.{suffix}", rate - rate % 10 * (suffix == "flac")
    soundfile.write(path, audio if subtype == "FLOAT" else np.nan_to_num(audio).clip(-1, 1), rate, subtype)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * kept)])
    return path


def refuse_constants(name):
    raise AssertionError(f"{name} is not JSON")


@pytest.mark.parametrize("command", COMMANDS)
def test_any_set_gives_a_result_or_one_line(command):
    if command == "train":
        pytest.importorskip("torch")

    @settings(max_examples=EXAMPLES)
    @example([REFERENCES[0] | {"name": "no bytes", "kind": "flac PCM_16", "seconds": 0}])
    @example([REFERENCES[0] | {"name": "a", "sounds": ["talk", "dc"]}, REFERENCES[0] | {"name": "a:0"}])
    @given(FILES)
    def run(files):
        with tempfile.TemporaryDirectory() as scratch:
            places = {name: Path(scratch, name) for name in ("in", "out")}
            for folder in places.values():
                folder.mkdir()
            Path(scratch, "turns.csv").write_text("start_s,end_s,label\n0,2,a\n1,1,b\n6,99,b\n")
            # Scoring and training need a reference and two more microphones, and training two pieces of 11 s.
            for file in [*files, *REFERENCES * ("--reference" in COMMANDS[command])]:
                write(places["in"], **file | {"seconds": file["seconds"] * (4 if command == "train" else 1)})
            words = [word.format(**places) for word in COMMANDS[command].split()]
            result = CliRunner().invoke(cli, words, standalone_mode=False)
            if not isinstance(result.exception, MicscoutError | None):
                raise result.exception
            written = list(places["out"].rglob("*.*"))
            assert not [path for path in written if path.suffix == ".part"]
            if result.exception is None:
                assert written and (command == "train" or json.loads(result.stdout, parse_constant=refuse_constants))
            if result.exception is None and command.startswith("mix"):
                assert np.abs(soundfile.read(next(places["out"].glob("m.*")))[0]).max() < 1

    run()


def test_a_name_cannot_begin_a_row_or_steer_a_terminal(tmp_path):
    for name in ("a\r=1+1", "b\x1b[2J", " =c", "d\u202fe"):
        soundfile.write(tmp_path / f"{name}.wav", speech(1), RATE)
    CliRunner().invoke(cli, ["rank", str(tmp_path), "--align", "none", "--frames", str(tmp_path / "f.csv")])
    header = (tmp_path / "f.csv").read_text("utf-8").splitlines()[0]
    assert next(csv.reader([header])) == ["time_s", "' =c", r"a\r=1+1", r"b\x1b[2J", "d\u202fe"]


@pytest.mark.parametrize(("files", "subtype"), [(1, "PCM_16"), (2, "FLOAT")])
def test_memory_follows_the_audio_that_is_there(tmp_path, files, subtype):
    """512 channels at 768 kHz, of which a few seconds would take gigabytes."""
    for i in range(files):
        soundfile.write(tmp_path / f"{i}.wav", noise(2000 * 512 // files, 0.1, i).reshape(2000, -1), 768_000, subtype)
    tracemalloc.start()  # what NumPy asks for, unlike the resident size, is the same on any machine
    try:
        with pytest.raises(MicscoutError, match="too short"):
            rank(tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_raising_the_rate_far_does_not_make_the_chunks_larger():
    recording = Recording.from_array(noise(40_000, 0.1)[:, None], 8000, ["a"])
    lengths = list(map(len, retimed(recording, 768_000, 0, 0)))
    assert sum(lengths) == 96 * 40_000 and max(lengths) < 200_000
