"""The extractors that need no model."""

import numpy as np

from ...common.grid import BINS, spectra
from ...common.protocol.streams import FEATURES, PAPER_FEATURES, STREAMS
from .conventional import BlockFeatures
from .entropy import NegativeEntropy
from .envelope_variance import EnvelopeVariance, mean_log_variance

STRUCTURE_FRAMES = 40  # 1.3 s follows a walking talker better than 2 s does


class Energy:
    def __call__(self, blocks: np.ndarray) -> np.ndarray:
        return np.vecdot(blocks, blocks).reshape(-1, STREAMS["energy"].stride).mean(axis=1, keepdims=True)


class Bands:
    def __init__(self) -> None:
        self._variance = EnvelopeVariance()

    def __call__(self, blocks: np.ndarray) -> np.ndarray:
        stride = STREAMS["bands"].stride
        return self._variance(np.abs(spectra(blocks)).astype(float) ** 2)[stride - 1 :: stride]


class Eighteen:
    def __init__(self) -> None:
        self._magnitude = np.zeros(BINS)

    def __call__(self, blocks: np.ndarray) -> np.ndarray:
        features = BlockFeatures(blocks, self._magnitude)
        self._magnitude = features.magnitude[-1]
        return self.columns(features)

    def columns(self, features: BlockFeatures) -> np.ndarray:
        return features.table(list(FEATURES))


class Four(Eighteen):
    """The paper's four features, the energy for its Kalman filter, and the side information."""

    def __init__(self) -> None:
        super().__init__()
        self._variance = EnvelopeVariance(STRUCTURE_FRAMES)

    def columns(self, features: BlockFeatures) -> np.ndarray:
        return np.column_stack([features.table([*PAPER_FEATURES, "energy"]), self.structure(features)])

    def structure(self, features: BlockFeatures) -> np.ndarray:
        return mean_log_variance(self._variance(features.magnitude**2))


class FourWithEntropy(Four):
    def __init__(self) -> None:
        super().__init__()
        self._entropy = NegativeEntropy()

    def structure(self, features: BlockFeatures) -> np.ndarray:
        return self._entropy(features.blocks)
