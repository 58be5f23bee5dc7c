"""Tells a dropout, which cuts into speech, from a noise gate, which shuts on the floor. Both leave flat stretches."""

import math
from dataclasses import dataclass

import numpy as np

SHORTEST_GAP_S = 0.004
_LONGEST_GAP_S = 1.0
"""A longer gap is a mute button, or a caller who listens."""
_EDGE_S = 0.024
"""The level before a gap is measured over this much, a few periods of a low voice."""
_HISTORY_WINDOWS = 96
"""3 s."""
_LULL_WINDOWS = 14
"""0.45 s, which is longer than a gate holds."""


@dataclass
class _Gap:
    start: int
    end: int
    cuts_in: bool


class DropoutFinder:
    """Takes whole windows of raw samples. Positions count samples from the first."""

    def __init__(self, rate: float, window: int) -> None:
        self._window, self._longest = window, rate * _LONGEST_GAP_S
        self.shortest, self._edge = math.ceil(rate * SHORTEST_GAP_S), math.ceil(rate * _EDGE_S)
        self._powers = np.zeros(_HISTORY_WINDOWS + 1)  # a gap may have begun in the last of them
        self._gap: _Gap | None = None
        """A gap that began abruptly, and whose end has not been heard yet."""

    @property
    def waiting(self) -> bool:
        return self._gap is not None

    def remember(self, windows: np.ndarray) -> None:
        """Call with all windows, after any `find` among them."""
        self._powers = self._with(windows[-len(self._powers) :])[-len(self._powers) :]

    def _with(self, windows: np.ndarray) -> np.ndarray:
        some = windows[:, :: max(self._window // 64, 1)]
        some = some - some[:, :1]  # which makes a flat window exactly 0, whatever its DC
        return np.concatenate([self._powers, np.vecdot(some, some) / some.shape[1] - some.mean(axis=1) ** 2])

    def find(self, signal: np.ndarray, repeated: np.ndarray, first: int) -> list[int]:
        """The windows in which a dropout proved to have ended.

        `signal` starts at position `first`, with one window that was seen before; `repeated` compares its neighbours.
        """
        edges = np.flatnonzero(np.diff(repeated, prepend=False, append=False)).reshape(-1, 2)
        long = edges[:, 1] - edges[:, 0] >= self.shortest
        # A stretch that goes on from the old window may have only its last few samples here.
        edges = edges[(edges[:, 1] >= self._window - 1) & (long | (edges[:, 0] < self._window))]
        powers, found = self._with(signal[self._window :].reshape(-1, self._window)), []
        for start, end in edges.tolist():
            if self._gap is not None and first + start < self._gap.end:
                self._gap.end = first + end
                continue
            found += self._ended(first + len(signal))
            if start >= self._edge and end - start >= self.shortest and self._is_abrupt(signal, repeated, start):
                recent = powers[start // self._window :][:_HISTORY_WINDOWS]
                self._gap = _Gap(first + start, first + end, _cuts_in(signal[start - self._edge : start], recent))
        return found + self._ended(first + len(signal))

    def _is_abrupt(self, signal: np.ndarray, repeated: np.ndarray, start: int) -> bool:
        """Not a clipped peak, not the coarse steps of a very quiet signal, and not the end of a fade."""
        before = signal[start - self.shortest : start]
        if signal[start] != 0 and not before.min() < signal[start] < before.max():
            return False
        distance = np.abs(before - signal[start])
        faded = distance[-max(self.shortest // 8, 2) :].max() < 0.2 * distance.max()
        return not faded and int(repeated[start - self.shortest : start].sum()) < self.shortest / 4

    def _ended(self, heard: int) -> list[int]:
        gap = self._gap
        if gap is None or gap.end + 1 >= heard:
            return []
        self._gap = None
        return [(gap.end + 1) // self._window] if gap.cuts_in and gap.end - gap.start < self._longest else []


def _cuts_in(before: np.ndarray, recent: np.ndarray) -> bool:
    """Whether no gate could have shut on these samples, given the power of the windows that came before.

    A gate that shuts on a level shuts whenever the sound stays under that level. So it is no gate if a quieter
    lull has just gone through whole, or if the level is a loud one.
    """
    power, heard = float(before.var()), recent[recent > 0]
    lulls = np.lib.stride_tricks.sliding_window_view(np.where(recent > 0, recent, np.inf), _LULL_WINDOWS).mean(axis=1)
    return len(heard) >= _LULL_WINDOWS and power > min(1.1 * float(lulls.min()), 3 * float(heard.mean()))
