"""Draws how a placed recording compares with the first: maps with a row for each block and a column for each lag."""

from typing import NamedTuple

import numpy as np

from .agreement import LAGS_MS, Agreement
from .arrival import TOGETHER, Glimpses
from .blocks import BLOCK, CELL, ECHO, middle
from .direct_lag import whitened
from .passages import MS
from .rises import RATE

CELLS = 2 * ECHO // CELL
CELLS_MS = middle(LAGS_MS, CELLS // 2)
"""The lags of the columns, positive where the recording is late."""
MAPS, SIGNS = 7, 6
_SHARED, _FEWEST = 0.3, 3
"""It takes so many blocks, in this share of which both recordings run."""
_PAUSE_S = 0.9
"""After a longer gap, a piece had to be searched for afresh."""


class LagMaps(NamedTuple):
    """Each value is scaled to lie within a few units of 0, for the network of risk.py."""

    heard: Agreement
    """The blocks that are drawn."""
    maps: np.ndarray
    """`(MAPS, blocks, CELLS)`."""
    signs: np.ndarray
    """`(SIGNS, blocks)`: what holds at every lag."""


def _standardised(rows: np.ndarray) -> np.ndarray:
    return rows / (np.sqrt(np.vecdot(rows, rows) / rows.shape[1])[:, None] + np.float32(1e-20))


def _scaled(deviations: np.ndarray) -> np.ndarray:
    return 2 * np.arcsinh(deviations / 2) - 1.5


def _peaks(rows: np.ndarray) -> np.ndarray:
    return _scaled(np.ascontiguousarray(rows.reshape(len(rows), CELLS, CELL).T).max(axis=0).T)


def _shifts(patterns: np.ndarray) -> np.ndarray:
    """By which lags each block's echo pattern lies after that of all the others. A missed step moves all the echoes."""
    spectra = np.fft.rfft(patterns.clip(-3, 3), 3 * ECHO, norm="ortho")
    likeness = np.fft.irfft(spectra * (spectra.sum(axis=0) - spectra).conj(), norm="ortho")
    return _peaks(_standardised(likeness[:, np.arange(-ECHO, ECHO)]))


def _odds(chances: np.ndarray, lags_ms: np.ndarray) -> np.ndarray:
    """From chances at other lags."""
    in_cell = np.abs(np.subtract.outer(lags_ms, CELLS_MS)) < CELL / MS / 2
    return np.log(CELLS * chances @ in_cell + 0.02) / 2


def _signs(heard: Agreement, attacks: np.ndarray, both: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    gaps_s = np.array([own[i : i + 2, 0] for own in both for i in np.flatnonzero(np.diff(own[:, 1]) <= 0)])
    longest_s = np.diff(gaps_s).max(initial=0)
    from_step = np.abs(heard.numbers[:, None] + 0.5 - gaps_s.ravel() * RATE / BLOCK).min(axis=1, initial=np.inf)
    power = 0.2 * np.log(np.mean(attacks**2, axis=1) + 1e-6)
    own = heard.liveliness.clip(0, 2) - 0.7, power - np.median(power), np.exp(-from_step / 2), heard.with_first - 1
    return np.array(np.broadcast_arrays(*own, longest_s > 0, longest_s > _PAUSE_S))


def draw(heard: Agreement, glimpses: Glimpses, knots: np.ndarray, first: np.ndarray) -> LagMaps | None:
    """None if the two share too little."""
    heard = heard.only((heard.with_first > _SHARED) & np.isin(heard.numbers, glimpses.blocks))
    if len(heard.numbers) < _FEWEST:
        return None
    attacks = glimpses.correlations[np.searchsorted(glimpses.blocks, heard.numbers)]
    attacks = middle(np.roll(attacks, -round(glimpses.moved), axis=1), ECHO)
    # An agreement's lags have the other sign.
    waves = middle(heard.waves, ECHO)[:, ::-1]
    wave_z, onset_z = (middle(own, CELLS // 2)[:, ::-1] for own in (heard.wave_z, heard.onset_z))
    patterns = [_standardised(whitened(own)) for own in (attacks, waves)]
    chances = glimpses.chances[np.searchsorted(glimpses.starts, heard.numbers // TOGETHER * TOGETHER)]
    odds = (_odds(own, glimpses.lags_ms) for own in (chances, glimpses.overall))
    maps = _peaks(np.abs(patterns[0])), *odds, _scaled(wave_z), np.arcsinh(onset_z / 2), *map(_shifts, patterns)
    signs = _signs(heard, attacks, (knots, first))
    return LagMaps(heard, np.array(np.broadcast_arrays(*maps), np.float32), signs.astype(np.float32))
