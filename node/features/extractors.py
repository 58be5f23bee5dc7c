"""One extractor for each stream. It takes consecutive blocks, any whole number of frames a call."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ...common.grid import BINS, spectra
from ...common.models import Model
from ...common.streams import FEATURES, PAPER_FEATURES, STREAMS, Stream
from .conventional import BlockFeatures
from .entropy import NegativeEntropy
from .envelope_variance import EnvelopeVariance, mean_log_variance
from .learned import MlExtractor, ScoutExtractor

STRUCTURE_FRAMES = 40  # 1.3 s follows a walking talker better than 2 s does

Extractor: TypeAlias = Callable[[np.ndarray], np.ndarray]
"""From `(frames * stride, BLOCK)` to `(frames, features)`."""


def _energy(blocks: np.ndarray) -> np.ndarray:
    return np.vecdot(blocks, blocks).reshape(-1, STREAMS["energy"].stride).mean(axis=1, keepdims=True)


class _Bands:
    def __init__(self) -> None:
        self._variance = EnvelopeVariance()

    def __call__(self, blocks: np.ndarray) -> np.ndarray:
        stride = STREAMS["bands"].stride
        return self._variance(np.abs(spectra(blocks)).astype(float) ** 2)[stride - 1 :: stride]


class _Eighteen:
    def __init__(self) -> None:
        self._magnitude = np.zeros(BINS)

    def __call__(self, blocks: np.ndarray) -> np.ndarray:
        features = BlockFeatures(blocks, self._magnitude)
        self._magnitude = features.magnitude[-1]
        return self.columns(features)

    def columns(self, features: BlockFeatures) -> np.ndarray:
        return features.table(list(FEATURES))


class _Four(_Eighteen):
    """The paper's four features, the energy for its Kalman filter, and the side information."""

    def __init__(self) -> None:
        super().__init__()
        self._variance = EnvelopeVariance(STRUCTURE_FRAMES)

    def columns(self, features: BlockFeatures) -> np.ndarray:
        return np.column_stack([features.table([*PAPER_FEATURES, "energy"]), self.structure(features)])

    def structure(self, features: BlockFeatures) -> np.ndarray:
        return mean_log_variance(self._variance(features.magnitude**2))


class _FourWithEntropy(_Four):
    def __init__(self) -> None:
        super().__init__()
        self._entropy = NegativeEntropy()

    def structure(self, features: BlockFeatures) -> np.ndarray:
        return self._entropy(features.blocks)


_PLAIN: dict[str, Callable[[], Extractor]] = {
    "energy": lambda: _energy,
    "bands": _Bands,
    "four": _Four,
    "four-entropy": _FourWithEntropy,
    "eighteen": _Eighteen,
}
_LEARNED: dict[str, Callable[[Model], Extractor]] = {"ml": MlExtractor, "scout": ScoutExtractor}


def make_extractor(stream: Stream, model: Model | None = None) -> Extractor:
    if not stream.learned:
        return _PLAIN[stream.name]()
    assert model is not None
    return _LEARNED[stream.name](model)
