"""Step 5, for a group: moves each recording by the few milliseconds at which all pairs agree best."""

import logging
from collections.abc import Mapping

import numpy as np

from ..reading.time_map import TimeMap
from .least_squares import Equation, huber_fit
from .onset_weighting import RATE
from .overlay import Overlay
from .parameters import MS
from .parameters import PARAMETERS as P
from .sketch import Sketch
from .slices import CELL, SLICE, Slice, count_slices, evenly

log = logging.getLogger(__name__)

_SAMPLED = 32
"""So many slices stand for a pair."""


def _residuals(sketch: Sketch, time_map: TimeMap, partner: Sketch, partner_map: TimeMap) -> np.ndarray:
    """How much later the partner has the sound, in those of a sample of slices that show it plainly."""
    middles = (np.arange(count_slices(sketch)) + 0.5) * SLICE
    times_s, reference = time_map.inverse(middles / RATE), Overlay([(partner, partner_map)])
    residuals = []
    for number in evenly(
        np.flatnonzero((times_s > partner_map.knots[0, 0]) & (times_s < partner_map.knots[-1, 0])), _SAMPLED
    ):
        lag = times_s[number] * RATE - middles[number]
        found = Slice(sketch, number).compare(reference, lag)
        best = (found.evidence * (np.abs(found.cells * CELL - lag) <= P.hall)).argmax()
        if found.evidence[best] > P.plain_evidence:
            residuals.append(found.cells[best] * CELL + found.magnitudes[best].argmax() - lag)
    return np.array(residuals)


def fitted_across_pairs(placed: Mapping[Sketch, TimeMap]) -> dict[Sketch, TimeMap]:
    """The first stays. Each pair asks for its median lag, or as near to that as leaves no talker far off."""
    members = list(placed.items())
    equations = [Equation({i: 1}, 0, 30 * MS if i else 0.1 * MS) for i in range(len(members))]
    for i, member in enumerate(members):
        partners = 0
        for j in range(i):
            if partners < P.max_partners and len(residuals := _residuals(*member, *members[j])):
                low, median, high = np.quantile(residuals, [0.1, 0.5, 0.9])
                slack = max(P.talker_reach - (high - low) / 2, 0)
                lag = np.clip(median, (low + high) / 2 - slack, (low + high) / 2 + slack)
                equations.append(Equation({i: 1, j: -1}, lag, (0.5 * MS + high - low) / len(residuals) ** 0.5))
                partners += 1
    delays = huber_fit(equations, len(members))
    log.debug("the pairs move the recordings by %s ms", ((delays - delays[0]) / MS).round(1))
    return {
        sketch: own.delayed((delay - delays[0]) / RATE) for (sketch, own), delay in zip(members, delays, strict=True)
    }
