"""Faults that show in the raw samples. They are looked for before resampling, which would blur them."""

import numpy as np

from ...common.grid import HOP_S
from ...common.protocol.streams import Fault
from .dropouts import DropoutFinder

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
        self._dropouts = DropoutFinder(rate, self.window)
        self._suspicious = max(min(self._dropouts.shortest // 2, int(_CLIPPED_SHARE * self.window)), 1)
        self._previous = np.broadcast_to(np.float32(0), self.window)
        self._unfinished = np.zeros(0, np.float32)
        self.windows = 0
        self.faults: dict[int, Fault] = {}
        """By window, where there is one. The reader removes what it has used."""

    def push(self, samples: np.ndarray) -> np.ndarray:
        """Examine more samples, and return them fit for arithmetic."""
        invalid: set[int] = set()
        if not max(samples.max(initial=0), -samples.min(initial=0)) <= _LARGEST_SAMPLE:
            bad = np.flatnonzero(~(np.abs(samples) <= _LARGEST_SAMPLE)) + len(self._unfinished)
            invalid = set((bad // self.window + self.windows).tolist())
            samples = sanitised(samples)
        pending = np.concatenate([self._unfinished, samples]) if len(self._unfinished) else samples
        count = len(pending) // self.window
        self._unfinished = pending[count * self.window :].copy()  # a view would keep the whole chunk
        if count:
            windows = pending[: count * self.window].reshape(count, self.window)
            repeated = pending[1:] == pending[:-1]
            if self._dropouts.waiting or np.count_nonzero(repeated) >= self._suspicious:
                self._examine(windows, repeated[: windows.size - 1])
            self._dropouts.remember(windows)
            self._previous = windows[-1].copy()
            self.windows += count
        self.faults.update(dict.fromkeys(invalid, Fault.INVALID))
        return samples

    def _mark(self, window: int, fault: Fault) -> None:
        self.faults[self.windows + window] = max(fault, self.faults.get(self.windows + window, Fault.OK))

    def _examine(self, windows: np.ndarray, within: np.ndarray) -> None:
        """`within` says for each of their samples but the first whether it repeats the one before."""
        before = np.append(self._previous, windows[0, 0])
        repeated = np.concatenate([before[1:] == before[:-1], within])
        own = repeated[self.window - 1 :].reshape(windows.shape)
        repeats = np.bitwise_count(np.packbits(own, axis=1)).sum(axis=1)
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
        if self._dropouts.waiting or repeats.max() >= self._dropouts.shortest // 2:
            signal = np.concatenate([self._previous, windows.ravel()])
            for window in self._dropouts.find(signal, repeated, (self.windows - 1) * self.window):
                self._mark(window - self.windows, Fault.DROPOUTS)
