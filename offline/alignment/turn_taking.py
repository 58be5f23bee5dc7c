"""The tracks of a call share no sound, but one is silent while the other speaks."""

import numpy as np

from ...common.grid import Seconds
from .onset_weighting import RATE, ROW
from .sketch import Sketch

_POOLED_ROWS = 8
_CELL_S = _POOLED_ROWS * ROW / RATE
"""Activity is judged every 128 ms."""
_SPOKEN_CELLS = 3
"""Words last at least so long on average, and claps do not."""
_LONGEST_ROWS = 1800 * RATE // ROW
"""Turns are told from the first half hour."""
_OVERLAP = 0.35
"""People who talk with each other overlap for less than this share of what chance gives."""
_LEAST_SCORE = 2.8
"""For a lag that was searched for: the share of the overlaps that it avoids, times the root of the number of turns."""


def _activity(sketch: Sketch, rows: int) -> np.ndarray | None:
    """For each cell, whether it is within 20 dB of the loud passages and 10 dB over the quiet ones. None if no talk."""
    if (rows := min(rows, _LONGEST_ROWS) // _POOLED_ROWS * _POOLED_ROWS) < 4 * RATE // ROW:
        return None
    levels_db = sketch.levels_db(0, rows).reshape(-1, _POOLED_ROWS).max(axis=1)
    quiet_db, loud_db = np.quantile(levels_db, [0.1, 0.99])
    active = levels_db > max(loud_db - 20, quiet_db + 10)
    return active if active.sum() >= _SPOKEN_CELLS * np.count_nonzero(np.diff(active)) / 2 else None


def _compared(a: np.ndarray, b: np.ndarray) -> tuple[float, float, int]:
    """The cells that chance would have overlap, the share of those that do, and the number of turns."""
    a, b = a[: len(b)], b[: len(a)]
    chance = float(a.sum() * b.mean())
    return chance, (a & b).sum() / (chance + 1e-9), int(np.count_nonzero(np.diff(a[a ^ b])))


def of_one_length(first: Sketch, second: Sketch) -> bool:
    """Then they were very likely cut by one program."""
    return abs(first.recording.duration_s - second.recording.duration_s) < 0.1


def take_turns(first: Sketch, second: Sketch) -> bool:
    """Whether, started together, one is silent while the other speaks, far more than by chance."""
    rows = min(first.end_row, second.end_row)
    if (a := _activity(first, rows)) is None or (b := _activity(second, rows)) is None:
        return False
    chance, overlap, turns = _compared(a, b)
    if of_one_length(first, second):
        return bool(chance > 3 and overlap < 0.5)
    return bool(chance > 20 and turns >= 3 and overlap < _OVERLAP)


def start_by_turns(first: Sketch, second: Sketch) -> tuple[Seconds, float] | None:
    """How long after the first the second starts if they are to overlap least, and a score. It is good to 0.5 s."""
    if (a := _activity(first, first.end_row)) is None or (b := _activity(second, second.end_row)) is None:
        return None
    lags, size = np.arange(-(reach := min(len(a), len(b)) // 2), reach + 1), len(a) + len(b)
    covariance = np.fft.irfft(np.fft.rfft(a - a.mean(), size) * np.fft.rfft(b - b.mean(), size).conj(), size)[lags]
    lag = int(lags[covariance.argmin()])
    if take_turns(first, second) and covariance[reach] < 0.9 * covariance.min():
        return 0.0, np.inf
    chance, overlap, turns = _compared(a[max(lag, 0) :], b[max(-lag, 0) :])
    score = (1 - overlap) * turns**0.5
    if chance > 20 and overlap < _OVERLAP and score > _LEAST_SCORE:
        return lag * _CELL_S, score
    return (0.0, 0.0) if take_turns(first, second) else None
