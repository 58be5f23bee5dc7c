import tempfile

import numpy as np
import pytest

from builders import noise
from micscout.offline.alignment import risk
from micscout.offline.alignment.agreement import hear
from micscout.offline.alignment.arrival import hear_pairs
from micscout.offline.alignment.audit import audit
from micscout.offline.alignment.risk import weakly_confirmed
from micscout.offline.alignment.sketch import Sketch
from recorders import LOW_RATE, heard, in_room, kept, long_talk, placed, recording, talk

WHOLE = [[0, 0], [30, 30]]


def findings(take, knots, first=None):
    """Against a recording of the same 30 s, when the take is placed by these rows of (that one's time, its own)."""
    with tempfile.TemporaryFile() as file:
        first, own = (Sketch(one, file, lambda _: None) for one in (first or heard(talk(), 0, 30), take))
        members = [(first, np.array(WHOLE, float)), (own, np.array(knots, float))]
        return audit(members[1], members[:1], dict(hear_pairs(members))[0, 1].glimpses)


@pytest.mark.parametrize("off_s", [0, 0.015])
def test_a_right_place_is_not_doubted(off_s):
    take = heard(talk(), 0, 12, 12.05, 30, seed=1)
    assert not findings(take, np.add([[0, 0], [12, 12], [12.05, 12], [30, 29.95]], [off_s, 0]))


def test_two_steps_that_are_taken_for_one_are_named():
    take = heard(talk(), 0, 12, 12.06, 15, 15.05, 30, seed=1)
    (found,) = findings(take, [[0, 0], [12, 12], [12.11, 12], [30, 29.89]])
    assert "ms earlier from 1" in found and int(found.split()[2]) == pytest.approx(50, abs=4)


def test_a_pause_that_is_put_too_late_is_named():
    (found,) = findings(heard(talk(), 0, 12, 14, 30, seed=1), [[0, 0], [16, 16], [18, 16], [30, 28]])
    assert "does not match the rest from 12 to 1" in found


def test_a_piece_that_is_too_brief_to_tell_is_named():
    take = heard(talk(), 0, 12, 12.05, 12.5, 12.55, 30, seed=1)
    (found,) = findings(take, [[0, 0], [12, 12], [12.05, 12], [12.5, 12.45], [12.55, 12.45], [30, 29.9]])
    assert "two steps close together at 12 s" in found


@pytest.mark.parametrize(("hiss", "words"), [(0.0, "hears the talker 3"), (2.5, "shares a second sound that fits 3")])
def test_a_louder_voice_that_lies_elsewhere_is_named(hiss, words):
    voice, other = kept(talk(), 0, 30), 2 * kept(talk(), 30, 60)
    takes = [
        in_room(voice, side) + in_room(other, side + 2, 0.032 * side) + noise(len(voice), hiss * voice.std(), side + 50)
        for side in (0, 1)
    ]
    found = findings(recording(takes[1]), WHOLE, recording(takes[0]))
    assert [finding.partition(" ms")[0][:-1] for finding in found] == [words]


@pytest.mark.parametrize(
    ("kept_s", "knots", "words"),
    [
        ((0, 1, 1.05, 30), [[0, 0], [1, 1], [1.05, 1], [30, 29.95]], "a step just after its start at 1 s"),
        ((0, 29, 29.05, 30), [[0, 0], [29, 29], [29.05, 29], [30, 29.95]], "a step just before its end at 29 s"),
    ],
)
def test_a_brief_piece_at_an_end_is_named(kept_s, knots, words):
    (found,) = findings(heard(talk(), *kept_s, seed=1), knots)
    assert words in found


def test_a_missed_step_that_no_second_proves_is_doubted_by_its_weak_signs():
    """The 34 ms that were lost leave both sides of the step 17 ms off, which each second alone passes."""
    take = heard(talk(), 0, 8, 8.034, 16, 18, 22, seed=1)
    right = [[0, 0], [8, 8], [8.034, 8], [16, 15.966], [18, 15.966], [22, 19.966]]
    assert not findings(take, right)
    (found,) = findings(take, [[0.017, 0], [15.983, 15.966], [18, 15.966], [22, 19.966]])
    assert found.startswith("agrees only weakly with the rest, least of all from ")


def test_a_talker_who_lies_just_too_far_off_is_named():
    """A step is taken for 22 ms too small. That is too near for the waveforms' check, which allows for echoes."""
    take = heard(talk(), 0, 20, 20.1, 30, seed=1)
    (found,) = findings(take, [[0, 0], [20, 20], [20.078, 20], [29.978, 29.9]])
    assert found.startswith("hears the talker 22 ms earlier from 2")


def test_a_few_seconds_of_a_right_place_are_not_doubted():
    assert not findings(heard(talk(), 0, 6, seed=1), [[0, 0], [6, 6]])


def test_in_a_long_recording_the_network_sees_the_glimpses_and_names_the_part_that_is_wrong():
    sound, whole = long_talk(240), np.array([[0, 0], [240, 240.0]])
    late = np.where(np.arange(len(sound)) < 200 * LOW_RATE, sound, np.roll(sound, round(0.022 * LOW_RATE)))
    found = []
    with tempfile.TemporaryFile() as file:
        for own in (sound, late):
            takes = heard(sound, 0, 240), heard(own, 0, 240, seed=1)
            members = [(Sketch(take, file, lambda _: None), whole) for take in takes]
            glimpses = dict(hear_pairs(members))[0, 1].glimpses
            found.append(list(weakly_confirmed(hear(members[1], members[:1], glimpses.blocks), glimpses, whole, whole)))
    assert not found[0] and int(found[1][0].partition(" to ")[2].split()[0]) > 200


def doubted_first():
    """Its end is other sound, and it is not the liveliest, so it is the one that gets the doubt."""
    return heard(np.concatenate([kept(talk(), 2, 20), kept(talk()[::-1], 0, 10)]), 0, 28, seed=1)


def test_a_doubt_about_the_first_file_is_one_about_every_offset():
    takes = [doubted_first(), heard(talk(), 0, 45), recording(noise(10 * LOW_RATE, 0.1, 9))]
    assert [(own.related, own.sure) for own in placed(*takes)] == [(True, False), (True, False), (False, True)]
    assert "every offset is in doubt" in "".join(takes[0].warnings) and not takes[1].warnings
    assert [own.sure for own in placed(heard(talk(), 0, 45), doubted_first())] == [True, False]


def test_the_others_are_checked_although_the_first_file_is_in_doubt():
    found = placed(doubted_first(), heard(talk(), 0, 45), heard(talk(), 5, 34, 34.3, 35.5, seed=2))
    assert [len(own.warnings) for own in found] == [1, 0, 1] and "a step just before its end" in found[2].warnings[0]


def test_a_file_that_no_offset_suits_does_not_stop_the_networks_from_checking_the_others(monkeypatch):
    turn = np.arange(30 * LOW_RATE) // (5 * LOW_RATE) % 2
    voices = [kept(talk(), 0, 30) * (turn == who) for who in (0, 1)]
    takes = [
        recording(kept(in_room(voices[0], 2 * i, one_s) + in_room(voices[1], 2 * i + 1, other_s), i * 2, 30), str(i))
        for i, (one_s, other_s) in enumerate([(0, 0.024), (0.024, 0), (0, 0.024)])
    ]
    monkeypatch.setattr(risk, "_enough", lambda *_: -np.inf)
    _, far, near = placed(*takes)
    assert "48 ms apart" in far.warnings[-1]
    assert not near.sure and "agrees only weakly" in near.warnings[0]
