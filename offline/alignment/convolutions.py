"""Network layers over sequences. Arrays are `(values, sequences, steps)`, since NumPy is slow on short rows."""

from collections.abc import Sequence

import numpy as np

from ...common.nn.models import Model


class Dense:
    """As torch's `Linear`, at every step."""

    def __init__(self, model: Model, name: str) -> None:
        self._weight, self._bias = model[f"{name}.weight"], model[f"{name}.bias"][:, None]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        sums = np.dot(self._weight, values.reshape(len(values), -1))
        sums += self._bias
        return sums.reshape(-1, *values.shape[1:])


class Stack:
    """Each layer adds what it makes of a step, and of the two that lie its reach before and after."""

    def __init__(self, model: Model, name: str, reaches: Sequence[int], circular: bool = False) -> None:
        self._layers = [(Dense(model, f"{name}.{i}"), reach) for i, reach in enumerate(reaches)]
        self._circular = circular

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Its input is rectified first."""
        seen = np.empty((3, *values.shape), np.float32)
        before, own, after = seen
        np.maximum(values, 0, out=own)
        for layer, reach in self._layers:
            before[..., reach:], after[..., :-reach] = own[..., :-reach], own[..., reach:]
            ends = (own[..., -reach:], own[..., :reach]) if self._circular else (0, 0)
            before[..., :reach], after[..., -reach:] = ends
            sums = layer(seen.reshape(-1, *values.shape[1:]))
            own += np.maximum(sums, 0, out=sums)
        return own
