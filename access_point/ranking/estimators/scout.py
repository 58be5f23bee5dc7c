"""The access point's half of `scout`. lab/training/scout_network.py is the same network in torch."""

from functools import partial

import numpy as np

from ....common.nn.layers import Linear, Lstm, sigmoid
from ....common.protocol.streams import SCOUT_STREAMS, Fault
from .base import Estimate, Estimator, Setup, carry

UTILITY_BIAS, FAULT_BIAS, OTHER_BIAS = -1.5, -3.0, -3.0
LEARNED_FAULTS = (Fault.SILENT, Fault.HUM, Fault.KNOCKS)


def _pool(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A weighted mean over microphones, `(frames, 1, values)`."""
    shares = weights / (weights.sum(axis=1, keepdims=True) + np.float32(1e-12))
    return shares.transpose(0, 2, 1) @ values


class Scout(Estimator):
    """Estimates the coherence itself. Microphones meet only in averages, so the cost is linear in them."""

    stream = SCOUT_STREAMS[1]
    fault_logits = (0.0, 0.0, 0.0)
    """How sure it must be of each of the `LEARNED_FAULTS`."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        model = setup.model
        assert model is not None
        self._trust, self._input, self._lead, self._compare, self._hidden, self._head = (
            Linear(model, f"ap.{name}") for name in ("trust", "input", "lead", "compare", "hidden", "head")
        )
        self._memory, self._settle = Lstm(model, "ap.memory"), Lstm(model, "ap.settle")
        self._states = [np.zeros((2, 0, layer.size), np.float32) for layer in (self._memory, self._settle)]

    def reindex(self, origin: np.ndarray) -> None:
        self._states = [carry(state, origin, axis=1) for state in self._states]

    def update(self, features: np.ndarray, present: np.ndarray) -> Estimate:
        here = present[..., None].astype(np.float32)
        codes = features.astype(np.float32) * here
        mean = _pool(codes, here)
        leader = _pool(codes, here * np.exp(4 * np.tanh(self._trust(codes))))
        twice = 2 * codes
        exact = np.full_like(here, self.setup.timing == "exact")
        share = np.broadcast_to(1 / np.maximum(here.sum(axis=1, keepdims=True), 1), here.shape)
        parts = [codes, twice - 2 * mean * here, twice * mean, twice - 2 * leader * here, twice * leader]
        seen = self._input.relu(np.concatenate([*parts, exact, here, share], axis=2))

        memory = self._memory(seen, self._states[0])
        lead = np.broadcast_to(_pool(memory, here * np.exp(4 * np.tanh(self._lead(memory)))), memory.shape)
        compared = self._compare.relu(np.concatenate([memory, memory - _pool(memory, here), lead, seen], axis=2))
        settled = self._settle(compared, self._states[1])
        return self._answer(memory, compared, settled, here)

    def _answer(self, memory: np.ndarray, compared: np.ndarray, settled: np.ndarray, here: np.ndarray) -> Estimate:
        return self._read(self._hidden.relu(np.concatenate([settled, settled - _pool(settled, here)], axis=2)), here)

    def _read(self, hidden: np.ndarray, here: np.ndarray) -> Estimate:
        head = self._head(hidden)
        faults = (head[..., 2:] + FAULT_BIAS > self.fault_logits) & (here > 0)
        return Estimate(
            utility=sigmoid(head[..., 0].astype(float) + UTILITY_BIAS),
            active=_pool(head[..., 1:2], here)[:, 0, 0] > 0,
            faults={fault: faults[..., i] for i, fault in enumerate(LEARNED_FAULTS)},
        )


class Scout2(Scout):
    """For models that take version 2 of the inputs. They also tell the talkers of one moment apart."""

    stream = SCOUT_STREAMS[2]
    # Hum is only confirmed here, since the node finds its lines. Knocks have no other witness.
    fault_logits = (0.0, -1.5, 1.5)
    other_logit = 0.5
    """On validation conversations, this names a second talker wrongly in about one frame in a hundred."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert setup.model is not None
        self._traits, self._pair, self._other = (Linear(setup.model, f"ap.{n}") for n in ("traits", "pair", "other"))

    def _answer(self, memory: np.ndarray, compared: np.ndarray, settled: np.ndarray, here: np.ndarray) -> Estimate:
        hidden = self._hidden.relu(np.concatenate([settled, settled - _pool(settled, here), compared], axis=2))
        traits = np.tanh(self._traits(np.concatenate([memory, settled, hidden], axis=2)))
        return self._read(hidden, here)._replace(another_talker=partial(self._another_talker, traits))

    def _another_talker(self, traits: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        theirs = np.broadcast_to(traits[np.arange(len(traits)), chosen][:, None], traits.shape)
        pair = self._pair.relu(np.concatenate([traits, theirs, traits * theirs], axis=2))
        return self._other(pair)[..., 0] + OTHER_BIAS > self.other_logit
