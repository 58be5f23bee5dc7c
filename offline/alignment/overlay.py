"""The reference that a recording is matched against: those that are placed so far, as one sound."""

import bisect
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..reading.time_map import TimeMap
from .onset_weighting import BANDS, RATE, ROW
from .sketch import Sketch


class _Part(NamedTuple):
    """In samples: from `start` to `end`, sample t of the time line is `offset + scale * t` of the sketch."""

    start: int
    end: int
    sketch: Sketch
    offset: float
    scale: float


class Overlay:
    """At each moment of the time line, the first of the sketches that was recording, or else 0."""

    def __init__(self, placed: Sequence[tuple[Sketch, TimeMap]]) -> None:
        self.front = placed[0][0]
        self._parts: list[_Part] = []
        for sketch, time_map in placed:
            for i in np.flatnonzero(time_map.running):
                (start, own_start), (end, own_end) = (time_map.knots[i : i + 2] * RATE).tolist()
                scale = (own_end - own_start) / (end - start)
                self._fill(_Part(round(start), round(end), sketch, own_start - scale * start, scale))
        self.first_row, self.end_row = self._parts[0].start // ROW, self._parts[-1].end // ROW

    def _fill(self, part: _Part) -> None:
        taken = list(self._between(part.start, part.end))
        for start, end in zip(
            [part.start, *(p.end for p in taken)], [*(p.start for p in taken), part.end], strict=True
        ):
            if end > start:
                bisect.insort(self._parts, part._replace(start=start, end=end), key=lambda p: p.start)

    def _between(self, start: int, end: int) -> Iterator[_Part]:
        for i in range(bisect.bisect_right(self._parts, start, key=lambda p: p.end), len(self._parts)):
            if self._parts[i].start >= end:
                return
            yield self._parts[i]

    def has_front(self, start: int, end: int) -> bool:
        """Whether the first of the sketches was recording for all these samples."""
        parts = list(self._between(start, end))
        return sum(min(p.end, end) - max(p.start, start) for p in parts if p.sketch is self.front) == end - start

    def wave(self, start: int, end: int) -> np.ndarray:
        wave = np.zeros(end - start, np.float32)
        for part in self._between(start, end):
            first, last = max(start, part.start), min(end, part.end)
            if abs(part.scale - 1) < 1e-9:
                wave[first - start : last - start] = part.sketch.wave(
                    first + round(part.offset), last + round(part.offset)
                )
            else:
                places = part.offset + part.scale * np.arange(first, last)
                low, high = math.floor(places[0]), math.ceil(places[-1]) + 1
                wave[first - start : last - start] = np.interp(
                    places, np.arange(low, high), part.sketch.wave(low, high)
                )
        return wave

    def _rows(self, read: Callable[[Sketch, int, int], np.ndarray], values: np.ndarray, start_row: int) -> np.ndarray:
        """Fills `values` with the nearest rows of the sketches."""
        for part in self._between(start_row * ROW, (start_row + len(values)) * ROW):
            first, last = max(start_row, part.start // ROW), min(start_row + len(values), part.end // ROW)
            if first < last:
                rows = np.rint(part.offset / ROW + part.scale * np.arange(first, last)).astype(int)
                values[first - start_row : last - start_row] = read(part.sketch, rows[0], rows[-1] + 1)[rows - rows[0]]
        return values

    def onsets(self, start_row: int, end_row: int) -> np.ndarray:
        return self._rows(Sketch.onsets, np.zeros((end_row - start_row, BANDS), np.float32), start_row)

    def levels_db(self, start_row: int, end_row: int) -> np.ndarray:
        return self._rows(Sketch.levels_db, np.zeros(end_row - start_row, np.float32), start_row)
