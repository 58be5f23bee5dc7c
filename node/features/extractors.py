"""What an extractor is. A new one is a class in this folder, and a stream in `common/protocol/streams.py`."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from ...common.grid import spectra
from ...common.nn.models import Model
from ...common.protocol.streams import Stream

Extractor: TypeAlias = Callable[[np.ndarray], np.ndarray]
"""From consecutive blocks, `(frames * stride, BLOCK)` for any number of frames, to `(frames, features)`."""


class Recurrent(ABC):
    """An extractor that ends in a recurrent layer, whose step costs little more for many microphones than for one."""

    state: np.ndarray
    """`(..., size)`."""

    @abstractmethod
    def measure(self, blocks: np.ndarray, spectrum: np.ndarray) -> Sequence[np.ndarray]:
        """What needs no memory of earlier blocks, as arrays with a row for each. It may overwrite the spectrum."""

    @abstractmethod
    def prepare(self, measures: Sequence[np.ndarray]) -> np.ndarray:
        """From those to the input of the recurrent layer: `(frames, values)`."""

    @abstractmethod
    def finish(self, prepared: np.ndarray, state: np.ndarray) -> np.ndarray:
        """The rest. Both arrays may have microphones on their last axis but one. It updates `state` in place."""

    def __call__(self, blocks: np.ndarray) -> np.ndarray:
        return self.finish(self.prepare(self.measure(blocks, spectra(blocks))), self.state)


def finished_together(extractors: Sequence[Recurrent], prepared: Sequence[np.ndarray]) -> list[np.ndarray]:
    """The features of several microphones with one model. Those that have equally many frames step together."""
    features: dict[int, np.ndarray] = {}
    for length in set(map(len, prepared)):
        group = [i for i, own in enumerate(prepared) if len(own) == length]
        states = np.stack([extractors[i].state for i in group], axis=-2)
        found = extractors[0].finish(np.stack([prepared[i] for i in group], axis=1), states)
        for column, i in enumerate(group):
            features[i], extractors[i].state[...] = found[:, column], states[..., column, :]
    return [features[i] for i in range(len(prepared))]


def make_extractor(stream: Stream, model: Model | None = None) -> Extractor:
    module, _, name = stream.extractor.partition(":")
    kind = getattr(importlib.import_module(f".{module}", __package__), name)
    return kind(model) if stream.learned else kind()
