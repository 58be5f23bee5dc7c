"""The blocks of a followed lag, a few at a time. Lags are in samples, with the drift taken out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .blocks import BLOCK, ECHO, Block
from .rises import RATE
from .sketch import Sketch, Sound
from .tracking import Track

MS = RATE / 1000
_BLOCKS = 2
"""The fewest that can be checked against each other."""
_STEADY = 10 * MS
_SHARE = 0.06
"""A voice with less of the passages than this is not considered."""


@dataclass
class Passage:
    blocks: np.ndarray
    lag: float
    evidence: float
    wave_z: float
    clock: float = 0.0
    """The part of the lag that is due to the recorders."""
    step: float = 0.0
    """By how much that jumps just before this passage."""
    voice: int = 0
    """The number of the first passage with the same echo pattern."""
    guessed: float = 0.0
    """A jump of the lag just before it that may be a step or a change of talker: no pattern tells which."""

    @property
    def place(self) -> float:
        """The part of the lag that is due to where the sound is made."""
        return self.lag - self.clock


def talkers_apart(passages: Sequence[Passage]) -> float:
    """The range of the places of the voices."""
    voices: dict[int, list[float]] = {}
    for passage in passages:
        voices.setdefault(passage.voice, []).append(passage.place)
    places = [float(np.median(own)) for own in voices.values() if len(own) > max(_SHARE * len(passages), 1)]
    return float(np.ptp(places or [0.0]))


def drifted(blocks: np.ndarray, drift: float) -> np.ndarray:
    """What the drift has added to the lag by the middle of each block."""
    return drift * (blocks + 0.5) * BLOCK


def divide(groups: Sequence[np.ndarray], track: Track, drift: float) -> Iterator[Passage]:
    for blocks in groups:
        lags, first = track.lags[blocks] - drifted(blocks, drift), 0
        for i in range(1, len(blocks) + 1):
            if (
                i in (len(blocks), first + _BLOCKS)
                or abs(lags[i] - lags[first]) > _STEADY
                or track.skipped[blocks[i] - 1]
            ):
                own = blocks[first:i]
                lag = float(lags[first + track.evidence[own].argmax()])
                yield Passage(own, lag, float(track.evidence[own].sum()), float(track.wave_z[own].max()))
                first = i


def halves(reference: Sound, sketch: Sketch, blocks: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """The summed echo spectra of the even and of the odd of some blocks, `(2, bins)`."""
    sums = np.zeros((2, ECHO + 1), complex)
    for i, (block, lag) in enumerate(zip(blocks.tolist(), lags.tolist(), strict=True)):
        sums[i % 2] += Block(sketch, block).echoes(reference, lag)
    return sums
