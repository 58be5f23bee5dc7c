"""Audio to rank, wherever it comes from, and where it lies on the grid."""

import bisect
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...common.audio_io.audiofile import check_rate
from ...common.errors import MicscoutError
from ...common.grid import Seconds
from ...node.clock.cutter import Timeline
from .time_map import TimeMap


class Span(NamedTuple):
    """Grid times between which a recording runs without a step, and at one rate."""

    start_s: Seconds
    end_s: Seconds
    timeline: Timeline


def _columns(chunks: Callable[[int], Iterator[np.ndarray]], channels: list[int], samples: int) -> Iterator[np.ndarray]:
    """Copies, so that the other channels are not kept in memory."""
    return (chunk.take(channels, axis=1) for chunk in chunks(samples))


@dataclass
class Recording:
    """Channels that share a clock."""

    source: str
    """The file's path, or the array's name, for messages."""
    names: list[str]
    rate: float
    duration_s: Seconds
    """What the file says, which may be 0 or wrong, until it has been read to its end."""
    chunks: Callable[[int], Iterator[np.ndarray]]
    """Reads from the start, so many samples at a time, as float32 `(samples, channels)`."""
    warnings: list[str] = field(default_factory=list)
    time_map: TimeMap = field(default_factory=TimeMap)
    """From the grid's time to its own, which stands still where the recorder was paused or lost samples."""
    labels: list[str] | None = None
    """What the recorder calls each channel, where it says."""
    subtype: str = "FLOAT"
    """libsndfile's name for the narrowest of PCM_16, PCM_24, PCM_32 and FLOAT that holds the samples."""
    stamp_s: Seconds | None = None
    """The recorder's own time of the first sample, in seconds since midnight, where it says."""
    array: np.ndarray | None = field(default=None, repr=False)
    """The samples as they were given, if it is no file."""
    day: str = ""
    """The recorder's own date, as YYYYMMDD, where it says."""
    stem: str = ""
    """What its channels' names have in common, if it is a file."""
    guides: frozenset[str] = frozenset()
    """The names of the channels that hold the sum of others. They place the rest, and are heard only as stand-ins."""
    room: int = 0
    """Recordings with different numbers hear each other only over a line, as in a call."""
    taken_from: "tuple[Recording, list[int]] | None" = field(default=None, repr=False)
    """If it is only some of a file's channels: the whole file, and their numbers there."""

    @property
    def is_guide(self) -> bool:
        return self.guides.issuperset(self.names)

    @property
    def columns(self) -> list[int]:
        """The numbers of its channels in its file."""
        return self.taken_from[1] if self.taken_from else list(range(len(self.names)))

    @property
    def whole(self) -> "Recording":
        """Its file, with the channels that are no microphones too."""
        return self.taken_from[0] if self.taken_from else self

    def part(self, channels: Sequence[int]) -> "Recording":
        """Some of its channels, as a recording that can have a place of its own. They share their warnings."""
        columns = [self.columns[i] for i in channels]
        is_all = columns == self.whole.columns
        return replace(
            self,
            names=[self.names[i] for i in channels],
            labels=self.labels and [self.labels[i] for i in channels],
            chunks=self.whole.chunks if is_all else partial(_columns, self.whole.chunks, columns),
            taken_from=(self.whole, columns),
        )

    def spans(self, from_s: Seconds, to_s: Seconds) -> list[Span]:
        """Those that reach between two grid times. The recording's first and last go on for ever."""
        knots = self.time_map.knots
        last = len(knots) - 2
        low, high = (bisect.bisect_right(knots[:, 0], time_s, 1, last + 1) - 1 for time_s in (from_s, to_s))
        spans = []
        for i in range(low, high + 1):
            (grid_a, own_a), (grid_b, own_b) = knots[i : i + 2].tolist()
            if own_b > own_a:
                scale = (own_b - own_a) / (grid_b - grid_a)
                timeline = Timeline(own_a - scale * grid_a, scale)
                spans.append(Span(grid_a if i else -math.inf, grid_b if i < last else math.inf, timeline))
        return spans

    def add_warnings(self, found: Iterable[str]) -> None:
        """Those that a copy of it has gathered in another process."""
        self.warnings += [warning for warning in found if warning not in self.warnings]

    def own_s(self, grid_s: Seconds) -> Seconds:
        """The time in this recording at a grid time. It stands still in a pause."""
        for _, _, (offset_s, scale) in self.spans(grid_s, grid_s):
            return offset_s + scale * grid_s
        return float(np.interp(grid_s, *self.time_map.knots.T))

    @property
    def start_s(self) -> Seconds:
        """The grid time at which it starts."""
        offset_s, scale = self.spans(-math.inf, -math.inf)[0].timeline
        return -offset_s / scale

    @property
    def end_s(self) -> Seconds:
        """The grid time at which it ends."""
        offset_s, scale = self.spans(math.inf, math.inf)[0].timeline
        return (self.duration_s - offset_s) / scale

    @classmethod
    def from_array(cls, audio: np.ndarray, rate: float, names: Sequence[str]) -> "Recording":
        """`(samples, channels)` of floats, or of integers, which are scaled to full scale."""
        check_rate(rate, "the audio")
        if audio.dtype.kind not in "fiu":
            raise MicscoutError(f"audio must be real numbers, not {audio.dtype}")
        full_scale = 1 if audio.dtype.kind == "f" else 2 ** (8 * min(audio.dtype.itemsize, 4) - 1)

        def chunks(samples: int) -> Iterator[np.ndarray]:
            for start in range(0, len(audio), samples):
                with np.errstate(over="ignore"):
                    chunk = audio[start : start + samples].astype(np.float32, copy=False)
                yield chunk if full_scale == 1 else chunk / full_scale - (audio.dtype.kind == "u")

        narrow = audio.dtype.kind != "f" and audio.dtype.itemsize <= 2
        subtype = "PCM_16" if narrow else "PCM_32" if audio.dtype == np.int32 else "FLOAT"
        return cls(names[0], list(names), rate, len(audio) / rate, chunks, subtype=subtype, array=audio)
