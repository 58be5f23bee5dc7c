import numpy as np
import pytest

from micscout.common.audio_io.timestamps import Piece, with_gaps

EVEN = np.arange(3000) * 0.02
JITTER = np.random.default_rng(0).uniform(0, 0.015, len(EVEN))


def gaps(times_s):
    found = list(with_gaps(Piece(np.zeros((320, 1)), 16_000, time_s) for time_s in times_s))
    assert len(found) == len(times_s)
    return {i: gap_s for i, (gap_s, _) in enumerate(found) if gap_s}


@pytest.mark.parametrize(
    "times_s",
    [
        EVEN.round(3) + 1.4,
        EVEN + JITTER,
        EVEN * 1.001,
        EVEN * 0.999,
        EVEN % 20,
        EVEN + 0.08 * (EVEN[70] == EVEN),
        [None] * 40,
    ],
    ids=["a late start", "jitter", "a fast clock", "a slow clock", "joined files", "one late stamp", "no stamps"],
)
def test_what_is_no_gap(times_s):
    assert gaps(times_s) == {}


@pytest.mark.parametrize("lost", [[1], [500], [500, 505, 900]])
def test_lost_packets_are_found_where_they_were(lost):
    assert gaps(np.delete(EVEN, lost)) == pytest.approx({at - k: 0.02 for k, at in enumerate(lost)})


def test_a_gap_is_found_under_jitter_and_just_before_the_end():
    found = gaps(EVEN + JITTER + 0.5 * (EVEN > 30) + 2 * (EVEN[-3] < EVEN))
    assert found == pytest.approx({1501: 0.5, 2998: 2}, abs=0.015)
