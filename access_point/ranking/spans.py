"""Ranks the microphones for whoever speaks in a span of time. `rank --segments` and a live claim both use this.

A frame's utility is the highest over all who talk, and takes a moment to leave the one who talked before. So a span's
plain mean favours the neighbours' microphones. docs/estimators.md explains the three remedies. Their constants were
chosen on `table` and `wake` scenes made of the training sounds.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.grid import Seconds
from .estimators.base import carry, origin_of
from .ranker import Ranking
from .statuses import demoted

TAIL_S = 0.13
"""The frame that holds a span's last sound ends up to this much later."""
BEFORE_S = 2.0
"""What was heard for this long before a span is its background. It is enough to bridge a television's pauses."""
_SETTLES_S = 1.2
"""An estimate gets better for this long after somebody begins, so a single word is best judged at its end."""
_SETTLING_POWER = 2
"""A frame's weight grows with this power of the time since the span began, until the estimate has settled."""
_OVERLAPPED = 0.01
"""The weight of a frame that lies in somebody else's span too. It matters only if there is hardly any other."""
_LINGERS = 0.2
"""The share of the background that is left in an estimate which has not settled."""
_INTRUDES = 0.8
"""The share of the background in an estimate while the other person still talks."""
_NEIGHBOURS = 8
"""Turns with the same label on either side that may help. More add little, and people move."""
_ALIKE = 0.1
"""Two turns from one place differ by about this, in one minus their correlation, given a second's weight of each."""
_ONE_PLACE = 0.8
"""Turns that correlate with their mean by less than this are of somebody who moves, or of a label such as "speech"."""
_LEAST_WEIGHT_S = 0.02
"""A span with less weight than this outside the others' spans is not heard alone."""


class SpanRanking(NamedTuple):
    microphones: list[tuple[str, float]]
    """Names and utilities, the best first. One with no estimates there is left out, and all are if nobody spoke."""
    covered: bool
    """Whether there were any estimates, with speech or without."""
    heard_alone: bool
    """Whether this person was heard without another, here or in a turn nearby."""


class SpanRanker:
    """Takes rankings in any portions, and keeps only a few sums for each span."""

    def __init__(self, names: Sequence[str], spans: Sequence[tuple[Seconds, Seconds, str]], frame_s: Seconds) -> None:
        """`spans` holds a start, an end and a label for each. Spans with one label, unless empty, are one person's."""
        self._names, self._frame_s = tuple(names), frame_s
        self._start_s, self._end_s = np.array([span[:2] for span in spans], float).reshape(-1, 2).T
        first_of: dict[str | int, int] = {}
        self._person = np.array([first_of.setdefault(span[2] or i, i) for i, span in enumerate(spans)], int)
        # For each span and microphone, weighted sums of the frames with an estimate, their utilities and their faults.
        self._inside, self._before = np.zeros((2, 3, len(spans), len(names)))
        self._weight, self._alone, self._unsettled, self._talk_before = np.zeros((4, len(spans)))
        self._covered = np.zeros(len(spans), bool)

    def add(self, time_s: np.ndarray, ranking: Ranking) -> None:
        """`time_s` is when each frame's audio ends, on the spans' clock. A frame at NaN is left out."""
        first_s, last_s = np.fmin.reduce(time_s), np.fmax.reduce(time_s)
        near = np.flatnonzero((self._start_s - BEFORE_S < last_s) & (self._end_s + TAIL_S >= first_s))
        if not len(near):
            return
        origin = origin_of(self._names, ranking.names)
        utility, faults = carry(ranking.utility, origin, np.nan, axis=1), carry(ranking.faults, origin, axis=1)
        known = ~np.isnan(utility)
        values = np.stack([known, np.nan_to_num(utility), known & (faults > 0)])

        age_s = time_s - self._start_s[near, None]
        inside = (age_s > 0) & (time_s <= self._end_s[near, None] + TAIL_S)
        person = self._person[near, None]
        shared = np.where(inside, person, len(self._person)).min(axis=0) < np.where(inside, person, -1).max(axis=0)
        talk_s = ranking.active * self._frame_s  # in a pause the ranking only holds what it was
        settled = np.where(inside, np.minimum(age_s / _SETTLES_S, 1), 0) ** _SETTLING_POWER
        weights = settled * talk_s * np.where(shared, _OVERLAPPED, 1)
        before = ((age_s <= 0) & (age_s > -BEFORE_S)) * talk_s

        self._inside[:, near] += weights @ values
        self._before[:, near] += before @ values
        self._weight[near] += weights.sum(axis=1)
        self._alone[near] += weights @ ~shared
        self._unsettled[near] += (weights * (settled < 1)) @ ~shared
        self._talk_before[near] += before.sum(axis=1)
        self._covered[near] |= (inside & known.any(axis=1)).any(axis=1)

    def rankings(self, unfit: Sequence[bool] | bool = False) -> list[SpanRanking]:
        """One for each span, in their order. Microphones that are `unfit`, or broken in most of a span, come last."""
        known, _, broken = self._inside
        # A microphone that missed most of a span cannot be compared with the others, nor be used for it.
        usable = (known > 0) & (2 * known >= known.max(axis=1, keepdims=True))
        own = self._without_background(np.where(usable, _mean(self._inside), np.nan))
        pooled, alone = self._with_other_turns(own)
        utility = demoted(pooled, (2 * broken > known) | np.asarray(unfit))
        return [
            SpanRanking(
                [(self._names[i], float(row[i])) for i in np.argsort(-row, kind="stable") if not np.isnan(row[i])],
                bool(covered),
                bool(weight >= _LEAST_WEIGHT_S),
            )
            for row, covered, weight in zip(utility, self._covered, alone, strict=True)
        ]

    def _without_background(self, utility: np.ndarray) -> np.ndarray:
        """Count it against a microphone that it was good for whoever talked before. The range of values is kept."""
        background = np.nan_to_num(_centred(_mean(self._before)))
        left = _LINGERS * self._unsettled * self._talk_before / BEFORE_S + _INTRUDES * (self._weight - self._alone)
        score = utility - _ratio(left, self._weight)[:, None] * background
        (low, high), (lowest, highest) = (_range(values) for values in (utility, score))
        return np.where(highest > lowest, low + (high - low) * _ratio(score - lowest, highest - lowest), utility)

    def _with_other_turns(self, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Average each span with the person's turns nearby, but not with those that plainly came from another place.

        Also gives the weight of each result that was heard alone.
        """
        turns = defaultdict(list)
        for i in np.lexsort((self._end_s, self._start_s)).tolist():
            if self._inside[0, i].any():
                turns[self._person[i]].append(i)
        pooled, alone = own.copy(), self._alone.copy()
        shape = np.nan_to_num(_centred(own))
        shape = _ratio(shape, np.linalg.norm(shape, axis=1, keepdims=True))
        for indices in (indices for indices in turns.values() if len(indices) > 1):
            for place, i in enumerate(indices):
                near = indices[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS + 1]
                if np.linalg.norm(self._alone[near] @ shape[near]) < _ONE_PLACE * self._alone[near].sum():
                    continue
                sure = _ratio(self._alone[i] * self._alone[near], self._alone[i] + self._alone[near])
                alike = np.exp(-sure * (1 - shape[near] @ shape[i]) / _ALIKE)
                # Where a microphone was missing from another turn, this turn's own value stands in.
                values = np.where(np.isnan(own[near] + own[i]), own[i], own[near])
                pooled[i] = np.average(values, axis=0, weights=alike * self._weight[near] + 1e-300)
                alone[i] = alike @ self._alone[near]
        return pooled, alone


def _ratio(a: np.ndarray, b: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
    return np.divide(a, b, out=np.full(a.shape, otherwise), where=b > 0)


def _mean(sums: np.ndarray) -> np.ndarray:
    return _ratio(sums[1], sums[0], np.nan)


def _centred(rows: np.ndarray) -> np.ndarray:
    return rows - _ratio(np.nansum(rows, axis=1), (~np.isnan(rows)).sum(axis=1))[:, None]


def _range(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.fmin.reduce(rows, axis=1, keepdims=True), np.fmax.reduce(rows, axis=1, keepdims=True)
