"""The naive choice: the loudest microphone. Unequal gains defeat it."""

import numpy as np

from .base import Estimator, Setup, carry

_SMOOTHING = 1 / 8  # a second of 128 ms frames


class Loudest(Estimator):
    """Smoothed RMS, relative to the loudest microphone's."""

    stream = "energy"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._energy = np.zeros(0)

    def reindex(self, origin: np.ndarray) -> None:
        self._energy = carry(self._energy, origin)

    def update(self, features: np.ndarray, present: np.ndarray) -> np.ndarray:
        smoothed = np.empty(present.shape)
        for frame, (energy, here) in enumerate(zip(features[..., 0], present, strict=True)):
            self._energy += _SMOOTHING * here * (energy - self._energy)
            smoothed[frame] = self._energy * here
        return np.sqrt(smoothed / (smoothed.max(axis=1, keepdims=True) + 1e-300))
