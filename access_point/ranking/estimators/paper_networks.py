"""The learned estimator of Günther, Brendel and Kellermann (2023), section 4.2."""

import numpy as np

from ....common.nn.layers import Gru, Linear
from ....common.protocol.streams import FEATURES
from .base import Estimator, Setup, carry

DENSE_LAYERS = 3
_GAIN_DEPENDENT = [list(FEATURES).index(name) for name in ("td_envelope", "sd_flux")]
_KNEES = np.array([quantiser.knee or np.inf for quantiser in FEATURES.values()])
_LEVEL_FRAMES = 300


class Ml(Estimator):
    """A GRU over the features of all microphones side by side, then three dense layers."""

    stream = "ml"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert setup.model is not None
        self._memory = Gru(setup.model, "ap.memory")
        self._layers = [Linear(setup.model, f"ap.layers.{i}") for i in range(DENSE_LAYERS)]
        self._state = np.zeros(self._memory.size, np.float32)
        self.microphones = self._layers[-1].outputs

    def reindex(self, origin: np.ndarray) -> None:
        self._state[:] = 0  # it is no microphone's own, so none of it can be carried

    def inputs(self, features: np.ndarray, present: np.ndarray) -> np.ndarray:
        return features

    def update(self, features: np.ndarray, present: np.ndarray) -> np.ndarray:
        inputs = (self.inputs(features, present) * present[..., None]).astype(np.float32)
        values = self._memory(inputs.reshape(len(inputs), -1), self._state)
        for layer in self._layers[:-1]:
            values = np.tanh(layer(values))
        return self._layers[-1](values)


class HybridInputs:
    """The 18 features with their long tails compressed, and the two that depend on gain made relative."""

    def __init__(self, microphones: int = 0) -> None:
        self.level = np.zeros((microphones, len(_GAIN_DEPENDENT)))
        self.count = np.zeros((microphones, 1))

    def __call__(self, features: np.ndarray, present: np.ndarray) -> np.ndarray:
        inputs = np.where(np.isfinite(_KNEES), np.arcsinh(features / _KNEES), features)
        for frame, here in zip(inputs, present[..., None], strict=True):
            self.count = np.minimum(self.count + here, _LEVEL_FRAMES)
            self.level += here * (frame[:, _GAIN_DEPENDENT] - self.level) / np.maximum(self.count, 1)
            frame[:, _GAIN_DEPENDENT] -= self.level
        return inputs


class Hybrid(Ml):
    """The same estimator on the 18 conventional features."""

    stream = "eighteen"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert setup.model is not None
        self._inputs = HybridInputs()
        self._centre, self._spread = setup.model["centre"], setup.model["spread"]

    def reindex(self, origin: np.ndarray) -> None:
        super().reindex(origin)
        self._inputs.level, self._inputs.count = (
            carry(self._inputs.level, origin),
            carry(self._inputs.count, origin),
        )

    def inputs(self, features: np.ndarray, present: np.ndarray) -> np.ndarray:
        return (self._inputs(features, present) - self._centre) / self._spread
