"""The slow entropy by which the paper orients its cut."""

import numpy as np

from ...common.grid import HOP
from .conventional import histogram_entropy

ENTROPY_SAMPLES = 32_000
ENTROPY_BINS = 100


class NegativeEntropy:
    """The paper's side information: minus the entropy of the amplitudes of the last 32,000 samples."""

    def __init__(self) -> None:
        self._history = np.zeros(0)

    def __call__(self, blocks: np.ndarray) -> np.ndarray:
        values = np.empty(len(blocks))
        for i, block in enumerate(blocks):
            self._history = np.concatenate([self._history, block[-HOP:]])[-ENTROPY_SAMPLES:]
            values[i] = -histogram_entropy(self._history[None], ENTROPY_BINS)[0]
        return values
