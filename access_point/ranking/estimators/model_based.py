"""The model-based estimators of Günther, Brendel and Kellermann (2023), section 3."""

from typing import ClassVar

import numpy as np

from ....common.protocol.streams import PAPER_FEATURES
from .base import Estimator, Setup, carry
from .covariance import FeatureCovariance, KalmanGain, SmoothingGain, Tuning
from .graph import adjacency, fiedler_vector, oriented, power_iteration, stretched

_ENERGY, _STRUCTURE = len(PAPER_FEATURES), len(PAPER_FEATURES) + 1
_KURTOSIS = PAPER_FEATURES.index("sd_kurtosis")
_STALE_FRAMES = 31


class ModelSmooth(Estimator):
    stream = "four"
    gain: ClassVar[type[SmoothingGain | KalmanGain]] = SmoothingGain
    tuning: ClassVar[Tuning] = Tuning()

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._gain = self.gain(self.tuning)
        self._covariance = FeatureCovariance(len(PAPER_FEATURES), self.tuning)
        self._vectors = np.zeros((0, 0))
        self._structure = np.zeros(0)
        self._absent_frames = np.zeros(0)

    def reindex(self, origin: np.ndarray) -> None:
        self._gain.reindex(origin)
        self._covariance.reindex(origin)
        self._vectors = carry(carry(self._vectors, origin), origin, axis=1)
        self._structure = carry(self._structure, origin)
        self._absent_frames = carry(self._absent_frames, origin, fill=np.inf)

    def update(self, features: np.ndarray, present: np.ndarray) -> np.ndarray:
        utility = np.zeros(present.shape)
        if self.tuning.log_kurtosis:
            features = features.copy()
            features[..., _KURTOSIS] = np.log(features[..., _KURTOSIS])
        for out, frame, here in zip(utility, features, present, strict=True):
            self._covariance.update(frame[:, :_ENERGY], here, self._gain(frame[:, _ENERGY], here))
            self._structure = np.where(here, frame[:, _STRUCTURE], self._structure)
            self._absent_frames = np.where(here, 0, self._absent_frames + 1)
            heard = np.flatnonzero(self._absent_frames < _STALE_FRAMES)
            if len(heard):
                out[heard] = self._utility(heard)
        return utility

    def _utility(self, heard: np.ndarray) -> np.ndarray:
        structure = self._structure[heard]
        if len(heard) < 3:  # no cut means anything, so the side information decides
            return np.exp(structure - structure.max())
        correlation = self._covariance.correlation()
        pairs = (slice(None), slice(None)) if len(heard) == len(self._structure) else np.ix_(heard, heard)
        vectors = power_iteration(correlation[:, pairs[0], pairs[1]], self._vectors[pairs])
        self._vectors[pairs] = vectors
        cut = oriented(fiedler_vector(adjacency(vectors)), structure, self.tuning.least_agreement)
        return stretched(cut, self.tuning.stretch)


class ModelKf(ModelSmooth):
    gain = KalmanGain


class ModelSmoothEntropy(ModelSmooth):
    """Oriented by entropy, as the paper does it."""

    stream = "four-entropy"
    tuning = Tuning(least_agreement=0)  # entropy is too poor a guide to fall back on


class ModelKfEntropy(ModelKf):
    """Oriented by entropy, as the paper does it."""

    stream = "four-entropy"
    tuning = Tuning(least_agreement=0)  # entropy is too poor a guide to fall back on
