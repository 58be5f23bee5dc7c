"""Measures the steady delay that a node's sound card adds, which clock probes cannot see.

Every frame carries its level. When speech sets in, all microphones' levels rise together, so the shift
that best lines a node's rises up with the others' is its lag.
"""

import numpy as np

from ...common.grid import HOP_S
from ...common.streams import LEVEL_BITS, LEVEL_MASK
from ..ranking.estimators.base import carry, origin_of
from .aligner import Batch

MAX_LAG_MS = 550.0
WINDOW_S = 10.0
_SMALLEST_LAG_MS = 45.0
"""Distance and reverberation alone make a microphone seem up to 35 ms late."""
_SMALLEST_CHANGE_MS = 20.0
_SURE = 0.55
"""The correlation at which two microphones are taken to hear the same thing."""
_LIVELY_STEPS = 0.8
"""The spread of level changes, in steps, under which there is nothing to line up."""
_STRIDE = 4


def _shifts(rises: np.ndarray, reference: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """For each column, how many rows later than the reference it is, and whether that is certain."""
    moved = np.stack([np.roll(reference, shift) for shift in range(-reach, reach + 1)])
    scores = moved @ rises / (np.linalg.norm(reference) * np.linalg.norm(rises, axis=0) + 1e-9)
    peak, columns = scores.argmax(axis=0).clip(1, 2 * reach - 1), np.arange(rises.shape[1])
    before, top, after = (scores[peak + i, columns] for i in (-1, 0, 1))
    # Frames are averages, which makes the peak a triangle rather than a parabola.
    fraction = (after - before) / (2 * (top - np.minimum(before, after)) + 1e-9)
    rivals = np.where(np.abs(np.arange(len(scores))[:, None] - peak) > 1, scores, -1).max(axis=0)
    return peak - reach + fraction.clip(-0.5, 0.5), (top > _SURE) & (rivals < 0.75 * top)


class LagMeter:
    def __init__(self) -> None:
        self._rows = round(WINDOW_S / HOP_S / _STRIDE)
        self._names: tuple[str, ...] = ()
        self._sums = np.zeros((self._rows, 0))
        self._counts = np.zeros((self._rows, 0))
        self._first_row: int | None = None

    def update(self, batch: Batch) -> dict[str, float] | None:
        """At the end of each window: in ms, how late each node with a clear answer is against another."""
        if batch.names != self._names:
            origin = origin_of(batch.names, self._names)
            self._sums, self._counts = carry(self._sums, origin, axis=1), carry(self._counts, origin, axis=1)
            self._names = batch.names
        measured = None
        for frame, header, present in zip(batch.frames.tolist(), batch.data[..., 0], batch.present, strict=True):
            row = frame // _STRIDE
            if self._first_row is None or row - self._first_row >= self._rows:
                measured = self._measure()
                self._sums[:], self._counts[:] = 0, 0
                self._first_row = row + 8  # a second for any correction to take hold
            if row >= self._first_row:
                sound = present & (header >> LEVEL_BITS == 0)
                self._sums[row - self._first_row] += (header & LEVEL_MASK) * sound
                self._counts[row - self._first_row] += sound
        return measured

    def _measure(self) -> dict[str, float]:
        levels, known = self._sums / np.maximum(self._counts, 1), self._counts > 0
        changes = np.diff(levels, axis=0) * (known[1:] & known[:-1])
        lively = np.flatnonzero((known.mean(axis=0) > 0.8) & (changes.std(axis=0) > _LIVELY_STEPS))
        if len(lively) < 2:
            return {}
        # Reverberation drags out the falls, so they count for less.
        rises = np.maximum(changes[:, lively], 0.3 * changes[:, lively])
        rises -= rises.mean(axis=0)
        row_ms = _STRIDE * HOP_S * 1000
        reach = int(2 * MAX_LAG_MS / row_ms) + 1
        references = np.argsort(-rises.std(axis=0))[:3]
        shifts, sure = max((_shifts(rises, rises[:, i], reach) for i in references), key=lambda r: r[1].sum())
        if sure.sum() < 2:
            return {}
        return {self._names[i]: float(shift * row_ms) for i, shift in zip(lively[sure], shifts[sure], strict=True)}


def corrections(measured_ms: dict[str, float], applied_ms: dict[str, float]) -> dict[str, float]:
    """New lags for the nodes that need one. The middle node stays put, so the whole cannot creep."""
    totals = {name: applied_ms[name] + late for name, late in measured_ms.items() if name in applied_ms}
    if len(totals) < 2:
        return {}
    middle = sorted(totals.values())[(len(totals) - 1) // 2]
    changed = {}
    for name, total in totals.items():
        lag = min(max(total - middle, -MAX_LAG_MS), MAX_LAG_MS)
        if abs(lag - applied_ms[name]) > (_SMALLEST_CHANGE_MS if applied_ms[name] else _SMALLEST_LAG_MS):
            changed[name] = lag if abs(lag) > _SMALLEST_CHANGE_MS else 0.0
    return changed
