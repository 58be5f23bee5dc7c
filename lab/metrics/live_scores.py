"""How intelligible a live output is, once its filters have had time to settle."""

from collections.abc import Sequence

import numpy as np

from ...common.grid import HOP, HOP_S, Seconds
from .mix_scores import TurnScorer

_SETTLING_S = 10.0
_UNHEARD_S = 1.5
"""The end of a run, which a listener has not put out yet."""


class LiveScorer:
    """From 10 s on, or from the middle of a run that is shorter than 20 s."""

    def __init__(self, voices: Sequence[np.ndarray], talking: np.ndarray, duration_s: Seconds) -> None:
        first = round(min(_SETTLING_S, duration_s / 2) / HOP_S)
        end = max(min(round((duration_s - _UNHEARD_S) / HOP_S), len(talking)), first)
        self.samples = slice(first * HOP, (end + 1) * HOP)
        is_long = end - first > 1 / HOP_S
        self._scorer = TurnScorer([voice[self.samples] for voice in voices], talking[first:end]) if is_long else None

    def __call__(self, signal: np.ndarray) -> float | None:
        """The mean ESTOI of the turns where they are spoken alone, or None if there is no such turn."""
        scores = self._scorer(np.nan_to_num(signal[self.samples]))["alone"] if self._scorer else []
        return float(np.mean(scores)) if scores else None

    def of_the_best(self, audio: np.ndarray) -> float | None:
        """That of the best one of `(samples, microphones)`, chosen with hindsight."""
        return max((score for signal in audio.T if (score := self(signal)) is not None), default=None)
