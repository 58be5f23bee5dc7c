"""Step 5, for one recording: puts each step of its clock at an exact place, and so makes its `TimeMap`."""

import itertools
from collections.abc import Sequence

import numpy as np

from ..reading.time_map import TimeMap
from .change_points import Clock
from .echoes import Passage, echoes_of
from .onset_weighting import RATE, ROW
from .overlay import Overlay
from .parameters import PARAMETERS as P
from .sketch import Sketch
from .slices import ECHO, SLICE, SLICE_ROWS, delayed

_SEARCHED = 36 * SLICE
"""A step is sought this far to either side of the middle between its two passages."""
_NEIGHBOURS = 3
"""Passages on either side whose echoes make the pattern that the sound round a step is held against."""
_QUIET_ROWS = 9
"""A place is as loud as the loudest of so many rows round it, so the gap between two syllables is not quiet."""


def _agreement(reference: Overlay, sketch: Sketch, echoes: np.ndarray, lag: float, start: int) -> np.ndarray:
    """How well each row of a slice's length from a sample on fits a lag, `(2, rows)`: in its wave and in its onsets."""
    around = reference.wave(start + round(lag) - ECHO, start + round(lag) + SLICE + ECHO - 1)
    expected = np.correlate(around, np.fft.irfft(delayed(echoes, lag - round(lag))).astype(np.float32))
    waves = (sketch.wave(start, start + SLICE) * expected).reshape(-1, ROW).sum(axis=1)
    own, theirs = round(start / ROW), round((start + lag) / ROW)
    return np.stack(
        [waves, np.vecdot(sketch.onsets(own, own + SLICE_ROWS), reference.onsets(theirs, theirs + SLICE_ROWS))]
    )


def _step_at(
    reference: Overlay, sketch: Sketch, passages: Sequence[Passage], clock: Clock, i: int, floor: float
) -> float:
    """The sample at which the lag before passage `i` ends: where the sound changes lag, and in doubt a quiet one."""
    before, after = clock.segments[i - 1 : i + 1]
    size = clock.offsets[after] - clock.offsets[before]
    unshared = round(max(-size, 0))  # what the reference misses
    start = max(int(passages[i - 1].slices[0]) * SLICE - SLICE // 2, int(floor))
    end = (int(passages[i].slices[-1]) + 1) * SLICE + SLICE // 2 - unshared
    start, end = max(start, (start + end) // 2 - _SEARCHED), min(end, (start + end) // 2 + _SEARCHED)
    if end - start <= ROW:
        return max((start + end) / 2, floor)
    sro = (clock.curve[-1, 1] - clock.curve[0, 1]) / clock.curve[-1, 0]
    near = range(max(i - 1 - _NEIGHBOURS, 0), min(i + 1 + _NEIGHBOURS, len(passages)))
    # The slices next to the step stay out of the pattern, since a slice always fits a pattern that was made of it.
    beside = (passages[i - 1].slices[-1], passages[i].slices[0]) if len(near) > 2 else ()
    lags = {k: float(clock.lag(clock.segments[k], passages[k].middle)) - sro * passages[k].middle for k in near}
    place = float(np.median([passages[k].lag - lags[k] for k in near]))
    echoes = np.sum(
        [
            echoes_of(reference, sketch, np.setdiff1d(passages[k].slices, beside).astype(int), lags[k] + place, sro)
            for k in near
        ],
        axis=0,
    )

    def agreement(segment: int, first: int) -> np.ndarray:
        starts = range(first, first + end - start, SLICE)
        return np.hstack(
            [
                _agreement(reference, sketch, echoes, float(clock.lag(segment, at + SLICE / 2)) + place, at)
                for at in starts
            ]
        )

    leads = (agreement(before, start) - agreement(after, start + unshared))[:, : (end - start) // ROW]
    # Each row counts by its sign and, up to a limit, by its size. Onsets cannot tell lags apart that are close.
    leads = np.tanh(leads / (2 * leads.std(axis=1, keepdims=True) + 1e-30))
    sums = np.append(0, np.cumsum(leads[0] + 0.5 * (abs(size) > 3 * ROW) * leads[1]))
    # The gap is cut into whichever of the two missed something.
    cut, at = (sketch, start) if size > 0 else (reference, start + clock.lag(before, start))
    first = round(at / ROW) - _QUIET_ROWS // 2
    levels_db = cut.levels_db(first, first + len(sums) + _QUIET_ROWS - 1)
    levels_db = np.lib.stride_tricks.sliding_window_view(levels_db, _QUIET_ROWS).max(axis=1)
    return start + ROW * float((sums - P.quiet_per_db * levels_db).argmax())


def to_time_map(reference: Overlay, sketch: Sketch, passages: Sequence[Passage], clock: Clock) -> TimeMap:
    """From the reference's time to the recording's own, from its start to its end."""
    curve, length, start, segment = clock.curve, clock.curve[-1, 0], 0.0, 0
    pieces: list[np.ndarray] = []

    def piece(end: float) -> np.ndarray:
        own = np.array([start, *curve[(curve[:, 0] > start + 1) & (curve[:, 0] < end - 1), 0], end])
        return np.stack([own + clock.lag(segment, own), own], axis=1)

    for i in (np.flatnonzero(np.diff(clock.segments)) + 1).tolist():
        end, size = _step_at(reference, sketch, passages, clock, i, start + ROW), np.diff(clock.offsets)[segment]
        if end + max(-size, 0) > length - ROW:
            break
        reached = piece(end)[-1, 0]
        if pieces or min(end, reached - reference.first_row * ROW) > P.start_s * RATE:
            pieces.append(piece(end))
            # If it is the reference that misses something, the next piece goes on from the same time of that.
            resumed = float(np.interp(reached - clock.offsets[segment + 1], curve.sum(axis=1), curve[:, 0]))
            start = end if size > 0 else resumed
        segment += 1
    pieces.append(piece(length))
    for earlier, later in itertools.pairwise(pieces):
        if later[0, 1] > earlier[-1, 1]:
            later[0, 0] = earlier[-1, 0]  # exactly, whatever the rounding
    return TimeMap(np.concatenate(pieces) / RATE)
