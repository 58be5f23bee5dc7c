import tempfile

import numpy as np
import pytest

from builders import noise
from micscout.offline.alignment.audit import audit
from micscout.offline.alignment.sketch import Sketch
from recorders import LOW_RATE, heard, in_room, kept, placed, recording, talk

WHOLE = [[0, 0], [30, 30]]


def findings(take, knots):
    """Against a recording of the same 30 s, when the take is placed by these rows of (that one's time, its own)."""
    with tempfile.TemporaryFile() as file:
        first, own = (Sketch(one, file, lambda _: None) for one in (heard(talk(), 0, 30), take))
        return audit((own, np.array(knots, float)), [(first, np.array(WHOLE, float))])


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


def test_a_loudspeaker_that_rivals_the_talker_makes_the_place_unsure():
    voice, other = kept(talk(), 0, 20), kept(talk(), 30, 50)[::-1]
    takes = [
        in_room(voice, side, 0.016 * side) + in_room(other, side + 2, 0.016 * (1 - side)) + noise(20 * LOW_RATE, 0.01)
        for side in (0, 1)
    ]
    found = placed(*map(recording, takes))[1]
    assert abs(found.offset_s) < 0.005 or (not found.sure and "second sound that fits 3" in found.warnings[0])
