"""Channel selection: which microphones are combined for a talker, and over which frames one filter holds.

The leader is the talker's own microphone, and the beamformer's reference. The helpers are those that join it.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from ..common.grid import Seconds
from .combining import CLOSE_UTILITY
from .turns import Plan

DEFAULT_CHANNEL_COUNT = 4
"""More microphones than these add little but time, and poor ones do harm."""
_FAR_BEHIND = 0.55
"""People have microphones at their mouths if the best is close, and the next has under this share of its utility."""
HELPS = 0.25
"""A microphone with less than this share of the leader's utility hardly hears the talker."""
_NEEDS_NO_HELP = 0.9
"""A microphone with this utility has more to lose than to gain."""
_MOST_MISSING = 0.1
"""A helper is left out if it is absent, broken or gated in more than this share of the frames."""
_LEAST_TALK_S = 1.0
"""With less speech, the leader is used alone."""
_SHORTEST_S = 2.5
"""The least speech on each side of a split. A filter that is fitted to less does worse than one that misses a move."""
_MOVED = 0.2
"""A talker has moved if the mean utilities before and after, as unit vectors, lie this far apart: a pace or two."""


class ChannelSet(NamedTuple):
    """The microphones that one filter combines, and the frames in which it does."""

    frames: np.ndarray
    microphones: list[int]
    """The leader, and its helpers with the best first. There may be none."""
    utility: np.ndarray
    """The mean of each of those microphones, while this talker speaks."""


def default_channel_count(plan: Plan) -> int:
    """How many microphones to combine by default: several, unless each talker has a close one."""
    utility = np.sort(np.nan_to_num(plan.utility[plan.talking.sum(axis=1) == 1]), axis=1)
    if not len(utility) or utility.shape[1] < 2:
        return 1
    second, best = np.median(utility[:, -2:], axis=0)
    return 1 if best > CLOSE_UTILITY and second < _FAR_BEHIND * best else DEFAULT_CHANNEL_COUNT


def helpers_of(leader: int, utility: np.ndarray) -> list[int]:
    """The microphones that are worth combining with a talker's own, the best first, from their mean utilities."""
    others = (i for i in np.argsort(-utility).tolist() if i != leader)
    return [i for i in others if 0 < HELPS * utility[leader] < utility[i]]


def _change_point(utility: np.ndarray, least: int) -> int | None:
    """The strongest change point in `(frames, microphones)` that is `least` rows from both ends, if it is a move."""
    sums, counts = utility.cumsum(axis=0), np.arange(least, len(utility) - least)
    sides = sums[counts - 1], sums[-1] - sums[counts - 1]
    before, after = (side / (np.linalg.norm(side, axis=1, keepdims=True) + 1e-12) for side in sides)
    change = np.linalg.norm(before - after, axis=1)
    best = (change * np.sqrt(counts * (len(utility) - counts))).argmax()
    return int(counts[best]) if change[best] > _MOVED else None


class ChannelSelector:
    def __init__(self, plan: Plan, silent: np.ndarray, at_hand: Collection[int], size: int, frame_s: Seconds) -> None:
        """Selects up to `size` of the microphones `at_hand`.

        The plan has a row for each STFT frame. `silent` is `(frames, microphones)`, and marks digital silence.
        """
        self._plan, self._at_hand, self._size = plan, at_hand, size
        self._absent, self._silent = np.isnan(plan.utility), silent
        self._least_talk, self._shortest = round(_LEAST_TALK_S / frame_s), round(_SHORTEST_S / frame_s)

    def select(self, leader: int, frames: np.ndarray, people: np.ndarray) -> Iterator[ChannelSet]:
        """People who share a microphone get a filter each. `people` says who has the floor in each frame."""
        talk = np.bincount(people[frames], self._plan.talking[frames, leader], 1)
        owners = np.where(talk < self._least_talk, talk.argmax(), np.arange(len(talk)))[people[frames]]
        for person in np.unique(owners):
            yield from self._select(leader, frames[owners == person])

    def _select(self, leader: int, frames: np.ndarray) -> Iterator[ChannelSet]:
        """Divides the frames in which a microphone is open wherever its talker moves, or a recorder skips."""
        talk = frames[self._plan.talking[frames, leader]]
        alone = talk[self._plan.talking[talk].sum(axis=1) == 1]
        if len(talk) < self._least_talk:
            yield ChannelSet(frames, [leader], np.ones(1))
            return
        speech_frames = alone if len(alone) >= self._least_talk // 2 else talk
        known = np.nan_to_num(self._plan.utility[speech_frames])
        utility = known.sum(axis=0) / np.maximum((~self._absent[speech_frames]).sum(axis=0), 1)
        helpers = [i for i in helpers_of(leader, utility) if i in self._at_hand and utility[leader] < _NEEDS_NO_HELP]
        if (
            helpers
            and (cut := self._split_frame(frames, speech_frames, known, [leader, *helpers[: self._size - 1]]))
            is not None
        ):
            yield from self._select(leader, frames[frames < cut])
            yield from self._select(leader, frames[frames >= cut])
            return
        missing = (self._absent[frames] | self._silent[frames]).mean(axis=0)
        microphones = [leader, *(i for i in helpers if missing[i] <= _MOST_MISSING)][: self._size]
        yield ChannelSet(frames, microphones, utility[microphones])

    def _split_frame(
        self, frames: np.ndarray, speech_frames: np.ndarray, utility: np.ndarray, microphones: list[int]
    ) -> int | None:
        """The frame at which to split, if any: where a microphone comes or goes, or else where the talker moves.

        After a gap a recorder is aligned within a millisecond at best, so the filter from before it no longer fits.
        """
        least = self._shortest
        if len(speech_frames) <= 2 * least:
            return None
        span = np.arange(speech_frames[least], speech_frames[-least])
        changes = span[1:][np.diff(self._absent[span][:, microphones], axis=0).any(axis=1)]
        if len(changes):
            return int(changes[0])
        row = _change_point(utility, least)
        return None if row is None else int(speech_frames[row])
