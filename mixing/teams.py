"""Which microphones are combined for a talker, and over which frames one filter holds."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from ..common.grid import Seconds
from .combining import CLOSE
from .turns import Plan

USUAL_SIZE = 4
"""More microphones than these add little but time, and poor ones do harm."""
_FAR_BEHIND = 0.55
"""People have microphones at their mouths if the best is close, and the next has under this share of its utility."""
_HELPS = 0.25
"""A microphone with less than this share of the leader's utility hardly hears the talker."""
_SPOTLESS = 0.9
"""A microphone with this utility has more to lose than to gain."""
_MOST_MISSING = 0.1
"""Of the frames. No filter can lean on a helper that is absent, broken or gated for longer."""
_LEAST_TALK_S = 1.0
_SHORTEST_S = 2.5
"""Of talk. A filter that is fitted to less does worse than one that lags behind a move."""
_MOVED = 0.2
"""The distance between the utilities before and after, as unit vectors, that a step or two brings about."""


class Team(NamedTuple):
    frames: np.ndarray
    microphones: list[int]
    """The leader, and its helpers with the best first. There may be none."""
    utility: np.ndarray


def usual_size(plan: Plan) -> int:
    """How many microphones to combine where nobody has said: several, unless each talker has a close one."""
    utility = np.sort(np.nan_to_num(plan.utility[plan.talking.sum(axis=1) == 1]), axis=1)
    if not len(utility) or utility.shape[1] < 2:
        return 1
    second, best = np.median(utility[:, -2:], axis=0)
    return 1 if best > CLOSE and second < _FAR_BEHIND * best else USUAL_SIZE


def _move(utility: np.ndarray, least: int) -> int | None:
    """The row of `(frames, microphones)` at which the talker has moved most plainly, if they have."""
    sums, counts = utility.cumsum(axis=0), np.arange(least, len(utility) - least)
    sides = sums[counts - 1], sums[-1] - sums[counts - 1]
    before, after = (side / (np.linalg.norm(side, axis=1, keepdims=True) + 1e-12) for side in sides)
    change = np.linalg.norm(before - after, axis=1)
    best = (change * np.sqrt(counts * (len(utility) - counts))).argmax()
    return int(counts[best]) if change[best] > _MOVED else None


class Teams:
    def __init__(self, plan: Plan, silent: np.ndarray, at_hand: Collection[int], size: int, frame_s: Seconds) -> None:
        """The plan has a row for each frame, and so has `silent`, which marks digital silence."""
        self._plan, self._at_hand, self._size = plan, at_hand, size
        self._absent, self._silent = np.isnan(plan.utility), silent
        self._least_talk, self._shortest = round(_LEAST_TALK_S / frame_s), round(_SHORTEST_S / frame_s)

    def of(self, leader: int, frames: np.ndarray) -> Iterator[Team]:
        """Divides the frames in which a microphone is open wherever its talker moves, or a recorder skips."""
        talk = frames[self._plan.talking[frames, leader]]
        alone = talk[self._plan.talking[talk].sum(axis=1) == 1]
        if len(talk) < self._least_talk:
            yield Team(frames, [leader], np.ones(1))
            return
        heard = alone if len(alone) >= self._least_talk // 2 else talk
        known = np.nan_to_num(self._plan.utility[heard])
        utility = known.sum(axis=0) / np.maximum((~self._absent[heard]).sum(axis=0), 1)
        helpers = [i for i in np.argsort(-utility).tolist() if i != leader and i in self._at_hand]
        helpers = [i for i in helpers if 0 < _HELPS * utility[leader] < utility[i] and utility[leader] < _SPOTLESS]
        if helpers and (cut := self._cut(frames, heard, known, [leader, *helpers[: self._size - 1]])) is not None:
            yield from self.of(leader, frames[frames < cut])
            yield from self.of(leader, frames[frames >= cut])
            return
        missing = (self._absent[frames] | self._silent[frames]).mean(axis=0)
        microphones = [leader, *(i for i in helpers if missing[i] <= _MOST_MISSING)][: self._size]
        yield Team(frames, microphones, utility[microphones])

    def _cut(self, frames: np.ndarray, heard: np.ndarray, utility: np.ndarray, microphones: list[int]) -> int | None:
        """After a step a recorder is back in place within a millisecond at best, and that is another filter."""
        least = self._shortest
        if len(heard) <= 2 * least:
            return None
        span = np.arange(heard[least], heard[-least])
        changes = span[1:][np.diff(self._absent[span][:, microphones], axis=0).any(axis=1)]
        if len(changes):
            return int(changes[0])
        row = _move(utility, least)
        return None if row is None else int(heard[row])
