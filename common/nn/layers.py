"""Network layers in NumPy, with the weights and results of their namesakes in torch.

Recurrent layers take `(steps, ..., inputs)` and a state that they update in place.
"""

from functools import lru_cache

import numpy as np

from .models import Model

_HALF = np.array(0.5, np.float32)


def sigmoid(x: np.ndarray) -> np.ndarray:
    return _HALF + _HALF * np.tanh(_HALF * x)


@lru_cache(maxsize=64)
def _transposed(model: Model, key: str) -> np.ndarray:
    """Cached, as `_lstm_weights` is, so that all microphones share one copy."""
    return np.ascontiguousarray(model[key].T)


class Linear:
    def __init__(self, model: Model, name: str) -> None:
        self._weight = _transposed(model, f"{name}.weight")
        self._bias = model[f"{name}.bias"]
        self.inputs, self.outputs = self._weight.shape

    def __call__(self, x: np.ndarray) -> np.ndarray:
        y = _product(x, self._weight)
        y += self._bias
        return y

    def relu(self, x: np.ndarray) -> np.ndarray:
        y = self(x)
        return np.maximum(y, 0, out=y)


def _product(x: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """One large matrix product; `@` would make a small one for each leading index."""
    if x.ndim <= 2:
        return np.dot(x, weight)
    return np.dot(x.reshape(-1, x.shape[-1]), weight).reshape(*x.shape[:-1], -1)


class Gru:
    def __init__(self, model: Model, name: str) -> None:
        self._input, self._hidden = model[f"{name}.weight_ih_l0"].T, model[f"{name}.weight_hh_l0"].T
        self._input_bias, self._hidden_bias = model[f"{name}.bias_ih_l0"], model[f"{name}.bias_hh_l0"]
        self.size = len(self._hidden)

    def __call__(self, x: np.ndarray, state: np.ndarray) -> np.ndarray:
        n = self.size
        out = np.empty((len(x), *state.shape), np.float32)
        for step, fresh in enumerate(_product(x, self._input) + self._input_bias):
            recalled = state @ self._hidden + self._hidden_bias
            gates = sigmoid(fresh[..., : 2 * n] + recalled[..., : 2 * n])
            candidate = np.tanh(fresh[..., 2 * n :] + gates[..., :n] * recalled[..., 2 * n :])
            out[step] = state[...] = candidate + gates[..., n:] * (state - candidate)
        return out


@lru_cache(maxsize=16)
def _lstm_weights(model: Model, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The input's matrix, the hidden state's, and the bias."""
    size = model[f"{name}.weight_hh_l0"].shape[1]
    # The three sigmoid gates come first: output, input, forget. Then comes the candidate, and the cell behind it.
    order = np.arange(4 * size).reshape(4, -1)[[3, 0, 1, 2]].ravel()
    # A sigmoid is a scaled tanh. With the scale folded into the weights, one tanh serves all four.
    scale = np.repeat(np.array([0.5, 0.5, 0.5, 1], np.float32), size)
    return (
        np.ascontiguousarray(model[f"{name}.weight_ih_l0"][order].T * scale),
        np.ascontiguousarray(model[f"{name}.weight_hh_l0"][order].T * scale),
        (model[f"{name}.bias_ih_l0"] + model[f"{name}.bias_hh_l0"])[order] * scale,
    )


class Lstm:
    """The state is `(2, ..., size)`: the output, and the cell."""

    def __init__(self, model: Model, name: str) -> None:
        self._input, self._hidden, self._bias = _lstm_weights(model, name)
        self.size = len(self._hidden)

    def __call__(self, x: np.ndarray, state: np.ndarray) -> np.ndarray:
        """A step costs little but its NumPy calls, and those are quickest on whole arrays that exist already."""
        hidden = state[0].reshape(-1, self.size)
        fresh = _product(x, self._input)
        fresh += self._bias
        out = np.empty((len(x), *hidden.shape), np.float32)
        sums, parts = np.empty((len(hidden), 4 * self.size), np.float32), np.empty((5, *hidden.shape), np.float32)
        by_gate = sums.reshape(len(hidden), 4, self.size).swapaxes(0, 1)
        gates, sigmoids, output, admitting = parts[:4], parts[:3], parts[0], parts[1:3]
        admitted, candidate, cell = parts[3:], parts[3], parts[4]
        cell[...] = state[1].reshape(hidden.shape)
        for own, result in zip(fresh.reshape(len(x), *sums.shape), out, strict=True):
            np.dot(hidden, self._hidden, sums)
            sums += own
            np.tanh(sums, sums)
            gates[...] = by_gate
            sigmoids *= _HALF
            sigmoids += _HALF
            admitted *= admitting
            cell += candidate
            hidden = np.tanh(cell, result)
            hidden *= output
        state[0], state[1] = hidden.reshape(state.shape[1:]), cell.reshape(state.shape[1:])
        return out.reshape(len(x), *state.shape[1:])
