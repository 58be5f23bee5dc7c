"""Puts recordings that were started by hand on one time line, that of the first."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np

from ...common.grid import HOP_S, Seconds
from ..recording import Recording
from .matching import knot_times, match
from .onsets import Onsets

_TRAVEL_S = 0.035
"""Files of equal length that differ by no more than sound's travel across a room were started together."""
_TRIES = 3
_SAME = np.array([[0.0, 0.0], [1.0, 1.0]])


class Placement(NamedTuple):
    offset_s: Seconds = 0.0
    """How much later a sound at the start of the first file lies in this one."""
    drift_ppm: float = 0.0
    related: bool = True


def _through(knots: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Interpolate, and go on beyond the ends at the mean slope."""
    slope = (knots[-1, 1] - knots[0, 1]) / (knots[-1, 0] - knots[0, 0])
    inside = times.clip(knots[0, 0], knots[-1, 0])
    return np.interp(inside, *knots.T) + slope * (times - inside)


def _groups(onsets: Sequence[Onsets]) -> list[dict[int, np.ndarray]]:
    """Recordings that share sound, each with its knots against the longest of its group."""
    unplaced = sorted(range(len(onsets)), key=lambda i: -onsets[i].rows)
    groups = []
    while unplaced:
        root = unplaced.pop(0)
        group = {root: np.repeat(knot_times(onsets[root])[:, None], 2, axis=1)}
        for tried in range(_TRIES):
            if tried < len(group):
                reference = list(group)[tried]
                for other in list(unplaced):
                    if (knots := match(onsets[reference], onsets[other])) is not None:
                        root_times = _through(group[reference][:, ::-1], knots[:, 0])
                        group[other] = np.stack([root_times, knots[:, 1]], axis=1)
                        unplaced.remove(other)
        groups.append(group)
    return groups


def line_up(recordings: Sequence[Recording], advance: Callable[[Seconds], None]) -> tuple[list[Placement], Seconds]:
    """Set each recording's `knots_s`. Also returns where the grid starts, in the first file's time."""
    with ExitStack() as stack:
        onsets = [stack.enter_context(closing(Onsets(recording, advance))) for recording in recordings]
        main = max(_groups(onsets), key=lambda group: (len(group), -min(group)))
    # If the first file shares no sound with the rest, the first that does sets the time.
    first = main[min(main)]
    knots = {i: np.stack([_through(first, own[:, 0]), own[:, 1]], axis=1) for i, own in main.items()}
    placements = []
    for i, recording in enumerate(recordings):
        if i in knots and len(main) > 1:
            start_s, end_s = _through(knots[i], np.array([0.0, knots[i][-1, 0] - knots[i][0, 0]]))
            drift = (end_s - start_s) / (knots[i][-1, 0] - knots[i][0, 0]) - 1
            placements.append(Placement(round(float(start_s), 4) + 0.0, round(float(drift) * 1e6, 1) + 0.0))
        else:
            placements.append(Placement(related=False))
            recording.warnings.append(f"{recording.source} shares no sound with the rest, and is left where it starts")

    together = len({round(recording.duration_s, 2) for recording in recordings}) == 1 and all(
        np.abs(own[:, 1] - own[:, 0]).max() < _TRAVEL_S for own in knots.values()
    )
    if together:
        return placements, 0.0
    earliest_s = min(float(_through(own[:, ::-1], np.zeros(1))[0]) for own in knots.values())
    start_s = min(math.floor(earliest_s / (4 * HOP_S) + 0.5), 0) * 4 * HOP_S
    for i, recording in enumerate(recordings):
        recording.knots_s = knots.get(i, _SAME) - [start_s, 0]
    return placements, start_s
