"""`rank --segments`: the microphones for each turn of a diariser, from the estimates of a run."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...access_point.ranking.ranker import Ranking
from ...access_point.ranking.spans import SpanRanker
from ...common.errors import MicscoutError
from ...common.grid import HOP_S, Seconds, block_end_s
from ..reading.recording import Recording
from ..reading.segments import MAX_SEGMENTS, Segment, read_segments, segment_problem

MAX_UTILITIES = 2_000_000
"""Segments times microphones. Each takes some hundred bytes on its way to JSON."""


@dataclass(frozen=True)
class SegmentMicrophone:
    """One microphone's result for one segment.

    Attributes:
        name: The name of the microphone.
        utility: How well it hears the person whose turn the segment is. Higher is better.
    """

    name: str
    utility: float


@dataclass(frozen=True)
class RankedSegment:
    """The ranking for one of the segments that `rank` was given.

    Attributes:
        start_s: Where the segment starts, in seconds of the first file's time.
        end_s: Where the segment ends, in the same time.
        label: The label that was given for it, or an empty string.
        microphones: The microphones that were recording then, with the best first. The list is empty if no speech was
            recorded in the segment.
    """

    start_s: Seconds
    end_s: Seconds
    label: str
    microphones: list[SegmentMicrophone]

    @property
    def best(self) -> str | None:
        """The name of the best microphone for this segment, or None if it has no ranking."""
        return self.microphones[0].name if self.microphones else None


def as_segments(given: str | os.PathLike[str] | Iterable[Sequence[object]]) -> list[Segment]:
    """The segments of a file, or those that a program gives as `(start_s, end_s)` or `(start_s, end_s, label)`."""
    if isinstance(given, str | os.PathLike):
        return read_segments(Path(given))
    if not isinstance(given, Iterable):
        raise MicscoutError(f"segments must be a file or a list, not {given!r}")
    segments: list[Segment] = []
    for number, item in enumerate(given):
        match list(item) if isinstance(item, np.ndarray) else item:
            case [int() | float() | np.number() as start, int() | float() | np.number() as end, *rest] if len(rest) < 2:
                segments.append(Segment(float(start), float(end), *(str(x) for x in rest if x is not None)))
            case _:
                raise MicscoutError(f"segments[{number}] must be (start_s, end_s, label), not {item!r}")
        if problem := segment_problem(*segments[-1][:2]):
            raise MicscoutError(f"segments[{number}]: {problem}")
        if number == MAX_SEGMENTS:
            raise MicscoutError(f"segments are limited to {MAX_SEGMENTS:,}")
    return segments


class SegmentRanker:
    def __init__(self, segments: Sequence[Segment], names: Sequence[str], first: Recording, frame_s: Seconds) -> None:
        """The segments are in the time of `first`."""
        if len(segments) * len(names) > MAX_UTILITIES:
            raise MicscoutError(
                f"{len(names)} microphones can be ranked for {MAX_UTILITIES // len(names):,} segments, "
                f"not {len(segments):,}"
            )
        self._segments, self._first = segments, first
        self._spans = SpanRanker(names, segments, frame_s)

    def add(self, ranking: Ranking) -> None:
        if not self._segments:
            return
        grid_s = block_end_s(ranking.frames)
        own_s, earlier_s = (self._first.time_map(grid_s - back_s) for back_s in (0, HOP_S))
        # What the others recorded while the first was paused belongs to no segment.
        self._spans.add(np.where(own_s > earlier_s, own_s, np.nan), ranking)

    def summary(self, unfit: Sequence[bool]) -> tuple[list[RankedSegment], list[str]]:
        """The segments in their order, and warnings. Microphones that are `unfit` come last in each."""
        ranked: list[RankedSegment] = []
        doubts: dict[str, list[Segment]] = {}
        for segment, span in zip(self._segments, self._spans.rankings(unfit), strict=True):
            ranked.append(RankedSegment(*segment, [SegmentMicrophone(*found) for found in span.microphones]))
            if not span.covered:
                doubts.setdefault("no ranking, since nothing was recorded then", []).append(segment)
            elif not span.microphones:
                doubts.setdefault("no ranking, since no speech was found there", []).append(segment)
            elif not span.heard_alone:
                doubts.setdefault("an unsure ranking, since that person is hardly heard alone", []).append(segment)
        warnings = [
            f"{len(found)} of {len(ranked)} segments {'has' if len(found) == 1 else 'have'} {doubt} "
            f"({'first at' if len(found) > 1 else 'at'} {found[0].start_s:.2f} s)"
            for doubt, found in doubts.items()
        ]
        return ranked, warnings
