"""Audio to rank, wherever it comes from, and where it lies on the grid."""

import bisect
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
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
