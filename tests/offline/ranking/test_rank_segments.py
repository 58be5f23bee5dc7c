"""`rank --segments`, on a simulated conversation."""

import json

import numpy as np
import pytest

from builders import RATE, conversation_scene, simulated, write_files
from micscout.common import MicscoutError
from micscout.offline import rank
from network import assert_refused, cli

NAMES = ["left", "right", "room"]
TURNS = [(1, 7, "ann"), (3.5, 5, "bo"), (7.3, 12, "bo"), (12.3, 17, "ann"), (17.3, 21, "bo"), (21.3, 26, "ann")]
BEST = ["left" if label == "ann" else "right" for *_, label in TURNS]


@pytest.fixture(scope="module")
def audio():
    return simulated(conversation_scene([[t[:2] for t in TURNS if t[2] == who] for who in ("ann", "bo")], 29)).audio


def test_the_command_answers_in_the_order_of_the_file(audio, tmp_path):
    files, path = write_files(tmp_path, audio[: 13 * RATE], NAMES), tmp_path / "turns.csv"
    label = "[red]\x1b[2Jbo"
    path.write_text(f"start_s;end_s;label\n7,3;12;{label}\n99;100;x\n3,5;5;{label}\n1;7;ann\n", "utf-16")
    result = cli("rank", *files, "--align", "none", "--segments", path, "--json")
    found = json.loads(result.stdout)["segments"]
    assert [[m["name"] for m in s["microphones"]][:1] for s in found] == [["right"], [], ["right"], ["left"]]
    assert found[1] == {"start_s": 99, "end_s": 100, "label": "x", "microphones": []} and found[0]["label"] == label
    assert [list(m) for m in found[0]["microphones"]] == [["name", "utility"]] * 3
    assert "1 of 4 segments has no ranking, since nothing was recorded then (at 99.00 s)" in result.stderr

    table = cli("rank", *files, "--align", "none", "--segments", path).stdout
    assert r"[red]\x1b[2Jbo" in table and "\x1b" not in table and "(no estimate)" in table
    assert_refused(cli("rank", *files, "--segments", path, "--frames", path), "holds the segments")


def test_times_are_those_of_a_first_file_that_starts_late_and_was_paused(audio):
    first = np.delete(audio[:, 2], np.s_[round(12.2 * RATE) : round(17.2 * RATE)])[3 * RATE :]
    # The first span lies before the first file starts. The last reaches across the pause, which hides Ann's turn.
    spans = [(-2, 0), (4.3, 8), (10.2, 13), (13.3, 18), (8.6, 9.9)]
    result = rank([first, audio[:, 0], audio[:, 1]], RATE, names=["room", *NAMES[:2]], segments=spans)
    assert [segment.best for segment in result.segments] == ["left", "right", "right", "left", "right"]


def test_each_turn_gets_its_own_microphone_and_silence_gets_none(audio):
    result = rank(audio, RATE, names=NAMES, segments=[*TURNS, (27.8, 28.8, "ann")])
    assert [segment.best for segment in result.segments] == [*BEST, None]
    assert result.warnings == ["1 of 7 segments has no ranking, since no speech was found there (at 27.80 s)"]


@pytest.mark.parametrize("segments", [[(1, 2), (3, 2)], [(1, 2), "ab"], [(1, 2), (1, np.nan)], [(1, 2), ("1", "2")]])
def test_a_bad_segment_is_named(segments):
    with pytest.raises(MicscoutError, match=r"segments\[1\]"):
        rank(np.zeros(RATE), RATE, segments=segments)
