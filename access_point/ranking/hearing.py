"""What the microphones heard in the last few seconds, for judging claims to a wake word."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from ...common.grid import Seconds, block_end_s
from ...common.protocol.streams import LEVEL_MASK, LEVEL_STEP_DB
from ..network.aligner import Batch
from .estimators.base import carry, origin_of
from .ranker import Ranking
from .spans import BEFORE_S, TAIL_S, SpanRanker

WORD_S = 1.0
"""A claim is about this much sound before it. The choice hardly changes for a detector that takes 0 to 0.4 s."""
_NEWEST_FRAME_S = 0.7
"""If the frames end longer before a claim than this, as over a slow link, they are not of its word."""
_LOUD_S = 0.4
"""A level is that of the loudest frames that make up this time, so that a click does not pass for a word."""
# Together, the next three pass nine in ten words from another room a second later, and under one late claim in a
# thousand, on training scenes. The last two are what tells a new word from a talker who goes on more loudly.
_LEAST_RISE_DB = 4.0
"""A new word is this much louder than anything that the device heard in the seconds before."""
_LEAST_LEAD_DB = 9.0
"""Its level rose this much more there than at the last winner."""
_LEAST_GAIN = 1.5
"""Its utility, over the last winner's, has grown by this factor since the last word."""


class Hearing:
    """One thread may add while another asks, since what is kept is never changed."""

    def __init__(self, frame_s: Seconds, looks_back_s: Seconds) -> None:
        """`looks_back_s` is how old a claim can be when it is asked about."""
        self._frame_s, self._keep_s = frame_s, looks_back_s + WORD_S + BEFORE_S
        self._recent: deque[tuple[Batch, Ranking]] = deque()

    def add(self, batch: Batch, ranking: Ranking) -> None:
        self._recent.append((batch, ranking))
        while block_end_s(self._recent[0][0].frames[-1]) < block_end_s(batch.frames[-1]) - self._keep_s:
            self._recent.popleft()

    def ranked(self, names: Sequence[str], claim_s: Seconds) -> dict[str, float]:
        """The utilities for the word before a claim, the best first, of those who have an estimate of it."""
        recent = self._recent.copy()
        if not recent or block_end_s(recent[-1][0].frames[-1]) < claim_s - _NEWEST_FRAME_S:
            return {}
        ranker = SpanRanker(names, [(claim_s - WORD_S, claim_s, "")], self._frame_s)
        for _, ranking in recent:
            ranker.add(block_end_s(ranking.frames), ranking)
        return dict(ranker.rankings()[0].microphones)

    def heard_anew(self, names: Sequence[str], claim_s: Seconds, winner: str, earlier_s: Seconds) -> set[str]:
        """Those who heard another word than the one that `winner` won with claims from `earlier_s`."""
        everyone = tuple(dict.fromkeys([winner, *names]))
        now, then = (
            np.array([found.get(name, np.nan) for name in everyone])
            for found in (self.ranked(everyone, claim_s), self.ranked(everyone, earlier_s))
        )
        if np.isnan(now).all():
            return set()
        time_s, levels_db = self._levels_db(everyone)
        # What came before holds at least half of the earlier word, even if the two overlap.
        until_s = max(claim_s - WORD_S - TAIL_S, earlier_s - WORD_S / 2)
        before = (time_s > earlier_s - WORD_S - BEFORE_S) & (time_s < until_s)
        rises_db = self._loud_db(levels_db[time_s > max(claim_s - WORD_S, earlier_s)]) - self._loud_db(
            levels_db[before]
        )
        # The winner is in column 0. Whatever is not known is NaN, which fails every comparison.
        louder = (rises_db > _LEAST_RISE_DB) & (rises_db > rises_db[0] + _LEAST_LEAD_DB)
        better = (now > now[0]) & (now * then[0] > _LEAST_GAIN * now[0] * then)
        return {everyone[i] for i in np.flatnonzero(louder & better)}

    def _levels_db(self, names: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The frames' times, and `(frames, microphones)` of levels over the noise floor; NaN for a missing frame."""
        batches = [batch for batch, _ in self._recent.copy()]
        steps = [
            carry(np.where(b.present, b.data[..., 0] & LEVEL_MASK, np.nan), origin_of(names, b.names), np.nan, axis=1)
            for b in batches
        ]
        return block_end_s(np.concatenate([b.frames for b in batches])), np.concatenate(steps) * LEVEL_STEP_DB

    def _loud_db(self, levels_db: np.ndarray) -> np.ndarray:
        """NaN for a microphone that lacks over half of the frames, which may have been the loud ones."""
        count = round(_LOUD_S / self._frame_s)
        if len(levels_db) < count:
            return np.full(levels_db.shape[1], np.nan)
        loudest = -np.sort(-levels_db, axis=0)[:count]
        return np.where(np.isnan(levels_db).mean(axis=0) > 0.5, np.nan, loudest.mean(axis=0))
