"""How far the lag of a long recording plainly stays, by the onsets alone, which take little time to compare."""

import numpy as np

from .blocks import BLOCK, LIVELY, ONSET_VALUES, REACH
from .rises import BANDS, ROW
from .sketch import Sketch, Sound

_LONGEST = (300, 2400), (6, 48)
"""In a recording of so many blocks, a leap passes over up to so many."""
_ROWS, _REACH_ROWS = BLOCK // ROW, REACH // ROW
_HERE = np.abs(np.arange(-_REACH_ROWS, _REACH_ROWS + 1)) <= 1
_RUN = 3
"""Blocks that are judged together."""
_SHOWN, _BETTER = 4.0, 1.5
"""Standard deviations that show a lag, and by which another lag must beat it to end a leap."""


def longest_leap(blocks: int) -> int:
    return round(np.interp(blocks, *_LONGEST, left=0))


def _runs(values: np.ndarray) -> np.ndarray:
    return np.sum([values[i : len(values) - _RUN + 1 + i] for i in range(_RUN)], axis=0)


def leap(reference: Sound, sketch: Sketch, number: int, lag: float, most: int) -> int:
    """How many blocks from one on can be passed over. The block after them shows the lag."""
    count, start = most + _RUN, number * _ROWS
    own = sketch.onsets(start, start + count * _ROWS).reshape(count, -1)
    start += round(lag / ROW) - _REACH_ROWS
    rows = reference.onsets(start, start + count * _ROWS + 2 * _REACH_ROWS)
    windows = np.ndarray((count, len(_HERE), _ROWS * BANDS), np.float32, rows, 0, (4 * _ROWS * BANDS, 4 * BANDS, 4))
    products, theirs = np.vecdot(windows, own[:, None]), windows[:, _REACH_ROWS]
    energies = np.stack([np.vecdot(own, own), np.vecdot(theirs, theirs)], axis=1)
    variances = energies.prod(axis=1, keepdims=True) / ONSET_VALUES + 1

    scores = _runs(products) / np.sqrt(_runs(variances))
    here, best = scores[:, _HERE].max(axis=1), scores.max(axis=1)
    lively = (_runs(energies) > LIVELY * _RUN * np.median(energies, axis=0)).all(axis=1)
    lost = (best > np.maximum(here + _BETTER, _SHOWN)) | (lively & (here < _SHOWN))
    shown = (products[:, _HERE] > _SHOWN * np.sqrt(variances)).any(axis=1)
    landings = shown[: most + 1] & shown[1 : most + 2] & (np.cumsum(lost) == 0)
    return int(np.flatnonzero(landings).max(initial=0))
