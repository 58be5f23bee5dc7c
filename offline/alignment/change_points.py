"""Step 4: decides all steps in one change-point fit, and then their sizes and the clocks' wander by least squares."""

import logging
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .echoes import Link, Passage
from .least_squares import Equation, huber_fit
from .onset_weighting import RATE
from .parameters import MS
from .parameters import PARAMETERS as P

log = logging.getLogger(__name__)

_LINK_DEVIATION, _JUMP_DEVIATION, _PLACE_DEVIATION = 0.15 * MS, 8 * MS, 30 * MS
"""Of a pattern's shift, of the lag from one passage to the next, and of a passage's lag from the clocks'."""
_BEND_DEVIATION = 1 * MS
"""Of the wander from one knot to the next."""
_STRAIGHT = 0.1 * MS
"""A talker's swaying moves the mean lag by about this much, so less is neither drift nor wander."""


class Clock(NamedTuple):
    """The part of the lag that is due to the recorders."""

    segments: np.ndarray
    """For each passage, the number of steps before it."""
    offsets: np.ndarray
    """For each segment."""
    curve: np.ndarray
    """Rows of (own sample, what drift and wander add to the offset), from the recording's start to its end."""

    def lag(self, segment: int | np.ndarray, sample: float | np.ndarray) -> np.ndarray:
        return self.offsets[segment] + np.interp(sample, *self.curve.T)


def partition(count: int, links: Sequence[Link]) -> np.ndarray:
    """The segment of each passage, by optimal partitioning (Jackson et al. 2005).

    Each step costs 1, and each link within a segment costs its weight.
    """
    ending: list[list[Link]] = [[] for _ in range(count)]
    for link in links:
        ending[link.later].append(link)
    costs, starts = np.zeros(count + 1), []  # the cost so far, by the passage at which the last segment starts
    for later, own in enumerate(ending):
        for link in own:
            costs[: link.earlier + 1] += link.weight
        starts.append(int(costs[: later + 1].argmin()))
        costs[later + 1] = costs[starts[-1]] + 1
    steps = np.zeros(count, int)
    while count := starts[count - 1]:
        steps[count] = 1
    return np.cumsum(steps)


def _fit(passages: Sequence[Passage], links: Sequence[Link], segments: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """The offset of each segment, and after those the wander at each of some evenly spaced samples."""
    first_knot = int(segments[-1]) + 1

    def lag(i: int) -> dict[int, float]:
        knot, share = divmod(passages[i].middle / knots[-1] * (len(knots) - 1), 1) if len(knots) > 1 else (0, 0)
        knot = first_knot + min(int(knot), len(knots) - 1)
        return {int(segments[i]): 1, min(knot + 1, first_knot + len(knots) - 1): share} | {knot: 1 - share}

    def change(earlier: int, later: int) -> dict[int, float]:
        return {k: lags[later].get(k, 0) - lags[earlier].get(k, 0) for k in lags[later] | lags[earlier]}

    lags = list(map(lag, range(len(passages))))
    equations = [Equation({first_knot: 1}, 0, _BEND_DEVIATION)]
    equations += [
        Equation({a: -1, b: 1}, 0, _BEND_DEVIATION) for a, b in pairwise(range(first_knot, first_knot + len(knots)))
    ]
    equations += [Equation(own, passage.lag, _PLACE_DEVIATION) for own, passage in zip(lags, passages, strict=True)]
    for i in np.flatnonzero(np.diff(segments)).tolist():
        equations.append(Equation(change(i, i + 1), passages[i + 1].lag - passages[i].lag, _JUMP_DEVIATION))
    for earlier, later, shift, weight in links:
        if weight < 0 or segments[earlier] != segments[later]:
            equations.append(Equation(change(earlier, later), shift, _LINK_DEVIATION))
    return huber_fit(equations, first_knot + len(knots))


def fit_clock(passages: Sequence[Passage], links: Sequence[Link], sro: float, length: float, line: bool) -> Clock:
    """For a recording of `length` samples. A jump of the lag speaks for a step too, the more the larger it is.

    Over a `line`, whose delay varies, nothing but a jump that no line explains does.
    """
    jumps, links = np.diff([passage.lag for passage in passages]), () if line else links
    weights = np.interp(np.abs(jumps) * (np.abs(jumps) > line * P.line), *P.jump_weight)
    segments = partition(len(passages), [*links, *(Link(i, i + 1, jumps[i], weights[i]) for i in range(len(jumps)))])
    span = passages[-1].middle - passages[0].middle
    knots = np.linspace(0, length, int(length / RATE / P.wander_s) + 1 if span > P.wander_s * RATE else 1)
    while True:
        offsets, wander = np.split(_fit(passages, links, segments, knots), [segments[-1] + 1])
        if (real := np.abs(np.diff(offsets)) > 2 * P.sway).all():
            break
        segments = np.append(0, np.cumsum(real))[segments]
    log.debug("%d passages, %d links, steps of %s ms", len(passages), len(links), np.diff(offsets).round() / MS)

    knots, wander = (knots, wander) if len(knots) > 1 else (np.array([0, length]), np.zeros(2))
    curve, centre = wander + sro * knots, (passages[0].middle + passages[-1].middle) / 2
    if np.ptp(curve - np.polyval(straight := np.polyfit(knots, curve, 1), knots)) < 3 * _STRAIGHT:
        # Swaying averages out over a minute, but not over a few seconds.
        drifts = abs(straight[0]) * span > _STRAIGHT * max(60 * RATE / max(span, 1), 1) ** 0.5
        knots = knots[[0, -1]]
        curve = np.polyval(straight, knots if drifts else np.full(2, centre))
    return Clock(segments, offsets, np.stack([knots, curve], axis=1))
