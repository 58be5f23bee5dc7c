"""A last check of a finished placement, which knows nothing of how it was found: does each second agree where it lies?

Each finding is the rest of a sentence that starts with the recording's name.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .blocks import BLOCK, CELL, REACH, Block, evenly
from .knots import stretches
from .overlay import Overlay
from .passages import MS
from .rises import RATE, ROW
from .sketch import Sketch, Sound

_LAGS_MS = (np.arange(-REACH, REACH, CELL) + CELL / 2) / MS
_HERE, _ELSEWHERE = np.abs(_LAGS_MS) <= 20, np.abs(_LAGS_MS) > 24
_IN_ROOM = np.abs(_LAGS_MS) < 70
_BLOCKS, _BESIDE = 64, 4
"""So many blocks are heard, evenly spread, and so many on either side of each step and end as well."""
_SHOWN, _PLAIN = 4.5, 12.0
"""The evidence with which a block confirms its place, and with which another lag beside it is only an echo."""
_ALONE, _TWICE = 6.0, 3.0
"""By how much another lag must win in one block beside a step or an end, or in each of two blocks in a row."""
_LIVELY = 0.3
"""A block with this share of the usual onsets in both sounds should confirm its place."""
_UNLIKELY = 0.03
"""A run of blocks that do not is remarked on when it has less chance than this."""
_BRIEF_S = 1.5
"""A piece that is shorter than this holds too little sound to tell where it belongs."""
_ENOUGH = 10
"""Blocks that it takes to tell a second sound from chance."""
_RIVAL, _SHARE = 0.9, 0.2
"""A second sound counts if it is this strong against the first, or is the stronger in this share of the blocks."""


class _Hearing(NamedTuple):
    """A row for each block of the time line that was heard."""

    numbers: np.ndarray
    evidence: np.ndarray
    wave_z: np.ndarray
    """Both have a column for each of `_LAGS_MS`."""
    lively: np.ndarray
    at_edge: np.ndarray
    """Whether it lies beside a step or an end."""

    @property
    def here(self) -> np.ndarray:
        return self.evidence[:, _HERE].max(axis=1)

    @property
    def wins(self) -> np.ndarray:
        """By how much each lag that is too far off, give or take a cell, beats the block's place."""
        widened = np.max([np.roll(self.evidence, by, axis=1) for by in (-1, 0, 1)], axis=0)
        return (widened - self.here[:, None]) * _ELSEWHERE


def _hear(reference: Sound, own: Sound, edges_s: np.ndarray) -> _Hearing | None:
    rows = BLOCK // ROW
    first, end = max(reference.first_row, own.first_row) // rows, -(-min(reference.end_row, own.end_row) // rows)
    if end - first < _BESIDE:
        return None
    edges = np.unique(np.append(edges_s * RATE // BLOCK, [first, end - 1]).astype(int))
    beside = np.add.outer(evenly(edges, _BLOCKS), np.arange(-_BESIDE, _BESIDE + 1))
    numbers = np.union1d(evenly(np.arange(first, end), _BLOCKS), beside.clip(first, end - 1))
    found = [Block(own, number).compare(reference, 0) for number in numbers.tolist()]
    energies = np.array([[(s.onsets(n * rows, (n + 1) * rows) ** 2).sum() for s in (reference, own)] for n in numbers])
    lively = (energies > _LIVELY * np.median(energies, axis=0)).all(axis=1)
    evidence, wave_z = np.array([c.evidence() for c in found]), np.array([c.wave_z for c in found])
    return _Hearing(numbers, evidence, wave_z, lively, np.isin(numbers, beside))


def _stretch(numbers: np.ndarray, knots: np.ndarray) -> str:
    start_s, end_s = np.interp(np.array([numbers[0], numbers[-1] + 1]) * BLOCK / RATE, *knots.T)
    return f"from {np.floor(start_s):.0f} to {np.ceil(end_s):.0f} s of its own time"


def _shift(lag_ms: float) -> str:
    return f"{abs(lag_ms):.0f} ms {'later' if lag_ms > 0 else 'earlier'}"


def _contradicted(heard: _Hearing, knots: np.ndarray) -> Iterator[str]:
    """Two blocks in a row that fit better at the same other lag."""
    wins = heard.wins * (heard.here < _PLAIN)[:, None]
    twice = np.minimum(wins[:-1], wins[1:]) * (np.diff(heard.numbers) == 1)[:, None]
    if twice.max() > _TWICE:
        i, cell = divmod(int(twice.argmax()), len(_LAGS_MS))
        where = _stretch(heard.numbers[i : i + 2], knots)
        yield f"fits better {_shift(_LAGS_MS[cell])} {where}, and may be misplaced there"


def _unmatched(heard: _Hearing, knots: np.ndarray) -> Iterator[str]:
    """Runs of blocks beside a step or an end in which both have sound, but not the same, or that fit elsewhere.

    Far from any step, such a run is more likely a noise beside one microphone.
    """
    shown = heard.here >= _SHOWN
    elsewhere = heard.wins.max(axis=1) > _ALONE
    chance = ((heard.lively & ~shown).sum() + 1) / (heard.lively.sum() + 2)
    missed = (heard.lively | elsewhere) & ~shown & heard.at_edge
    for run in np.split(np.arange(len(shown)), np.flatnonzero(shown | ~heard.at_edge)):
        run = run[missed[run]]
        if elsewhere[run].any() or chance ** (len(run) - 1) < _UNLIKELY:
            yield f"does not match the rest {_stretch(heard.numbers[run], knots)}, and may be misplaced there"


def _second_sound(heard: _Hearing, first: np.ndarray) -> Iterator[str]:
    """A lag that shows all along, too far from the chosen one. It may be the talker's, and the chosen one music's."""
    # The lag differs from one partner to the next, so the first alone is heard if that is enough.
    ends_s = np.ravel([part[[0, -1], 0] for part in stretches(first)])
    shared = np.searchsorted(ends_s, (heard.numbers + 0.5) * BLOCK / RATE) % 2 == 1
    shared |= shared.sum() < _ENOUGH
    if np.median(heard.here[shared]) >= _PLAIN:
        return
    evidence, strength = heard.evidence[shared], (heard.wave_z[shared].clip(0, 6) ** 2).mean(axis=0)
    strength -= np.median(strength)
    best_ms = _LAGS_MS[evidence.argmax(axis=1)][evidence.max(axis=1) > _SHOWN]
    for side in (-1, 1):
        beyond = (side * _LAGS_MS > 20) & _IN_ROOM
        share = np.isin(best_ms, _LAGS_MS[beyond]).sum() / (len(best_ms) + 5)
        rivals = strength[beyond & _ELSEWHERE].max() > _RIVAL * strength[_HERE].max()
        if len(best_ms) >= _ENOUGH and (rivals or share > _SHARE):
            shift = _shift(_LAGS_MS[beyond][strength[beyond].argmax()])
            yield (f"shares a second sound that fits {shift}: if that is the talker, the offset is off by as much")


def _brief(knots: np.ndarray) -> Iterator[str]:
    for piece in stretches(knots)[1:-1]:
        if piece[-1, 1] - piece[0, 1] < _BRIEF_S:
            yield f"has two steps close together at {piece[0, 1]:.0f} s of its own time, and may be misplaced there"


def audit(member: tuple[Sketch, np.ndarray], others: Sequence[tuple[Sketch, np.ndarray]]) -> list[str]:
    """The first finding against a placed recording, if any. It is heard against the first of the others that runs."""
    knots, first = member[1], others[0][1]
    edges_s = np.ravel([part[[0, -1], 0] for own in (knots, first) for part in stretches(own)])
    if not (heard := _hear(Overlay(others), Overlay([member]), edges_s)):
        return []
    return [*_second_sound(heard, first), *_contradicted(heard, knots), *_unmatched(heard, knots), *_brief(knots)][:1]
