"""The node's halves of the learned models."""

from collections.abc import Sequence

import numpy as np

from ...common.dsp.running import RunningMean
from ...common.grid import spectra
from ...common.nn.layers import Gru, Linear, Lstm
from ...common.nn.models import Model
from .extractors import Recurrent
from .scout_inputs import ScoutInputs
from .scout_inputs_2 import ScoutInputs2

ML_WIDTHS = (513, 256, 128, 64, 32, 16)
BATCH_NORM_EPSILON = 1e-5
SCOUT_INPUTS: dict[int, type[ScoutInputs | ScoutInputs2]] = {1: ScoutInputs, 2: ScoutInputs2}
"""By the version that a model names."""


class ScoutExtractor(Recurrent):
    def __init__(self, model: Model) -> None:
        self._inputs = SCOUT_INPUTS[model.inputs]()
        self._input, self._hidden, self._code = (Linear(model, f"node.{n}") for n in ("input", "hidden", "code"))
        self._memory = Lstm(model, "node.memory")
        self.state = np.zeros((2, self._memory.size), np.float32)

    def measure(self, blocks: np.ndarray, spectrum: np.ndarray) -> Sequence[np.ndarray]:
        return self._inputs.measure(blocks, spectrum)

    def prepare(self, measures: Sequence[np.ndarray]) -> np.ndarray:
        return self._input.relu(self._inputs.follow(measures))

    def finish(self, prepared: np.ndarray, state: np.ndarray) -> np.ndarray:
        memory = self._memory(prepared, state)
        return np.tanh(self._code(self._hidden.relu(np.concatenate([prepared, memory], axis=-1))))


class MlInputs:
    """Magnitude spectra over the microphone's running level, since the paper's level is not stated."""

    def __init__(self) -> None:
        self._power = RunningMean(frames=300)

    def __call__(self, blocks: np.ndarray) -> np.ndarray:
        return self.follow(np.abs(spectra(blocks)))

    def follow(self, magnitude: np.ndarray) -> np.ndarray:
        level = np.sqrt([self._power(power) for power in np.mean(magnitude**2, axis=1, dtype=float)])
        return (magnitude / (level[:, None] + 1e-20)).astype(np.float32)


class MlExtractor(Recurrent):
    """The paper's section 4.1: narrowing layers, batch normalisation, and a GRU."""

    def __init__(self, model: Model) -> None:
        self._inputs = MlInputs()
        self._layers = [Linear(model, f"node.layers.{i}") for i in range(len(ML_WIDTHS) - 1)]
        self._scale = model["node.norm.weight"] / np.sqrt(model["node.norm.running_var"] + BATCH_NORM_EPSILON)
        self._shift = model["node.norm.bias"] - model["node.norm.running_mean"] * self._scale
        self._memory = Gru(model, "node.memory")
        self.state = np.zeros(self._memory.size, np.float32)

    def measure(self, blocks: np.ndarray, spectrum: np.ndarray) -> Sequence[np.ndarray]:
        return [np.abs(spectrum)]

    def prepare(self, measures: Sequence[np.ndarray]) -> np.ndarray:
        values = self._inputs.follow(*measures)
        for layer in self._layers[:-1]:
            values = layer.relu(values)
        return self._layers[-1](values) * self._scale + self._shift

    def finish(self, prepared: np.ndarray, state: np.ndarray) -> np.ndarray:
        return self._memory(prepared, state)
