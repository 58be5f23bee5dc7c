"""Judges whether a place is wrong where no single second proves it, from all the maps of lag_maps.py together.

A small network follows the talker's lag through the maps. lab/training/risk_network.py has the same one in torch.
"""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from ...common.nn.layers import sigmoid
from ...common.nn.models import Model, load_model
from .agreement import IN_ROOM, LAGS_MS, Agreement
from .arrival import Glimpses
from .blocks import LIVELY
from .convolutions import Dense, Stack
from .knots import running
from .lag_maps import CELLS_MS, draw

WEIGHTS = Path(__file__).with_suffix(".npz")
ROUNDS = (1, 1), (3, 2)
"""The reaches along the lags and along the blocks."""
PLACES = np.array([np.abs(CELLS_MS) / 32 - 1, np.tanh((np.abs(CELLS_MS) - 20) / 4)], np.float32)
"""Tells the network how far off each column is."""
ASTRAY = (np.abs(CELLS_MS) > 15).astype(np.float32)
BIAS = -3
"""Most blocks are placed rightly."""
_ENOUGH, _IF_UNBROKEN, _IF_PLAIN = -3.2, -2.0, 0.0
"""The logit from which a place is in doubt. It is low, since a wrong place without a warning is the worse fault."""
_NEAR = np.abs(LAGS_MS) < 12
_PLAIN_Z, _PLAIN_LEAD = 6.0, 1.3
"""In a whole block, a peak of the waveforms' correlation is plain at this height, and so many times any rival's."""


def _relu(values: np.ndarray) -> np.ndarray:
    return np.maximum(values, 0)


class Risk:
    def __init__(self, model: Model) -> None:
        self._input, self._lag, self._gather = (Dense(model, name) for name in ("input", "lag", "gather"))
        self._rounds = [
            (Stack(model, f"lags.{i}", [lags]), Stack(model, f"blocks.{i}", [blocks]), Dense(model, f"whole.{i}"))
            for i, (lags, blocks) in enumerate(ROUNDS)
        ]
        self._along, self._block, self._file = Stack(model, "along", [1]), Dense(model, "block"), Dense(model, "file")

    def __call__(self, maps: np.ndarray, signs: np.ndarray) -> tuple[float, np.ndarray]:
        """The logit of the chance that the place is wrong, and for each block that of how much wrong speech it has."""
        parts = maps, signs[:, :, None], PLACES[:, None]
        values = self._input(np.concatenate([np.broadcast_to(own, (len(own), *maps.shape[1:])) for own in parts]))
        for lags, blocks, whole in self._rounds:
            values = blocks(lags(values).swapaxes(1, 2)).swapaxes(1, 2)
            around = np.broadcast_arrays(values, values.mean(1, keepdims=True), values.max(2, keepdims=True))
            values = values + _relu(whole(np.concatenate(around)))
        scores = self._lag(values)[0]
        chances = np.exp(scores - np.logaddexp.reduce(scores, axis=1, keepdims=True))
        rows = self._along(self._gather(np.vecdot(values, chances))[:, None])[:, 0]
        wrong = self._block(rows)[0] + BIAS
        share, astray = sigmoid(wrong).mean(), np.mean((chances @ ASTRAY) ** 2)
        summary = np.log(share + 1e-6) - BIAS, np.logaddexp.reduce(wrong), np.log(astray + 1e-4) / 2 + 2
        return float(self._file(np.append(rows.mean(axis=1), summary)[:, None]).item()), wrong


@cache
def weights() -> Model:
    return load_model(WEIGHTS)


def _enough(heard: Agreement, knots: np.ndarray, first: np.ndarray) -> float:
    """A wrong place is rarer than in training if every sound shows its lag plainly, or if neither file has a step."""
    lively = heard.only(heard.liveliness > LIVELY)
    peaks, rivals = (lively.wave_z[:, lags].max(axis=1) for lags in (_NEAR, IN_ROOM & ~_NEAR))
    if len(peaks) and (peaks > lively.with_first * np.maximum(_PLAIN_Z, _PLAIN_LEAD * rivals)).all():
        return _IF_PLAIN
    return _IF_UNBROKEN if running(knots).all() and running(first).all() else _ENOUGH


def weakly_confirmed(heard: Agreement, glimpses: Glimpses, knots: np.ndarray, first: np.ndarray) -> Iterator[str]:
    """The rest of a sentence that starts with the recording's name, if its place is in doubt."""
    if drawn := draw(heard, glimpses, knots, first):
        heard, (logit, wrong) = drawn.heard, Risk(weights())(drawn.maps, drawn.signs)
        if logit > _enough(heard, knots, first):
            near = np.abs(heard.numbers - heard.numbers[wrong.argmax()]) <= 1
            yield f"agrees only weakly with the rest, least of all {heard.stretch(near, knots)}, and may be misplaced"
