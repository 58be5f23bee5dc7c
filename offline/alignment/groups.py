"""Gathers recordings into groups that each have one time line. The order in which they were named plays no part."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import permutations

import numpy as np

from ...common.grid import Seconds
from ..reading.time_map import TimeMap
from .findings import Finding, finding
from .matching import Match, match
from .offsets import fitted_across_pairs
from .overlay import Overlay
from .parameters import PARAMETERS as P
from .sketch import Sketch
from .split_takes import follows, start_together, take_turns

log = logging.getLogger(__name__)

Advance = Callable[[Sketch, float], None]
"""It is told the share of a recording that is matched."""

_THOROUGH_GROUPS = 6
"""After so many groups only plain matches are looked for, or a folder of unrelated files would take very long."""
_OVERLAP_S = 5.0
"""Groups that follow one another overlap by less than this. Otherwise they would have shared some sound."""


@dataclass(eq=False)
class Group:
    maps: dict[Sketch, TimeMap]
    matches: dict[Sketch, Match] = field(default_factory=dict)
    findings: dict[Sketch, list[Finding]] = field(default_factory=dict)

    def add(self, sketch: Sketch, found: Match) -> None:
        """What the newcomer has and the group has not was missed by all its members: their time line opens there."""
        knots = found.time_map.knots.copy()
        for i in np.flatnonzero(np.diff(knots[:, 0]) == 0):
            gap_s = (knots[i + 1, 1] - knots[i, 1]) / found.time_map.slope
            self.maps = {member: own.with_gap(knots[i, 0], gap_s) for member, own in self.maps.items()}
            knots[i + 1 :, 0] += gap_s
        self.maps[sketch], self.matches[sketch], self.findings[sketch] = TimeMap(knots), found, found.findings

    def extent_s(self) -> tuple[Seconds, Seconds]:
        return min(own.knots[0, 0] for own in self.maps.values()), max(own.knots[-1, 0] for own in self.maps.values())


def _best_match(group: Group, sketch: Sketch, thorough: bool, advance: Advance) -> Match | None:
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
        if not found.findings:
            break
    return max(matches, key=lambda found: found.evidence, default=None)


def _is_complete(found: Match, sketch: Sketch) -> bool:
    return not found.findings and sketch.recording.duration_s - np.ptp(found.confirmed_s) < P.audible_slices


def by_sound(sketches: Sequence[Sketch], advance: Advance) -> list[Group]:
    """Each group grows from its liveliest member."""
    unplaced, groups = sorted(sketches, key=lambda own: (-own.liveliness, own.recording.source)), list[Group]()
    while unplaced:
        root, tried = unplaced.pop(0), dict[Sketch, tuple[int, ...]]()
        group = Group({root: TimeMap(np.repeat([[0.0], [max(root.recording.duration_s, 1e-3)]], 2, axis=1))})
        advance(root, 1)
        while True:
            # Another try can succeed once the group is longer, or has another member to put in front.
            state = min(len(group.maps), P.max_partners), *map(round, group.extent_s())
            if not (waiting := [sketch for sketch in unplaced if tried.get(sketch) != state]):
                break
            tried[sketch := min(waiting, key=tried.__contains__)] = state
            if found := _best_match(group, sketch, len(groups) < _THOROUGH_GROUPS, advance):
                group.add(sketch, found)
                unplaced.remove(sketch)
                advance(sketch, 1)
        # Later members may show a step in what an early one shared with nobody, or settle a doubt about it.
        for sketch, before in list(group.matches.items())[:-1][: P.max_partners]:
            found = None if _is_complete(before, sketch) else _best_match(group, sketch, True, advance)
            if found and found.evidence > before.evidence and len(found.findings) <= len(before.findings):
                group.add(sketch, found)
        group.maps = fitted_across_pairs(group.maps)
        log.debug("one time line: %s", [sketch.recording.source for sketch in group.maps])
        groups.append(group)
    return groups


def joined(groups: list[Group]) -> list[Group]:
    """Join the groups whose members belong together without sharing a sound, on the surest grounds first."""
    home = {member: group for group in groups for member in group.maps}
    links: list[tuple[int, Sketch, Sketch, Seconds]] = []  # how doubtful it is that b starts so long after a
    for (i, a), (j, b) in permutations(enumerate(home), 2):
        if home[a] is not home[b]:
            if (certain := follows(a, b)) is not None:
                links.append((0 if certain else 2, a, b, a.recording.duration_s))
            if i < j and not certain and start_together(a, b):
                links.append((1, a, b, 0.0))
    for doubt, a, b, start_s in sorted(links, key=lambda link: link[0]):
        first, second = home[a], home[b]
        if first is second:
            continue
        origin_s, rate = first.maps[a].inverse(np.array(start_s)), second.maps[b].slope / first.maps[a].slope
        shift = np.array([origin_s - second.maps[b].knots[0, 0] * rate, 0])
        moved = Group({member: TimeMap(own.knots * [rate, 1] + shift) for member, own in second.maps.items()})
        if doubt == 2 and moved.extent_s()[0] < first.extent_s()[1] - _OVERLAP_S:
            continue
        log.debug("%s starts %.3f s after %s, with no shared sound", b.recording.source, start_s, a.recording.source)
        first.maps |= moved.maps
        first.findings |= second.findings
        if doubt == 2:
            first.findings[b] = [*first.findings.get(b, []), finding("by-name", b, detail=a.recording.source)]
        home |= dict.fromkeys(second.maps, first)
    return list(dict.fromkeys(home.values()))
