import numpy as np
import pytest

from builders import noise
from micscout.common.dsp.running import RunningMean, RunningMeans, RunningPeaks

VALUES = noise(900, 5.0).reshape(-1, 3)


def in_pieces(follow):
    return np.concatenate([follow(piece) for piece in np.split(VALUES, [1, 5, 40, 41])])


def test_means_of_many_steps_at_once_are_those_of_one_after_another():
    expected = np.transpose([list(map(RunningMean(24), column.tolist())) for column in VALUES.T])
    assert in_pieces(RunningMeans(24)) == pytest.approx(expected, abs=1e-5)
    from_zero = [np.convolve(column, (6 / 7) ** np.arange(300) / 7)[:300] for column in VALUES.T]
    assert in_pieces(RunningMeans(7, np.zeros(3, np.float32))) == pytest.approx(np.transpose(from_zero), abs=1e-5)


def test_peaks_rise_at_once_and_fall_evenly():
    falls, peak = np.array([0, 0.01, 2]), -np.inf
    expected = [peak := np.maximum(peak - falls, row) for row in VALUES]
    assert in_pieces(RunningPeaks(falls)) == pytest.approx(np.array(expected), abs=1e-9)
