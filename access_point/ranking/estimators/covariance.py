"""The paper's step 1: how each feature's sequences correlate between microphones."""

from dataclasses import dataclass

import numpy as np

from .base import carry

PROCESS_NOISE = 1.0  # the paper's alpha_1
OBSERVATION_NOISE = 50.0  # alpha_2
EPSILON = 1e-9
_LEVEL_FRAMES = 300


@dataclass(frozen=True)
class Tuning:
    """Where these values depart from the paper's, docs/results.md gives the effect."""

    mean_smoothing: float = 0.5
    mean_starts_at_zero: bool = False
    covariance_smoothing: float = 0.965
    log_kurtosis: bool = True
    relative_energy: bool = True
    weight_scale: float = 0.07
    weight_power: float = 0.15
    least_agreement: float = 0.3
    stretch: float = 0.3


class FeatureCovariance:
    """Covariances `(features, microphones, microphones)`, each moved towards its observation by a gain."""

    def __init__(self, features: int, tuning: Tuning) -> None:
        self._tuning = tuning
        self.count = np.zeros(0)
        self.mean = np.zeros((features, 0))
        self.covariance = np.zeros((features, 0, 0))

    def reindex(self, origin: np.ndarray) -> None:
        self.count = carry(self.count, origin)
        self.mean = carry(self.mean, origin, axis=1)
        self.covariance = carry(carry(self.covariance, origin, axis=1), origin, axis=2)

    def update(self, features: np.ndarray, present: np.ndarray, gain: np.ndarray) -> None:
        """`features` is `(microphones, features)`; `gain` is 0 for a pair that was not observed."""
        self.count += present
        # The mean starts as a plain average. Started at 0, its error would correlate all microphones.
        start = 0 if self._tuning.mean_starts_at_zero else 1 / np.maximum(self.count, 1)
        rate = np.maximum(start, 1 - self._tuning.mean_smoothing) * present
        self.mean += rate * (features.T - self.mean)
        deviation = features.T - self.mean
        self.covariance += gain * (deviation[:, :, None] * deviation[:, None, :] - self.covariance)

    def correlation(self) -> np.ndarray:
        """Pearson coefficients. Pairs have gains of their own, so a ratio can pass 1 and is clamped."""
        scale = 1 / np.sqrt(np.einsum("fjj->fj", self.covariance) + 1e-100)
        correlation = np.clip(self.covariance * scale[:, :, None] * scale[:, None, :], -1, 1)
        np.einsum("fjj->fj", correlation)[:] = 1
        return correlation


class SmoothingGain:
    """`model-smooth`: plain recursive averaging."""

    def __init__(self, tuning: Tuning) -> None:
        self._gain = 1 - tuning.covariance_smoothing

    def reindex(self, origin: np.ndarray) -> None:
        """There is no state to move."""

    def __call__(self, energy: np.ndarray, present: np.ndarray) -> np.ndarray:
        return self._gain * (present[:, None] & present)


class KalmanGain:
    """`model-kf`: loud frames count for more. All its matrices are diagonal, and all features share them."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self.variance = np.zeros((0, 0))
        self._level = np.zeros(0)
        self._count = np.zeros(0)

    def reindex(self, origin: np.ndarray) -> None:
        self.variance = carry(carry(self.variance, origin, fill=1), origin, fill=1, axis=1)
        self._level, self._count = carry(self._level, origin), carry(self._count, origin)

    def _weights(self, energy: np.ndarray, present: np.ndarray) -> np.ndarray:
        """What stands for the paper's energy, whose constants suit one unstated signal level."""
        if not self._tuning.relative_energy:
            return energy
        self._count = np.minimum(self._count + present, _LEVEL_FRAMES)
        self._level += present * (energy - self._level) / np.maximum(self._count, 1)
        return self._tuning.weight_scale * (energy / (self._level + 1e-300)) ** self._tuning.weight_power

    def __call__(self, energy: np.ndarray, present: np.ndarray) -> np.ndarray:
        root = np.sqrt(self._weights(energy * present, present))
        observation_noise = OBSERVATION_NOISE / (root[:, None] * root + EPSILON)
        predicted = self.variance + PROCESS_NOISE
        gain = predicted / (predicted + observation_noise) * (present[:, None] & present)
        self.variance = predicted * (1 - gain)
        return gain
