"""What the microphones heard in the last few seconds, for judging claims to a wake word."""

from collections import deque
from collections.abc import Sequence
from itertools import compress

import numpy as np

from ...common.grid import Seconds, block_end_s
from ...common.protocol.streams import LEVEL_BITS, LEVEL_MASK, LEVEL_STEP_DB, Fault
from ..network.aligner import Batch
from .estimators.base import carry, origin_of
from .ranker import Ranking
from .spans import BEFORE_S, TAIL_S, SpanRanker

WORD_S = 1.0
"""A claim is about this much sound before it. The choice hardly changes for a detector that takes 0 to 0.4 s."""
_NEWEST_FRAME_S = 0.7
"""If the frames end longer before a claim than this, as over a slow link, they are not of its word."""
_CAUGHT_UP_S = 0.25
"""Frames that end this soon before a claim hold enough of its word that later ones hardly change the choice."""
_AFTER_CLAIM_S = 0.23
"""Levels count until this long after a claim. What follows is the satellite's chime, or the command."""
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
_STEADY_TALK = 0.7
"""The share of the seconds before a word that is speech, while a reply is read out."""
_OWN_VOICE = 0.5
"""The utility of such speech at its own device. On training scenes, a television gives under 0.4."""
_OWN_VOICE_LEAD = 5.0
"""Noise lowers all utilities, but the device still has this many times the next one's."""
# Looser values for the next three find more music, but give words to devices that are merely beside a noise.
_SWAMPED_RISE_DB = 3.0
"""A device's own music keeps a word from raising its level by this much."""
_SWAMPED_LAG_DB = 8.0
"""Meanwhile the level rises this much more at another device."""
_UNSTEADY_DB = 3.0
"""Music stands this far out of its own floor, which the noise of a fan does not."""


def _beside_the_voice(ranking: Ranking) -> np.ndarray:
    """`(frames, microphones)` of bool. One that clips counts too, since its utility has been lowered for that."""
    utility = np.nan_to_num(ranking.utility)
    second = np.sort(utility, axis=1)[:, -2:][:, :1]
    return (utility > np.minimum(_OWN_VOICE, _OWN_VOICE_LEAD * second)) | (ranking.faults == Fault.CLIPPING)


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

    def live(self) -> set[str]:
        """Those who have an estimate in the newest frame."""
        if not (recent := self._recent.copy()):
            return set()
        ranking = recent[-1][1]
        return {ranking.names[i] for i in np.flatnonzero(~np.isnan(ranking.utility[-1]))}

    def reaches(self, claim_s: Seconds) -> bool:
        """Whether the frames of the word before a claim have come."""
        recent = self._recent.copy()
        return bool(recent and block_end_s(recent[-1][0].frames[-1]) >= claim_s - _CAUGHT_UP_S)

    def ranked(self, names: Sequence[str], claim_s: Seconds) -> dict[str, float]:
        """The utilities for the word before a claim, the best first, of those who have an estimate of it."""
        recent = self._recent.copy()
        if not recent or block_end_s(recent[-1][0].frames[-1]) < claim_s - _NEWEST_FRAME_S:
            return {}
        ranker = SpanRanker(names, [(claim_s - WORD_S, claim_s, "")], self._frame_s)
        for _, ranking in recent:
            ranker.add(block_end_s(ranking.frames), ranking)
        return dict(ranker.rankings()[0].microphones)

    def deaf(self, names: Sequence[str], claim_s: Seconds) -> set[str]:
        """Those whose nodes had no signal at all during a word. A satellite that detected it hears something else."""
        time_s, headers = self._headers(names)
        faults = headers[(time_s > claim_s - WORD_S) & (time_s <= claim_s)] // 2**LEVEL_BITS
        return set(compress(names, (np.isnan(faults) | (faults == Fault.SILENT)).all(axis=0)))

    def playing(self, names: Sequence[str], claim_s: Seconds) -> set[str]:
        """Those who, by the sound before a word, have a loudspeaker of their own on. Not every gate can tell."""
        time_s, levels_db = self._levels_db(names)
        start_s = claim_s - WORD_S
        before, word = (time_s > start_s - BEFORE_S) & (time_s <= start_s), (time_s > start_s) & (time_s <= claim_s)
        rankings = [r for _, r in self._recent.copy() if start_s - BEFORE_S < block_end_s(r.frames[-1]) <= start_s]
        if rankings and np.concatenate([r.active for r in rankings]).mean() >= _STEADY_TALK:
            close = [carry(_beside_the_voice(r), origin_of(tuple(names), r.names), axis=1) for r in rankings]
            found = np.concatenate(close).mean(axis=0) > 0.5
        else:
            before_db = self._loud_db(levels_db[before])
            rises_db = self._loud_db(levels_db[word]) - before_db
            found = (rises_db < _SWAMPED_RISE_DB) & (rises_db < np.fmax.reduce(rises_db) - _SWAMPED_LAG_DB)
            found &= before_db >= _UNSTEADY_DB
        return set(compress(names, found))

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
        since = (time_s > max(claim_s - WORD_S, earlier_s)) & (time_s <= claim_s + _AFTER_CLAIM_S)
        rises_db = self._loud_db(levels_db[since]) - self._loud_db(levels_db[before])
        # The winner is in column 0. Whatever is not known is NaN, which fails every comparison.
        louder = (rises_db > _LEAST_RISE_DB) & (rises_db > rises_db[0] + _LEAST_LEAD_DB)
        better = (now > now[0]) & (now * then[0] > _LEAST_GAIN * now[0] * then)
        return {everyone[i] for i in np.flatnonzero(louder & better)}

    def _headers(self, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """The frames' times, and `(frames, microphones)` of their first bytes; NaN for a missing frame."""
        if not (batches := [batch for batch, _ in self._recent.copy()]):
            return np.zeros(0), np.zeros((0, len(names)))
        headers = [
            carry(np.where(b.present, b.data[..., 0], np.nan), origin_of(tuple(names), b.names), np.nan, axis=1)
            for b in batches
        ]
        return block_end_s(np.concatenate([b.frames for b in batches])), np.concatenate(headers)

    def _levels_db(self, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """As `_headers`, with the levels over the noise floor."""
        time_s, headers = self._headers(names)
        return time_s, headers % (LEVEL_MASK + 1) * LEVEL_STEP_DB

    def _loud_db(self, levels_db: np.ndarray) -> np.ndarray:
        """NaN for a microphone that lacks over half of the frames, which may have been the loud ones."""
        count = round(_LOUD_S / self._frame_s)
        if len(levels_db) < count:
            return np.full(levels_db.shape[1], np.nan)
        loudest = -np.sort(-levels_db, axis=0)[:count]
        return np.where(np.isnan(levels_db).mean(axis=0) > 0.5, np.nan, loudest.mean(axis=0))
