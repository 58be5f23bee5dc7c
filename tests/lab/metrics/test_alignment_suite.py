import sys
from pathlib import Path

import numpy as np
import pytest

from micscout.lab.bench import alignment
from micscout.lab.datasets.alignment_sets import Sounds, Take, write_conversation, write_set
from micscout.lab.metrics.alignment_scores import Answer, our_answers, score
from micscout.offline import Piece


def test_a_missed_step_and_a_placed_stray_are_wrong():
    time_s, travel_s = np.arange(1000) * 0.02, np.zeros(1000)
    first = Take(Path("a"), time_s, travel_s, 0, 0)
    stepped = Take(Path("b"), time_s - 0.06 * (time_s >= 15), travel_s, 0, 1)
    assert score(first, stepped, Answer([Piece(0, 0)]))[:3] == (1000, 750, False)
    assert score(first, stepped, Answer([Piece(0, 0), Piece(15, -0.06)]))[:3] == (1000, 1000, True)
    assert score(first, stepped, Answer([]))[:3] == (1000, 0, False)
    stray = Take(Path("c"), time_s * np.nan, travel_s * np.nan, 0, 0)
    assert [score(first, stray, Answer(pieces)).right for pieces in ([], [Piece(0, 3)])] == [True, False]


def test_the_suites_first_set_is_placed_by_its_truth(data, tmp_path):
    scores = [score(*case) for case in our_answers(write_set(tmp_path, Sounds.find(data), alignment.SEED, 0))]
    assert all(s.right for s in scores) and sum(s.placed for s in scores) > 0.95 * sum(s.spoken for s in scores) > 0


def test_a_conversation_is_placed_without_a_doubt(tmp_path):
    cases = our_answers(write_conversation(tmp_path, Sounds.find(None), 0, 1))
    assert [figure.value for figure in alignment.plain("table", [cases])][:2] == [0, 100]


def test_a_rival_is_found_and_asked_in_another_python(tmp_path, monkeypatch):
    package = tmp_path / "audio_offset_finder"
    package.mkdir()
    (package / "audio_offset_finder.py").write_text(
        "def find_offset_between_files(a, b): return {'time_offset': int(b)}"
    )
    (tmp_path / "python").write_text(f'#!/bin/sh\nshift\nPYTHONPATH={tmp_path} exec {sys.executable} -PS "$@"\n')
    (tmp_path / "python").chmod(0o755)
    monkeypatch.setenv("MICSCOUT_RIVALS_PYTHON", str(tmp_path / "python"))
    assert alignment.installed_rivals() == ["audio-offset-finder"]
    answers = alignment.ask_rival("audio-offset-finder", [(Path("a"), Path("7")), (Path("a"), Path("fails"))])
    assert [answer.pieces for answer, _ in answers] == [[Piece(0, pytest.approx(-7))], []]
