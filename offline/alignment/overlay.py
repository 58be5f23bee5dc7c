"""The recordings that are placed so far, as one sound on a time line that has everything any of them has."""

import bisect
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .knots import running
from .rises import BANDS, RATE, ROW
from .sketch import Sketch

Member: TypeAlias = tuple[Sketch, np.ndarray]
"""A placed recording, and its knots on the time line."""


class _Part(NamedTuple):
    """In samples: sample t of the time line is `offset + scale * t` of the sketch."""

    start: int
    end: int
    sketch: Sketch
    offset: float
    scale: float

    @property
    def is_shifted(self) -> bool:
        """Whether it keeps the time line's rate. Its samples are then taken as they are, at the nearest offset."""
        return abs(self.scale - 1) < 1e-9

    def onsets(self, first: int, end: int) -> np.ndarray:
        """For rows of the time line, the nearest of the sketch."""
        low, high = (round(self.offset / ROW + self.scale * row) for row in (first, end - 1))
        found = self.sketch.onsets(low, high + 1)
        if len(found) == end - first:
            return found
        return found.take(np.rint(self.offset / ROW + self.scale * np.arange(first, end)).astype(int) - low, 0)


class Overlay:
    """At each moment, the first of the sketches that was recording. Their knots are (time line, own time)."""

    def __init__(self, members: Sequence[Member]) -> None:
        self._parts: list[_Part] = []
        for sketch, knots in members:
            for i in np.flatnonzero(running(knots)):
                (start, own_start), (end, own_end) = (knots[i : i + 2] * RATE).tolist()
                scale = (own_end - own_start) / (end - start)
                self._fill(_Part(round(start), round(end), sketch, own_start - scale * start, scale))
        self.first_row, self.end_row = self._parts[0].start // ROW, self._parts[-1].end // ROW

    def _fill(self, part: _Part) -> None:
        taken = list(self._between(part.start, part.end))
        starts, ends = [part.start, *(p.end for p in taken)], [*(p.start for p in taken), part.end]
        for start, end in zip(starts, ends, strict=True):
            if end > start:
                bisect.insort(self._parts, part._replace(start=start, end=end), key=lambda p: p.start)

    def _between(self, start: int, end: int) -> Iterator[_Part]:
        for i in range(bisect.bisect_right(self._parts, start, key=lambda p: p.end), len(self._parts)):
            if self._parts[i].start >= end:
                return
            yield self._parts[i]

    def wave(self, start: int, end: int, plain: bool = False) -> np.ndarray:
        wave = np.zeros(end - start, np.float32)
        for part in self._between(start, end):
            first, last = max(start, part.start), min(end, part.end)
            if part.is_shifted:
                found = part.sketch.wave(first + round(part.offset), last + round(part.offset), plain)
            else:
                places = part.offset + part.scale * np.arange(first, last)
                low, high = math.floor(places[0]), math.ceil(places[-1]) + 1
                found = np.interp(places, np.arange(low, high), part.sketch.wave(low, high, plain))
            wave[first - start : last - start] = found
        return wave

    def recorded(self, start: int, end: int) -> np.ndarray:
        """For each sample, whether any of the sketches has it."""
        recorded = np.zeros(end - start, bool)
        for part in self._between(start, end):
            recorded[max(part.start - start, 0) : part.end - start] = True
        return recorded

    def rounding(self, sample: int) -> float:
        """By what fraction of a sample `wave` is late there."""
        return sum(part.offset - round(part.offset) for part in self._between(sample, sample + 1) if part.is_shifted)

    def onsets(self, start: int, end: int) -> np.ndarray:
        onsets = np.zeros((end - start, BANDS), np.float32)
        for part in self._between(start * ROW, end * ROW):
            first, last = max(start, part.start // ROW), min(end, part.end // ROW)
            if first < last:
                onsets[first - start : last - start] = part.onsets(first, last)
        return onsets
