"""Sums over bands of a spectrum."""

import numpy as np

_MANY_ROWS = 96
"""For fewer, the calls cost more than the zeros."""


class Banded:
    """Multiplies `(rows, bins)` by weights `(bins, bands)`, of which each band has only a short run that is not 0."""

    def __init__(self, weights: np.ndarray, together: int = 1) -> None:
        """So many neighbouring bands share a product. Narrow ones should."""
        self._weights, self._parts = weights, []
        for first in range(0, weights.shape[1], together):
            bands = slice(first, first + together)
            low, high = np.flatnonzero(weights[:, bands].any(axis=1))[[0, -1]].tolist()
            self._parts.append((slice(low, high + 1), bands, weights[low : high + 1, bands].copy()))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if len(values) < _MANY_ROWS:
            return np.dot(values, self._weights)
        sums = np.empty((len(values), self._weights.shape[1]), np.result_type(values, self._weights))
        for bins, bands, weights in self._parts:
            np.matmul(values[:, bins], weights, out=sums[:, bands])
        return sums
