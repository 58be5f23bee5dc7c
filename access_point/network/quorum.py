"""Says when an estimate rests on so few of the nodes that the best one is probably not among them."""

import logging
import math

from ...common.grid import Seconds
from ..ranking.ranker import STALE_S
from .aligner import Aligner, Batch
from .members import Member

log = logging.getLogger(__name__)

_NEWS_AFTER_S = 10.0
"""A shortfall is logged only after this long without one."""


class Quorum:
    def __init__(self, members: dict[str, Member], aligner: Aligner) -> None:
        self._members, self._aligner = members, aligner
        self._unreported: str | None = None
        self._short_at = -math.inf

    def problems(self, batch: Batch, now: Seconds) -> list[str | None]:
        """For each frame: what to say if under half of the nodes are in it, or half while the others are late."""
        counts = batch.present.sum(axis=1).tolist()
        if 2 * min(counts) > len(self._members):
            return [None] * len(counts)
        lanes = self._aligner.lanes
        expected = [lanes[name] for name, member in self._members.items() if member.is_expected(lanes[name], now)]
        late = sum(now - lane.late_at < STALE_S for lane in expected)
        problems = [
            f"only {count} of {len(expected)} nodes came in time, so the best microphone may be among the others"
            if 2 * count < len(expected) or (2 * count == len(expected) and late >= count)
            else None
            for count in counts
        ]
        for problem in filter(None, problems):
            if now - self._short_at > _NEWS_AFTER_S:
                log.warning("%s", problem)
            self._unreported, self._short_at = problem, now
        return problems

    def report(self) -> str | None:
        """The last problem since the last call."""
        problem, self._unreported = self._unreported, None
        return problem
