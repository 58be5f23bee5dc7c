"""Hears where a talker's direct sound lies between pairs of placed recordings: in all, and two seconds at a time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np

from ...common.maps import Map
from .attacks import HOP, Attacks, weights
from .blocks import BLOCK, ECHO, evenly, middle, spans_in_blocks
from .direct_lag import CELL_LAGS, DirectLag, whitened
from .overlay import Member, Overlay
from .passages import MS

Pair: TypeAlias = tuple[int, int]

TOGETHER, PADDED = 2, BLOCK + 2 * ECHO
"""Blocks in a glimpse, and the length at which they are transformed."""
WIDE = 1280
"""Correlations with the first recording are kept for so many samples either way, so that they can be shifted."""
_GLIMPSES = 32
"""So many are taken of each recording, evenly spread."""
_PARTNERS = 4
"""Each recording is compared with so many of the first that run with it, so that time stays linear in their number."""
_AT_ONCE = 8
"""Blocks. More would leave the processor's cache."""
_RADIANS = 2 * np.pi * np.fft.rfftfreq(PADDED).astype(np.float32)


class Glimpses(NamedTuple):
    """Where the direct sound lies in one recording against another, two seconds at a time."""

    blocks: np.ndarray
    """Their numbers on the time line."""
    correlations: np.ndarray
    """Of the attacks in each block, with lag 0 in the middle."""
    chances: np.ndarray
    """`(glimpses, lags)`."""
    overall: np.ndarray
    """The chances from all the glimpses together, as if the talker stayed put."""
    moved: float = 0.0
    """By how many samples the recording has been moved to the front since."""

    @property
    def starts(self) -> np.ndarray:
        """The first block of each glimpse."""
        return np.unique(self.blocks // TOGETHER) * TOGETHER

    @property
    def lags_ms(self) -> np.ndarray:
        return (CELL_LAGS - self.moved) / MS


class Arrival(NamedTuple):
    """Of the second recording of a pair, against the first."""

    glimpses: Glimpses
    sizes: np.ndarray
    """Their correlation from `-ECHO` on, in standard deviations and without its sign."""


def _blocks(members: Sequence[Member]) -> list[np.ndarray]:
    """For each member, the blocks of the time line in which it is heard. All that run in a block are heard in it."""
    spans = [spans_in_blocks(knots) for _, knots in members]
    runs = [np.unique(np.concatenate([np.arange(round(a), round(b)) for a, b in own])) for own in spans]
    numbers, counts = np.unique(np.concatenate(runs), return_counts=True)
    shared, chosen = [np.intersect1d(own, numbers[counts > 1]) for own in runs], np.zeros(0, int)
    for own in sorted((np.unique(own // TOGETHER) for own in shared), key=len):
        left = np.setdiff1d(own, chosen)
        if len(left) and (wanted := _GLIMPSES - len(own) + len(left)) > 0:
            chosen = np.union1d(chosen, evenly(left, wanted))
    return [own[np.isin(own // TOGETHER, chosen)] for own in shared]


def _filled(wave: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    """With a mirror image in each gap. The sound after a silent one would be taken for a sharp attack."""
    there, gaps = np.flatnonzero(recorded), np.flatnonzero(~recorded)
    if len(there) and len(gaps):
        nearest = there[np.rint(np.interp(gaps, there, np.arange(len(there)))).astype(int)]
        wave[gaps] = wave.take(2 * nearest - gaps, mode="clip")
    return wave


def _read(member: Member, blocks: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """A few blocks at a time: their samples, which of those were recorded, and by what fraction each is late."""
    sound = Overlay([member])
    for first in range(0, len(blocks), _AT_ONCE):
        starts = (blocks[first : first + _AT_ONCE] * BLOCK).tolist()
        recorded = np.stack([sound.recorded(start, start + BLOCK) for start in starts])
        waves = np.stack([sound.wave(start, start + BLOCK, plain=True) for start in starts])
        yield waves, recorded, np.array([sound.rounding(start + BLOCK // 2) for start in starts], np.float32)


def _spectra(attacks: Attacks, read: tuple[np.ndarray, ...]) -> np.ndarray:
    waves, recorded, late = read
    found = attacks(np.stack(list(map(_filled, waves, recorded)))) * recorded[:, HOP // 2 : -HOP // 2]
    turns = np.outer(late, _RADIANS)
    return np.fft.rfft(found, PADDED, norm="ortho") * (np.cos(turns) + 1j * np.sin(turns))


def glimpses_of(direct_lag: DirectLag, blocks: np.ndarray, correlations: np.ndarray) -> Glimpses:
    sums = np.add.reduceat(middle(correlations, ECHO), np.unique(blocks // TOGETHER, return_index=True)[1])
    chances = np.exp(direct_lag(np.vstack([sums, sums.sum(axis=0)])))
    return Glimpses(blocks, correlations, chances[:-1], chances[-1])


def _arrival(direct_lag: DirectLag, spectra: dict[int, np.ndarray], reach: int) -> Arrival:
    """From each block's cross-spectrum."""
    correlations = np.fft.irfft(list(spectra.values()))[:, np.arange(-reach, reach)] * PADDED
    sizes = np.abs(whitened(middle(correlations, ECHO).sum(axis=0)))
    glimpses = glimpses_of(direct_lag, np.array(list(spectra)), correlations)
    return Arrival(glimpses, sizes / (np.sqrt(np.mean(sizes**2)) + 1e-30))


def hear_pairs(members: Sequence[Member], each: Map = map) -> Iterator[tuple[Pair, Arrival]]:
    """The networks run in `each`, which may be a thread pool's. The sketches share files, and are read outside it."""
    attacks, direct_lag = Attacks(weights()), DirectLag(weights())
    partners: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
    for b, (member, blocks) in enumerate(zip(members, _blocks(members), strict=True)):
        crosses: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
        spectra = chain.from_iterable(each(partial(_spectra, attacks), _read(member, blocks)))
        for block, spectrum in zip(blocks.tolist(), spectra, strict=True):
            if not spectrum.any():
                continue
            for a, other in partners[block].items():
                crosses[a][block] = spectrum * other
            if len(partners[block]) < _PARTNERS:
                partners[block][b] = spectrum.conj()
        arrivals = each(lambda cross: _arrival(direct_lag, cross[1], ECHO if cross[0] else WIDE), crosses.items())
        yield from zip([(a, b) for a in crosses], arrivals, strict=True)
