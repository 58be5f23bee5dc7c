"""How well a placed recording agrees with the others, second by second, where it was put and at lags nearby."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .blocks import BLOCK, CELL, REACH, Block, evenly, spans_in_blocks
from .overlay import Member, Overlay
from .passages import MS
from .rises import RATE, ROW

LAGS_MS = (np.arange(-REACH, REACH, CELL) + CELL / 2) / MS
HERE, IN_ROOM = np.abs(LAGS_MS) <= 20, np.abs(LAGS_MS) < 70
SHOWN = 4.5
"""The evidence with which a block confirms its place."""
_BLOCKS, _BESIDE = 64, 4
"""So many blocks are heard, evenly spread, and so many on either side of each step and end as well."""
_ROWS = BLOCK // ROW


class Agreement(NamedTuple):
    """A row for each block of the time line that was heard."""

    numbers: np.ndarray
    evidence: np.ndarray
    wave_z: np.ndarray
    onset_z: np.ndarray
    """These three have a column for each of `LAGS_MS`."""
    waves: np.ndarray
    """The waveforms' correlation, from `-REACH` on."""
    energies: np.ndarray
    """Of the others' onsets, and of its own."""
    at_edge: np.ndarray
    """Whether it lies beside a step or an end."""
    with_first: np.ndarray
    """The share of it in which both this recording and the first of the others run."""

    @property
    def here(self) -> np.ndarray:
        return self.evidence[:, HERE].max(axis=1)

    @property
    def liveliness(self) -> np.ndarray:
        """The onsets as a share of the usual ones, in whichever of the two sounds that is less."""
        return (self.energies / (np.median(self.energies, axis=0) + 1)).min(axis=1)

    def only(self, rows: np.ndarray) -> "Agreement":
        return Agreement(*(column[rows] for column in self))

    def stretch(self, rows: np.ndarray | slice, knots: np.ndarray) -> str:
        return stretch(self.numbers[rows][0], self.numbers[rows][-1] + 1, knots)


def stretch(first: int, end: int, knots: np.ndarray) -> str:
    """Blocks of the time line, in words."""
    start_s, end_s = np.interp(np.array([first, end]) * BLOCK / RATE, *knots.T)
    return f"from {np.floor(start_s):.0f} to {np.ceil(end_s):.0f} s of its own time"


def _running(spans: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """The share of each block that lies in the spans."""
    return np.diff((spans - numbers[:, None, None]).clip(0, 1)).sum(axis=(1, 2))


def hear(member: Member, others: Sequence[Member], glimpsed: np.ndarray | None = None) -> Agreement | None:
    """Against the first of the others that runs at each moment. None if they hardly overlap.

    The blocks that are `glimpsed` stand for all those that it shares with the very first.
    """
    own, reference = Overlay([member]), Overlay(others)
    first, end = max(reference.first_row, own.first_row) // _ROWS, -(-min(reference.end_row, own.end_row) // _ROWS)
    if end - first < _BESIDE:
        return None
    spans = spans_in_blocks(member[1]), spans_in_blocks(others[0][1])
    edges = np.unique(np.append(np.floor(np.concatenate(spans)), [first, end - 1]).astype(int))
    beside = np.add.outer(evenly(edges, _BLOCKS), np.arange(-_BESIDE, _BESIDE + 1))
    spread = np.array(evenly(np.arange(first, end), _BLOCKS))
    if glimpsed is not None and end - first > _BLOCKS:
        spread = np.append(glimpsed, spread[_running(spans[1], spread) < 1])
    numbers = np.union1d(spread, beside.clip(first, end - 1))
    found = [Block(own, number).compare(reference, 0) for number in numbers.tolist()]
    return Agreement(
        numbers,
        np.array([comparison.evidence() for comparison in found]),
        np.array([comparison.wave_z for comparison in found]),
        np.array([comparison.onset_z for comparison in found]),
        np.array([comparison.waves for comparison in found]),
        np.array([[(s.onsets(n * _ROWS, (n + 1) * _ROWS) ** 2).sum() for s in (reference, own)] for n in numbers]),
        np.isin(numbers, beside),
        (_running(spans[0], numbers) + _running(spans[1], numbers) - 1).clip(0),
    )
