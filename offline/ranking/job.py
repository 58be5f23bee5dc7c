"""One run of `rank`: line the recordings up, stream their estimates, and sum them up."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...access_point.ranking.estimators.base import Timing
from ...access_point.ranking.estimators.registry import Recipe
from ...access_point.ranking.ranker import Ranking
from ...access_point.ranking.statuses import demoted
from ...common.errors import MicscoutError
from ...common.grid import HOP_S, Seconds, block_end_s
from ..alignment.arrangement import arranged
from ..alignment.findings import Finding
from ..alignment.lineup import Piece, Placement
from ..reading.hints import Hints
from ..reading.inputs import check_count
from ..reading.recording import Recording
from ..reading.segments import Segment
from .pipeline import rankings
from .segment_ranking import RankedSegment, SegmentRanker
from .summary import UtilitySummary
from .workers import packed_side_by_side

Align = Literal["auto", "none"]
Role = Literal["microphone", "guide"]

_NOTHING = 0.3
"""The others have nothing if the best of them has less than this share of a guide's utility."""


@dataclass(frozen=True)
class RankedMicrophone:
    """One microphone's result over a whole recording.

    Attributes:
        name: The stem of its file, with `:N` for a channel, or the name that was given for an array.
        utility: How well it hears the talker, averaged over the speech. Higher is better. With `scout` it is a
            coherence from 0 to 1.
        status: "ok", or what is wrong: a fault such as "clipping", or "unsure", "unrelated" or "too-short".
        offset_s: How many seconds later the same sound lies in this file than in the first.
        drift_ppm: How much faster its recorder sampled than that of the first file, in parts per million.
        pieces: The offset of each stretch between pauses or lost samples. That of the first piece is `offset_s`.
        label: What the recorder calls this track, or None if the file does not say.
        findings: The reasons to doubt its place in time, each with a span and what to do. It is "unsure" or
            "unrelated" if it has any, unless a fault gives it another status.
        role: "guide" if it holds the sum of the others, as a call's recording does, and otherwise "microphone".
    """

    name: str
    utility: float
    status: str
    offset_s: Seconds
    drift_ppm: float
    pieces: tuple[Piece, ...] = ()
    label: str | None = None
    findings: tuple[Finding, ...] = ()
    role: Role = "microphone"


def _guides_last(ranking: Ranking, guides: frozenset[str]) -> Ranking:
    """A guide keeps its estimates only where the microphones have nothing."""
    if not (is_guide := np.array([name in guides for name in ranking.names])).any():
        return ranking
    own = np.where(is_guide | (ranking.faults > 0), np.nan, ranking.utility)
    best = np.fmax.reduce(own, axis=1, keepdims=True)
    behind = is_guide & (best >= _NOTHING * ranking.utility)
    talkers = ranking.talkers & ~behind
    talkers |= (own == best) & (ranking.talkers.any(axis=1) & ~talkers.any(axis=1))[:, None]
    return ranking._replace(utility=demoted(ranking.utility, behind), talkers=talkers)


class Job:
    def __init__(
        self,
        recordings: Sequence[Recording],
        recipe: Recipe,
        align: Align | None,
        timing: Timing | None,
        progress: Callable[[str, float, float], None] = lambda *_: None,
        segments: Sequence[Segment] = (),
        hints: Hints | None = None,
    ) -> None:
        if align not in (None, "auto", "none"):
            raise MicscoutError(f"align must be 'auto' or 'none', not {align!r}")
        if len(recordings) > 1 and (align, timing) == ("auto", "exact"):
            raise MicscoutError("lining files up by their content removes the travel time, so timing cannot be exact")
        self._recipe, self._progress = recipe, progress
        self.names = [name for recording in recordings for name in recording.names]
        self.labels = [label or None for r in recordings for label in r.labels or [""] * len(r.names)]
        check_count(len(self.names))
        self._segments = SegmentRanker(segments, self.names, recordings[0], recipe.stream.frame_s)
        by_sound = align != "none" and timing != "exact"
        self.recordings, self._placements, self.start_s = arranged(recordings, hints or Hints(), by_sound, progress)
        self.guides = frozenset().union(*(recording.guides for recording in recordings))
        self._timing: Timing = timing or ("loose" if len(self.recordings) > 1 else "exact")
        placed = [r for r, place in zip(self.recordings, self._placements, strict=True) if place.related]
        self.shares_no_sound = not placed
        self.related = placed or self.recordings
        """The recordings that have a place among the others. If none has, none is the odd one out."""
        self.duration_s = max(recording.end_s for recording in self.recordings)
        self._utilities = UtilitySummary(self.names, recipe.stream.frame_s)

    def times_s(self, ranking: Ranking) -> np.ndarray:
        """The end of the newest audio that each estimate used, in the first file's time, had that no steps."""
        return block_end_s(ranking.frames) + self.start_s

    def _rankings(self, recordings: Sequence[Recording]) -> Iterator[Ranking]:
        with closing(rankings(recordings, self._recipe, self._timing, packed_side_by_side)) as parts:
            yield from (_guides_last(part, self.guides) for part in parts)

    def __iter__(self) -> Iterator[Ranking]:
        for ranking in self._rankings(self.recordings):
            self._utilities.add(ranking)
            self._segments.add(ranking)
            self._progress("ranking", float(ranking.frames[-1]) * HOP_S, self.duration_s)
            yield ranking
        if not self._utilities.has_estimates:
            raise MicscoutError(f"{self.recordings[0].source} is too short to rank: it takes at least 0.2 s of audio")

    def of_related(self) -> Iterator[Ranking]:
        """Reads the estimates, and gives them as they are without the recordings that belong nowhere."""
        if len(self.related) == len(self.recordings):
            return iter(self)
        for _ in self:
            pass
        return self._rankings(self.related)

    def ranked_segments(self) -> tuple[list[RankedSegment], list[str]]:
        """After the estimates have been read: the microphones for each segment, and any warnings about those."""
        places = zip(self.names, self._microphone_placements(), strict=True)
        return self._segments.summary([not place.related or name in self.guides for name, place in places])

    def _microphone_placements(self) -> list[Placement]:
        return [p for p, r in zip(self._placements, self.recordings, strict=True) for _ in r.names]

    def summary(self) -> tuple[list[RankedMicrophone], list[str]]:
        """After the estimates have been read: the microphones, best first, and any warnings."""
        warnings = list(dict.fromkeys(warning for recording in self.recordings for warning in recording.warnings))
        if not self._utilities.has_speech:
            warnings.append("no speech was found, so the utilities are averaged over everything")
        placements = self._microphone_placements()
        verdicts = self._utilities.verdicts()
        warnings += [verdict.warning for verdict in verdicts if verdict.warning]
        statuses = [
            verdict.fault or (("ok" if place.sure else "unsure") if place.related else "unrelated")
            for verdict, place in zip(verdicts, placements, strict=True)
        ]
        means = np.array([[verdict.utility for verdict in verdicts]])
        roles: list[Role] = ["guide" if name in self.guides else "microphone" for name in self.names]
        utility = demoted(demoted(means, ~np.isin([statuses], ("ok", "unsure"))), np.array([roles]) == "guide")[0]
        microphones = [
            RankedMicrophone(name, float(value), status, p.offset_s, p.drift_ppm, p.pieces, label, p.findings, role)
            for name, value, status, p, label, role in zip(
                self.names, utility, statuses, placements, self.labels, roles, strict=True
            )
        ]
        return sorted(microphones, key=lambda microphone: (microphone.role == "guide", -microphone.utility)), warnings
