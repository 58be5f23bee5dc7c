"""How well a mix carries each turn of a conversation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.grid import HOP, HOP_S, split_blocks
from ...mixing.turns import bridged, runs
from ...scenarios import truth
from .intelligibility import Estoi

_LEAST_ALONE = round(0.3 / HOP_S)
"""Blocks. Less of a turn than a syllable or two has no level that a listener would notice."""


def block_powers(signal: np.ndarray) -> np.ndarray:
    return split_blocks(np.nan_to_num(signal)).var(axis=-1)


class _Turn(NamedTuple):
    talker: int
    samples: slice
    estoi: Estoi
    overlapped: np.ndarray
    """For each of ESTOI's segments, whether somebody else talks in its middle."""
    alone: np.ndarray
    """The blocks of the turn in which only its talker speaks."""


class TurnScorer:
    """A turn is a talker's speech between two pauses of over a second."""

    def __init__(self, voices: Sequence[np.ndarray], talking: np.ndarray) -> None:
        self._turns, self._talkers = list[_Turn](), len(voices)
        for talker, (voice, talks) in enumerate(zip(voices, talking.T, strict=True)):
            others = talking.sum(axis=1) > talks
            alone = truth.speaking(voice) & ~others
            for start, end in runs(bridged(talks, round(1 / HOP_S))):
                samples = slice(start * HOP, (end + 1) * HOP)
                estoi = Estoi(voice[samples])
                overlapped = others[(start + estoi.time_s / HOP_S - 1).astype(int).clip(start, end - 1)]
                self._turns.append(_Turn(talker, samples, estoi, overlapped, np.flatnonzero(alone[start:end])))

    def __call__(self, mix: np.ndarray) -> dict[str, list[float]]:
        """Each turn's ESTOI where it is `alone` and where it is `overlapped`, and its `level_db` where it is alone."""
        return self.of_each([mix] * self._talkers)

    def of_each(self, tracks: Sequence[np.ndarray]) -> dict[str, list[float]]:
        """The same, with a track for each talker."""
        scores: dict[str, list[float]] = {"alone": [], "overlapped": [], "level_db": []}
        for talker, samples, estoi, overlapped, alone in self._turns:
            mix = tracks[talker]
            segments = estoi(mix[samples])
            for key, chosen in (("alone", ~overlapped), ("overlapped", overlapped)):
                scores[key] += [float(segments[chosen].mean())] if chosen.any() else []
            if len(alone) >= _LEAST_ALONE:
                scores["level_db"].append(float(10 * np.log10(block_powers(mix[samples])[alone].mean() + 1e-20)))
        return scores
