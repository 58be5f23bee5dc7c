"""Who has the floor when, by microphone, decided offline from all the estimates of a recording."""

from typing import NamedTuple

import numpy as np

from ..common.grid import Seconds

CELL_S = 0.128
"""A plan has one row for each cell of this length."""
_SWITCH = 0.3
"""The Viterbi cost of a switch. A cell costs the share by which its microphone's utility is under the best."""
_ABSENT = 10
"""The cost of a cell without audio: more than any two switches."""
_BRIDGED = 3
"""Cells. Someone who is not named for 0.4 s is still talking: in an overlap, the second name comes and goes."""
_LEAST_NAMED = 2
"""A second talker who is named in fewer cells is more often an error than a person."""


class Turn(NamedTuple):
    microphone: int
    start_s: Seconds
    end_s: Seconds


class Plan(NamedTuple):
    """Each array is `(cells, microphones)`."""

    utility: np.ndarray
    """NaN where a microphone is not recording, or is broken."""
    talking: np.ndarray
    """Whether it is the microphone of somebody who talks."""
    open: np.ndarray
    """Whether it is in the mix: its person talks, or talked last."""

    def turns(self) -> list[Turn]:
        """In the order of their starts. A breath does not end a turn, and a single cell is none."""
        turns = [
            Turn(microphone, start * CELL_S, end * CELL_S)
            for microphone, talking in enumerate(self.talking.T)
            for start, end in runs(bridged(talking, 2 * _BRIDGED))
            if end - start > 1
        ]
        return sorted(turns, key=lambda turn: turn.start_s)


def runs(flags: np.ndarray) -> list[list[int]]:
    """The start and the end of each run of true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()


def bridged(flags: np.ndarray, longest: int) -> np.ndarray:
    """With the gaps of up to `longest` between true values filled."""
    filled = flags.copy()
    for start, end in runs(~flags):
        filled[start:end] = start > 0 and end < len(flags) and end - start <= longest
    return filled


def covered(spans: np.ndarray, starts_s: np.ndarray, length_s: Seconds) -> np.ndarray:
    """Whether the stretches that start at these times each lie within one of the rising rows of (start, end)."""
    before = np.searchsorted(spans[:, 0], starts_s, "right") - 1
    return (before >= 0) & (starts_s + length_s <= spans[before, 1])


def leaders(utility: np.ndarray, speech: np.ndarray, recording: np.ndarray) -> np.ndarray:
    """A microphone for each cell, by the Viterbi algorithm: as near the best as few switches allow.

    `utility` and `recording` are `(cells, microphones)`, and `speech` is the VAD, `(cells,)`.
    In a pause all that are recording do equally well, and the last one stays.
    """
    behind = np.nan_to_num(1 - utility / (np.fmax.reduce(utility, axis=1, keepdims=True) + 1e-12), nan=1.0)
    costs = behind * speech[:, None] + np.float32(_ABSENT) * ~recording
    total, stays, cheapest = np.zeros(costs.shape[1]), np.zeros(costs.shape, bool), np.zeros(len(costs), int)
    for cell, cost in enumerate(costs):
        cheapest[cell] = total.argmin()
        switch = total[cheapest[cell]] + _SWITCH
        stays[cell] = total < switch - 1e-9
        total = np.minimum(total, switch) + cost
    path, current = np.zeros(len(costs), int), int(total.argmin())
    for cell in range(len(costs) - 1, -1, -1):
        path[cell] = current
        current = current if stays[cell, current] else cheapest[cell]
    return path


def plan(
    utility: np.ndarray,
    named: np.ndarray,
    speech: np.ndarray,
    broken: np.ndarray,
    recording: np.ndarray,
    preferred: np.ndarray | float = 1.0,
) -> Plan:
    """All are `(cells, microphones)`, but for `speech`, which says in which cells anyone talks.

    `named` has the estimator's `talkers`, and `recording` whether a microphone has audio for the whole cell.
    `preferred` has a factor for each microphone's utility in the choice of the leader.
    """
    utility = np.where(recording, utility, np.nan)
    utility -= np.fmin.reduce(utility, axis=1, keepdims=True, initial=0)  # some estimators go below 0
    leading = leaders(utility * np.float32(preferred), speech, recording)[:, None] == np.arange(utility.shape[1])
    together = named & recording & (named.sum(axis=1, keepdims=True) > 1)
    talking = leading & speech[:, None]
    for column, lead, other in zip(talking.T, leading.T, together.T, strict=True):
        talks = bridged(column | other, _BRIDGED)
        for start, end in runs(talks):
            if not lead[start:end].any() and other[start:end].sum() < _LEAST_NAMED:
                talks[start:end] = False
        column[:] = talks
    return Plan(np.where(broken, np.nan, utility), talking, talking | leading)
