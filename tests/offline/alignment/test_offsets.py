import numpy as np
import pytest

from builders import noise
from micscout.offline.alignment.least_squares import Equation, huber_fit
from micscout.offline.alignment.offsets import fitted_across_pairs
from micscout.offline.reading.time_map import TimeMap
from recorders import LOW_RATE, claps, in_room, placed, recording, sketched, talk

SPEECH = talk()[: 20 * LOW_RATE]


def fitted_starts_s(signals, starts_s):
    """Where each signal starts in the end, when it is first placed at its start."""
    maps = [TimeMap(np.array([[start_s, 0], [start_s + 20, 20]])) for start_s in starts_s]
    fitted = fitted_across_pairs(dict(zip(sketched(*map(recording, signals)), maps, strict=True)))
    return [time_map.knots[0, 0] for time_map in fitted.values()]


def test_every_pair_is_put_right_to_a_sample():
    starts_s = [0, 0.00406, -0.00315, 0.00104, 0.00533, -0.002]
    assert fitted_starts_s([in_room(SPEECH, seed) for seed in range(6)], starts_s) == pytest.approx(
        [0] * 6, abs=1 / LOW_RATE
    )


def test_a_few_clicks_from_elsewhere_do_not_outweigh_the_voice():
    clicks = 5 * claps([3.1, 7.3, 11.2, 16.4], 20)
    heard = [
        in_room(SPEECH, seed) + np.roll(clicks, 70 * seed) + noise(len(SPEECH), 0.01, seed + 50) for seed in (0, 1)
    ]
    assert placed(*map(recording, heard))[1].offset_s == pytest.approx(0, abs=0.0005)


def test_a_talker_who_says_little_is_kept_within_20_ms():
    """The other one's direct sound is the plainest, and going to it would leave this one 26 ms off."""
    turn = np.arange(len(SPEECH)) >= 14 * LOW_RATE
    signals = [in_room(SPEECH, 0), in_room(SPEECH * ~turn, 1, 0.026) + in_room(SPEECH * turn, 2)]
    assert 0.006 < -fitted_starts_s(signals, [0, -0.013])[1] < 0.02


def test_the_fit_is_least_squares_until_an_equation_is_far_off():
    rng = np.random.default_rng(0)
    matrix, truth = rng.standard_normal((40, 3)), np.array([1.0, -2.0, 0.5])
    values = matrix @ truth + 0.1 * rng.uniform(-1, 1, 40)
    equations = [Equation(dict(enumerate(row)), value, 0.5) for row, value in zip(matrix, values, strict=True)]
    assert huber_fit(equations, 3) == pytest.approx(np.linalg.lstsq(matrix, values)[0])
    assert huber_fit([*equations, Equation({1: 1}, 1000, 0.5)], 3) == pytest.approx(truth, abs=0.05)
