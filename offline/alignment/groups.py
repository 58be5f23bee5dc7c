"""Gathers recordings into groups that each have one time line. The order in which they were named plays no part."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...common.grid import Seconds
from ..reading.time_map import TimeMap
from .findings import Finding
from .matching import Match, match
from .offsets import fitted_across_pairs
from .overlay import Overlay
from .parameters import PARAMETERS as P
from .sketch import Sketch
from .turn_taking import take_turns

log = logging.getLogger(__name__)

Advance = Callable[[Sketch, float], None]
"""It is told the share of a recording that is matched."""

_THOROUGH_GROUPS = 6
"""After so many groups only plain matches are looked for, or a folder of unrelated files would take very long."""


@dataclass(eq=False)
class Group:
    maps: dict[Sketch, TimeMap]
    matches: dict[Sketch, Match] = field(default_factory=dict)
    findings: dict[Sketch, list[Finding]] = field(default_factory=dict)

    @classmethod
    def of(cls, sketch: Sketch) -> "Group":
        return cls({sketch: TimeMap(np.repeat([[0.0], [max(sketch.recording.duration_s, 1e-3)]], 2, axis=1))})

    def add(self, sketch: Sketch, found: Match) -> None:
        """What the newcomer has and the group has not was missed by all its members: their time line opens there."""
        knots = found.time_map.knots.copy()
        for i in np.flatnonzero(np.diff(knots[:, 0]) == 0):
            gap_s = (knots[i + 1, 1] - knots[i, 1]) / found.time_map.slope
            self.maps = {member: own.with_gap(knots[i, 0], gap_s) for member, own in self.maps.items()}
            knots[i + 1 :, 0] += gap_s
        self.maps[sketch], self.matches[sketch], self.findings[sketch] = TimeMap(knots), found, found.findings

    def moved(self, by_s: Seconds, rate: float = 1.0) -> "Group":
        """On a time line that runs `rate` times as fast, and then starts `by_s` sooner."""
        maps = {member: TimeMap(own.knots * [rate, 1] + [by_s, 0]) for member, own in self.maps.items()}
        return Group(maps, self.matches, self.findings)

    def take_in(self, other: "Group") -> None:
        self.maps |= other.maps
        self.matches |= other.matches
        self.findings |= other.findings

    def extent_s(self) -> tuple[Seconds, Seconds]:
        return min(own.knots[0, 0] for own in self.maps.values()), max(own.knots[-1, 0] for own in self.maps.values())


def best_match(group: Group, sketch: Sketch, thorough: bool, advance: Advance) -> Match | None:
    """After no match, or a doubtful one, other members are put in front: the nearest shows a recording's steps best."""
    members, matches = [member for member in group.maps.items() if member[0] is not sketch], []
    for front, front_map in members[: P.max_partners]:
        # An end that matched nothing may hide a step, so it does not come in front.
        sure_map = front_map.between(*group.matches[front].confirmed_s) if front in group.matches else front_map
        found = match(Overlay([(front, sure_map), *members]), sketch, thorough, partial(advance, sketch))
        if not found:
            continue
        # A weak match must not move the track of a call away from where it takes turns with another.
        moves = abs(found.time_map.knots[0, 0] - front_map.knots[0, 0]) > 0.5
        moves |= any(own.code == "rhythm-only" for own in found.findings)
        if moves and (found.findings or found.evidence < P.ample_evidence) and take_turns(front, sketch):
            continue
        matches.append(found)
        if not found.findings and not found.line:
            break
    # A neighbour in the same room shows small steps, which a line hides.
    return max(matches, key=lambda found: found.evidence * (1 if found.line else 3), default=None)


def _is_complete(found: Match, sketch: Sketch) -> bool:
    return not found.findings and sketch.recording.duration_s - np.ptp(found.confirmed_s) < P.audible_slices


def by_sound(sketches: Sequence[Sketch], advance: Advance) -> list[Group]:
    """Each group grows from a guide, or else from its liveliest member."""
    unplaced = sorted(sketches, key=lambda own: (not own.recording.is_guide, -own.liveliness, own.recording.source))
    groups = list[Group]()
    while unplaced:
        root, tried = unplaced.pop(0), dict[Sketch, tuple[int, ...]]()
        group = Group.of(root)
        advance(root, 1)
        while True:
            # Another try can succeed once the group is longer, or has another member to put in front.
            state = min(len(group.maps), P.max_partners), *map(round, group.extent_s())
            if not (waiting := [sketch for sketch in unplaced if tried.get(sketch) != state]):
                break
            tried[sketch := min(waiting, key=tried.__contains__)] = state
            if found := best_match(group, sketch, len(groups) < _THOROUGH_GROUPS, advance):
                group.add(sketch, found)
                unplaced.remove(sketch)
                advance(sketch, 1)
        # Later members may show a step in what an early one shared with nobody, or settle a doubt about it.
        for sketch, before in list(group.matches.items())[:-1][: P.max_partners]:
            found = None if _is_complete(before, sketch) else best_match(group, sketch, True, advance)
            if found and found.evidence > before.evidence and len(found.findings) <= len(before.findings):
                group.add(sketch, found)
        group.maps = fitted_across_pairs(group.maps)
        log.debug("one time line: %s", [sketch.recording.source for sketch in group.maps])
        groups.append(group)
    return groups
