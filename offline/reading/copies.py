"""Finds the channels of a file that are no microphones of their own: copies of another, or sums of others."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

Coding = Literal["lossless", "lossy", "tracks"]
"""The last is for several lossy tracks in mono or stereo, each with coding errors of its own."""

_EXACT = 1e-5
"""The most residual power of a copy or a sum, as a share of its own. Real microphones' self-noise leaves more."""
_ROUNDED = 1e-3
"""The largest such share that is put down to the quantisation of a quiet channel."""
_CODED = 1e-2
"""What a lossy codec leaves between two sides that were the same: AAC at 64 kbit/s left 0.006."""
_CODED_SUM = 0.1
"""The same between a track and the sum of others, whose errors add up."""
_BLOCK = 2048
_FAINTEST = 1e-5
"""Blocks are weighted by their level, down to this or to 100 steps, under which rounding would drown the rest."""
_LEAST_SAMPLES = 30
"""Samples needed for each channel. With too few, any channel is a linear combination of the others."""
_LEAST_WEIGHT = 0.01
"""A channel that is 40 dB down in a sum is not named as a part of it."""
_PATIENCE_CHUNKS = 100
"""How long to wait for silent channels to begin, once the others have proved to differ."""


class _Gram:
    """The Gram matrix of the channels' first differences. Those stress the treble, where microphones differ most."""

    def __init__(self, channels: int, step: float, coding: Coding) -> None:
        self.sums, self.count = np.zeros((channels, channels)), 0
        self._step, self._rounding, self._coding = step, 0.0, coding

    def add(self, chunk: np.ndarray) -> None:
        for start in range(0, len(chunk) - 1, _BLOCK):
            change = np.diff(chunk[start : start + _BLOCK + 1].astype(float), axis=0)
            # Quiet passages count as much as loud ones, or a slate tone on every track would make them all copies.
            floor = max(100 * self._step, _FAINTEST) ** 2
            weight = 1 / (np.mean(change**2) + floor) if self._coding == "lossless" else 1.0
            self.sums += weight * (change.T @ change)
            self.count += len(change)
            # Rounding adds a sixth of a step squared to each difference. This allows for dither, and several sources.
            self._rounding += weight * len(change) * 2 * self._step**2

    def sounding(self) -> list[int]:
        return np.flatnonzero(np.diag(self.sums)).tolist()

    def correlations(self, channels: list[int], of_sums: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The channels' correlation matrix, and for each the residual share of power under which it is derived."""
        power = np.diag(self.sums)[channels]
        tolerance = np.clip(self._rounding / power, _EXACT, _ROUNDED)
        if self._coding == "tracks" or (self._coding == "lossy" and len(self.sums) == 2):
            tolerance[:] = _CODED_SUM if of_sums and len(self.sums) > 2 else _CODED
        return self.sums[np.ix_(channels, channels)] / np.sqrt(np.outer(power, power)), tolerance

    def dependent(self, channels: list[int]) -> list[int]:
        """Those of the channels that the rest of them explain, with weights of either sign."""
        correlations, tolerance = self.correlations(channels)
        left = 1 / np.diag(np.linalg.inv(correlations + 1e-9 * np.eye(len(channels))))
        return [channel for channel, share, most in zip(channels, left, tolerance, strict=True) if share < most]


def derived_channels(chunks: Iterable[np.ndarray], channels: int, step: float, coding: Coding) -> dict[int, list[int]]:
    """For each copy or sum, the channels that it is made of. `step` is the samples' resolution, or 0.

    It must hold for the whole file, but an ordinary file is cleared by its first chunk with sound.
    """
    gram = _Gram(channels, step, coding)
    for index, chunk in enumerate(chunks):
        if not np.isfinite(chunk).all():
            return {}
        gram.add(chunk)
        sounding = gram.sounding()
        all_began = len(sounding) == channels or (sounding and index >= _PATIENCE_CHUNKS)
        if all_began and gram.count >= _LEAST_SAMPLES * channels and not gram.dependent(sounding):
            return {}
    if gram.count < _LEAST_SAMPLES * channels:
        return {}
    derived, kept = _copies(gram)
    for channel in gram.dependent(kept):
        if sources := _sum_of(gram, channel, [other for other in kept if other != channel]):
            derived[channel] = sources
            kept.remove(channel)
    return derived


def _copies(gram: _Gram) -> tuple[dict[int, list[int]], list[int]]:
    """The copies, at any gain, of an earlier channel, and the other channels that have sound."""
    sounding = gram.sounding()
    correlations, tolerance = gram.correlations(sounding, of_sums=False)
    same = 1 - correlations**2 < np.maximum.outer(tolerance, tolerance)
    copies = {sounding[i]: [sounding[row.argmax()]] for i, row in enumerate(same) if row.argmax() < i}
    return copies, [channel for channel in sounding if channel not in copies]


def _sum_of(gram: _Gram, channel: int, others: list[int]) -> list[int]:
    """The channels that this one is a sum of, if any. A negative weight would make a microphone of a mix, so NNLS."""
    from scipy.optimize import nnls

    correlations, tolerance = gram.correlations([*others, channel])
    root = np.linalg.cholesky(correlations + 1e-9 * np.eye(len(correlations))).T
    weights, left = nnls(root[:, :-1], root[:, -1]) if others else (np.zeros(0), 1.0)
    # One channel that is much like it, as the other side of a stereo pair is, makes it no sum.
    is_sum = left**2 < min(tolerance[-1], (1 - correlations[-1, :-1].max(initial=0) ** 2) / 3)
    return [others[i] for i in np.flatnonzero(weights > _LEAST_WEIGHT)] if is_sum else []
