"""Quantising features, and packing them into as few bytes as their bits need."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Quantiser:
    """Evenly spaced steps from `low` to `high`; values beyond are clamped.

    With a `knee`, the steps are even in `asinh(value / knee)`: fine near zero and proportional far
    from it, which suits features with long tails.
    """

    low: float
    high: float
    bits: int = 8
    knee: float = 0.0


class Codec:
    """Turns `(..., features)` of floats into `(..., size)` of bytes, most significant bit first, and back."""

    def __init__(self, quantisers: Sequence[Quantiser]) -> None:
        self.features = len(quantisers)
        widths = [q.bits for q in quantisers]
        self.bits = sum(widths)
        self.size = -(-self.bits // 8)
        self._bent = np.flatnonzero([q.knee for q in quantisers])
        self._knees = np.array([q.knee for q in quantisers])[self._bent]
        self._low = self._bend(np.array([q.low for q in quantisers], float))
        self._top = 2.0 ** np.array(widths) - 1
        self._step = (self._bend(np.array([q.high for q in quantisers], float)) - self._low) / self._top
        self._feature_of_bit = np.repeat(np.arange(self.features), widths)
        self._masks = np.concatenate([1 << np.arange(width)[::-1] for width in widths])
        self._place_values = np.zeros((8 * self.size, self.features), np.float32)
        self._place_values[np.arange(self.bits), self._feature_of_bit] = self._masks

    def _bend(self, values: np.ndarray) -> np.ndarray:
        if len(self._bent):
            values = values.astype(float)
            values[..., self._bent] = np.arcsinh(values[..., self._bent] / self._knees)
        return values

    def encode(self, values: np.ndarray) -> np.ndarray:
        # fmax takes NaN to the lowest step, so every code decodes to a finite value.
        steps = np.fmin(np.fmax((self._bend(values) - self._low) / self._step, 0), self._top)
        codes = (steps + 0.5).astype(np.int64)
        return np.packbits(codes[..., self._feature_of_bit] & self._masks, axis=-1)

    def decode(self, data: np.ndarray) -> np.ndarray:
        values = np.unpackbits(data, axis=-1) @ self._place_values * self._step + self._low
        if len(self._bent):
            values[..., self._bent] = np.sinh(values[..., self._bent]) * self._knees
        return values
