"""Faults that show in the raw samples. They are looked for before resampling, which would blur them."""

import math

import numpy as np

from ...common.grid import HOP_S
from ...common.streams import Fault

_SHORTEST_GAP_S = 0.004
_LONGEST_GAP_S = 1.0
_CLIPPED_SHARE = 0.015
_LARGEST_SAMPLE = 1e6


def sanitised(samples: np.ndarray) -> np.ndarray:
    """NaN, infinity and values no converter gives become the last good sample, or 0."""
    good = np.abs(samples) <= _LARGEST_SAMPLE
    latest = np.maximum.accumulate(np.where(good, np.arange(1, len(samples) + 1), 0))
    return np.concatenate([np.zeros(1, np.float32), samples])[latest]


class HealthMonitor:
    """Gives each 32 ms window a `Fault`. No test depends on gain, and none on how the audio is chunked."""

    def __init__(self, rate: float) -> None:
        self.window = round(rate * HOP_S)
        self._shortest = math.ceil(rate * _SHORTEST_GAP_S)
        self._longest = rate * _LONGEST_GAP_S
        self._suspicious = max(min(self._shortest // 2, int(_CLIPPED_SHARE * self.window)), 1)
        self._previous = np.zeros(self.window, np.float32)
        self._unfinished = np.zeros(0, np.float32)
        self._gap = 0
        """The length so far of a flat stretch that began abruptly and reached the end of the last window."""
        self.windows = 0
        self.faults: dict[int, Fault] = {}
        """By window, where there is one. The reader removes what it has used."""

    def push(self, samples: np.ndarray) -> np.ndarray:
        """Examine more samples, and return them fit for arithmetic."""
        invalid: set[int] = set()
        if not np.abs(samples).max(initial=0) <= _LARGEST_SAMPLE:
            bad = np.flatnonzero(~(np.abs(samples) <= _LARGEST_SAMPLE)) + len(self._unfinished)
            invalid = set((bad // self.window + self.windows).tolist())
            samples = sanitised(samples)
        pending = np.concatenate([self._unfinished, samples]) if len(self._unfinished) else samples
        count = len(pending) // self.window
        self._unfinished = pending[count * self.window :]
        if count:
            repeated = pending[1:] == pending[:-1]
            if self._gap or np.count_nonzero(repeated) >= self._suspicious:
                self._examine(pending[: count * self.window].reshape(count, self.window))
            self._previous = pending[(count - 1) * self.window : count * self.window]
            self.windows += count
        self.faults.update(dict.fromkeys(invalid, Fault.INVALID))
        return samples

    def _mark(self, window: int, fault: Fault) -> None:
        self.faults[self.windows + window] = max(fault, self.faults.get(self.windows + window, Fault.OK))

    def _examine(self, windows: np.ndarray) -> None:
        signal = np.concatenate([self._previous, windows.ravel()])
        repeated = signal[1:] == signal[:-1]
        own = repeated[self.window - 1 :].reshape(windows.shape)
        repeats = np.count_nonzero(own, axis=1)
        suspects = np.flatnonzero(repeats >= self._suspicious)
        rows = windows[suspects]
        high, low = rows.max(axis=1, keepdims=True), rows.min(axis=1, keepdims=True)
        # Coarse quantisation repeats values everywhere; clipping repeats only the extremes.
        flat_tops = np.count_nonzero(own[suspects] & ((rows == high) | (rows == low)) & (rows != 0), axis=1)
        clipped = (flat_tops >= _CLIPPED_SHARE * self.window) & (flat_tops > 0.75 * repeats[suspects])
        clipped &= flat_tops < 0.95 * self.window
        for window in suspects[clipped].tolist():
            self._mark(window, Fault.CLIPPING)
        for window in suspects[(high == low)[:, 0]].tolist():
            self._mark(window, Fault.SILENT)
        if self._gap or repeats.max() >= self._shortest // 2:
            self._find_dropouts(signal, repeated)

    def _find_dropouts(self, signal: np.ndarray, repeated: np.ndarray) -> None:
        """A dropout is a flat stretch, under a second long, that cuts into a lively signal."""
        edges = np.flatnonzero(np.diff(repeated, prepend=False, append=False))
        starts, ends = edges[::2], edges[1::2]
        wanted = (ends - starts >= self._shortest) & (ends >= self.window - 1)
        carried, self._gap = self._gap, 0
        for start, end in zip(starts[wanted].tolist(), ends[wanted].tolist(), strict=True):
            if carried and start < self.window:
                length = carried + end - (self.window - 1)
            elif start >= self._shortest and self._cuts_in(signal, repeated, start):
                length = end - start
            else:
                continue
            if end == len(repeated):
                self._gap = length
            elif length < self._longest:
                self._mark((end + 1) // self.window - 1, Fault.DROPOUTS)

    def _cuts_in(self, signal: np.ndarray, repeated: np.ndarray, start: int) -> bool:
        before = signal[start - self._shortest : start]
        plateau = signal[start] != 0 and not before.min() < signal[start] < before.max()
        return not plateau and int(repeated[start - self._shortest : start].sum()) < self._shortest / 4
