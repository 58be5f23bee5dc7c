"""Measures the steady delay that a node's sound card adds, which clock probes cannot see.

Every frame carries its level. When speech sets in, all microphones' levels rise together, so the shift
that best lines a node's rises up with the others' is its lag.
"""

from statistics import median_low

import numpy as np

from ...common.grid import HOP_S
from ...common.protocol.streams import LEVEL_BITS, LEVEL_MASK, Fault
from ..ranking.estimators.base import carry, origin_of
from .aligner import Batch

MAX_LAG_MS = 550.0
"""Half a second, which covers Bluetooth and sound servers, and room for the error of the measurement."""
WINDOW_S = 10.0
"""Long enough to hold a few dozen syllables, and short enough to correct a new node soon."""
_SMALLEST_LAG_MS = 45.0
"""Distance and reverberation alone make a microphone seem up to 35 ms late."""
_SMALLEST_CHANGE_MS = 20.0
"""A lag is read between rows 128 ms apart, so smaller changes are noise."""
_SURE = 0.55
"""The correlation at which two microphones are taken to hear the same thing. Over a window's 77 changes,
unrelated levels correlate by 1 / sqrt(77) = 0.11, so this is five standard deviations."""
_RIVAL_SHARE = 0.75
"""A second peak this near the first in height means a rhythm, which fits at several shifts."""
_LIVELY_STEPS = 0.8
"""The spread of level changes, in steps, under which there is nothing to line up. A steady level that
flickers between two steps has 0.7."""
_KNOWN_SHARE = 0.8
"""A missing row takes two changes with it, so below this a third of the evidence may be gone."""
_FALL_WEIGHT = 0.3
"""Reverberation drags out the falls, differently at each microphone, so they count for less than the rises."""
_REFERENCES = 3
"""The liveliest microphone may hear a noise of its own, so the next ones are tried too."""
_STRIDE = 4
"""Blocks in a row. It is the longest stride of any stream, so all streams are measured alike."""
_SETTLING_ROWS = 8
"""A second between windows, for any correction to take hold."""


def _shifts(rises: np.ndarray, reference: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """For each column, how many rows later than the reference it is, and whether that is certain."""
    moved = np.stack([np.roll(reference, shift) for shift in range(-reach, reach + 1)])
    scores = moved @ rises / (np.linalg.norm(reference) * np.linalg.norm(rises, axis=0) + 1e-9)
    peak, columns = scores.argmax(axis=0).clip(1, 2 * reach - 1), np.arange(rises.shape[1])
    before, top, after = (scores[peak + i, columns] for i in (-1, 0, 1))
    # Frames are averages, which makes the peak a triangle rather than a parabola.
    fraction = (after - before) / (2 * (top - np.minimum(before, after)) + 1e-9)
    rivals = np.where(np.abs(np.arange(len(scores))[:, None] - peak) > 1, scores, -1).max(axis=0)
    return peak - reach + fraction.clip(-0.5, 0.5), (top > _SURE) & (rivals < _RIVAL_SHARE * top)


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
                self._first_row = row + _SETTLING_ROWS
            if row >= self._first_row:
                faults = header >> LEVEL_BITS
                sound = present & ((faults == Fault.OK) | (faults == Fault.HUM))  # hum does not move an onset
                self._sums[row - self._first_row] += (header & LEVEL_MASK) * sound
                self._counts[row - self._first_row] += sound
        return measured

    def _measure(self) -> dict[str, float]:
        levels, known = self._sums / np.maximum(self._counts, 1), self._counts > 0
        changes = np.diff(levels, axis=0) * (known[1:] & known[:-1])
        lively = np.flatnonzero((known.mean(axis=0) > _KNOWN_SHARE) & (changes.std(axis=0) > _LIVELY_STEPS))
        if len(lively) < 2:
            return {}
        rises = np.maximum(changes[:, lively], _FALL_WEIGHT * changes[:, lively])
        rises -= rises.mean(axis=0)
        row_ms = _STRIDE * HOP_S * 1000
        reach = int(2 * MAX_LAG_MS / row_ms) + 1  # one may be early and the other late
        references = np.argsort(-rises.std(axis=0))[:_REFERENCES]
        shifts, sure = max((_shifts(rises, rises[:, i], reach) for i in references), key=lambda r: r[1].sum())
        if sure.sum() < 2:
            return {}
        return {self._names[i]: float(shift * row_ms) for i, shift in zip(lively[sure], shifts[sure], strict=True)}


def corrections(measured_ms: dict[str, float], applied_ms: dict[str, float]) -> dict[str, float]:
    """New lags for the nodes that need one.

    A measurement compares only the nodes that heard the talker. The middle one of them keeps the lag that it has,
    which ties them to the nodes that heard nothing.
    """
    late_ms = {name: late for name, late in measured_ms.items() if name in applied_ms}
    if len(late_ms) < 2:
        return {}
    totals = {name: applied_ms[name] + late for name, late in late_ms.items()}
    # An even number has two middles. Cards add delay, so take the earlier, unless only the later is uncorrected.
    order = sorted(late_ms, key=late_ms.__getitem__)
    middle = min(order[(len(order) - 1) // 2], order[len(order) // 2], key=lambda name: bool(applied_ms[name]))
    changed = _changes(totals, late_ms[middle], applied_ms)
    if changed and len(totals) == len(applied_ms):
        return _changes(totals, median_low(totals.values()), applied_ms)  # so that the whole cannot creep
    return changed


def _changes(totals_ms: dict[str, float], zero_ms: float, applied_ms: dict[str, float]) -> dict[str, float]:
    changed = {}
    for name, total in totals_ms.items():
        lag = min(max(total - zero_ms, -MAX_LAG_MS), MAX_LAG_MS)
        if abs(lag - applied_ms[name]) > (_SMALLEST_CHANGE_MS if applied_ms[name] else _SMALLEST_LAG_MS):
            changed[name] = lag if abs(lag) > _SMALLEST_CHANGE_MS else 0.0
    return changed
