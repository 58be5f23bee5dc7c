"""Exponential moving averages, and peak followers with a linear decay."""

from functools import cache

import numpy as np

_AT_ONCE = 64


class RunningMean:
    """It starts as a plain average, and goes on as an exponential one."""

    def __init__(self, frames: int) -> None:
        self._frames, self._count, self._mean = frames, 0, 0.0

    def __call__(self, value: float) -> float:
        self._count = min(self._count + 1, self._frames)
        self._mean += (value - self._mean) / self._count
        return self._mean


class RunningMeans:
    """The same for each column of `(steps, columns)` in float32, many steps at a time and with no loop over them."""

    def __init__(self, steps: int, start: np.ndarray | None = None) -> None:
        """Given a `start`, it is exponential from the first step."""
        self._steps, self._weights = steps, _exponential_weights(steps)
        self.count = 0 if start is None else steps
        """How many steps it remembers so far."""
        self.latest = np.zeros(1, np.float32) if start is None else start

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The means after each step."""
        means, done = np.empty(values.shape, np.float32), 0
        while done < len(values):
            if self.count < self._steps:
                self.count, size = self.count + 1, 1
                change = (values[done] - self.latest) / self.count
            else:
                size = min(len(values) - done, _AT_ONCE)
                change = np.dot(self._weights[:size, :size], values[done : done + size] - self.latest)
            self.latest = np.add(self.latest, change, out=means[done : done + size])[-1].copy()
            done += size
        return means


@cache
def _exponential_weights(steps: int) -> np.ndarray:
    """Row i says how far each of the values up to i has moved the mean from where it was before them all."""
    ages = np.subtract.outer(np.arange(_AT_ONCE), np.arange(_AT_ONCE))
    return np.tril((1 - 1 / steps) ** np.abs(ages) / steps).astype(np.float32)


class RunningPeaks:
    """For each column of `(steps, columns)`, a peak that rises at once, and otherwise falls by so much a step."""

    def __init__(self, falls: np.ndarray) -> None:
        self._falls = falls.astype(float)
        self.latest = np.full(len(falls), -np.inf)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """The peaks after each step. They are in double precision, so that hours of falling gather no error."""
        # With the fall added to the values, the peak is a plain running maximum.
        fallen = np.arange(1.0, len(values) + 1)[:, None] * self._falls
        peaks = np.maximum(np.maximum.accumulate(values + fallen), self.latest) - fallen
        self.latest = peaks[-1].copy()
        return peaks
