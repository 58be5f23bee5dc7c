"""Joins groups that share no sound, but belong together: a split take, the tracks of a call, and several takes."""

import logging
import re
from collections.abc import Iterator
from enum import IntEnum
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from ...common.grid import Seconds
from .findings import finding
from .groups import Group
from .sketch import Sketch
from .split_takes import follows
from .turn_taking import of_one_length, start_by_turns, take_turns

log = logging.getLogger(__name__)

_OVERLAP_S = 5.0
"""Groups that follow one another overlap by less than this. Otherwise they would have shared some sound."""
_LIKE_LENGTH = 0.15
"""The tracks of one call differ in length by less than this share."""


class _Ground(IntEnum):
    """Why two recordings are joined, the surest first."""

    NEXT_PART = 0
    ONE_START = 1
    TURNS = 2
    NEXT_NAME = 3
    LIKE_LENGTH = 4


class _Link(NamedTuple):
    ground: _Ground
    first: Sketch
    second: Sketch
    start_s: Seconds
    """Where the second starts, in the first's own time."""
    score: float = 0.0


def _links(home: dict[Sketch, Group]) -> Iterator[_Link]:
    parts = set()
    for a, b in permutations(home, 2):
        if home[a] is not home[b] and (certain := follows(a, b)) is not None:
            parts |= {(a, b), (b, a)} if certain else set()
            yield _Link(_Ground.NEXT_PART if certain else _Ground.NEXT_NAME, a, b, a.recording.duration_s)
    callers = set()
    for a, b in combinations(home, 2):
        if home[a] is home[b] or (a, b) in parts:
            continue
        if of_one_length(a, b) and a.recording.stamp_s and a.recording.stamp_s == b.recording.stamp_s:
            yield _Link(_Ground.ONE_START, a, b, 0.0)
        elif found := start_by_turns(a, b):
            callers |= {a, b}
            is_sure = not found[0] and of_one_length(a, b) and take_turns(a, b)
            yield _Link(_Ground.ONE_START if is_sure else _Ground.TURNS, a, b, *found)
    # The turns of a caller who says little, or whose track lost some seconds, fit no single start.
    for a, b in permutations(home, 2):
        alike = abs(a.recording.duration_s - b.recording.duration_s) < _LIKE_LENGTH * a.recording.duration_s
        if a in callers and b not in callers and alike and not home[a].matches and not home[b].matches:
            yield _Link(_Ground.LIKE_LENGTH, a, b, 0.0)


def joined(groups: list[Group], order: list[Sketch]) -> list[Group]:
    """On the surest grounds first. A guess is made about the file that comes later in the `order`."""
    found = {member: group for group in groups for member in group.maps}
    home = {member: found[member] for member in order if member in found}
    for ground, a, b, start_s, _ in sorted(_links(home), key=lambda link: (link.ground, -link.score)):
        if (first := home[a]) is (second := home[b]):
            continue
        origin_s, rate = first.maps[a].inverse(np.array(start_s)), second.maps[b].slope / first.maps[a].slope
        moved = second.moved(float(origin_s - second.maps[b].knots[0, 0] * rate), rate)
        if ground == _Ground.NEXT_NAME:
            if (first.matches and second.matches) or moved.extent_s()[0] < first.extent_s()[1] - _OVERLAP_S:
                continue  # they are takes
            moved.findings[b] = [*moved.findings.get(b, []), finding("by-name", b, detail=a.recording.source)]
        elif ground in (_Ground.TURNS, _Ground.LIKE_LENGTH):
            # Whatever is placed by a guess is in doubt, and the first file is what the others are placed against.
            sure, guessed = sorted((first, moved), key=lambda group: min(map(order.index, group.maps)))
            beside = (a if sure is first else b).recording.source
            for member in guessed.maps:
                doubts = [own for own in guessed.findings.get(member, []) if own.code != "guess"]
                guessed.findings[member] = [*doubts, finding("guess", member, detail=beside)]
        log.debug("%s starts %.3f s after %s by %s", b.recording.source, start_s, a.recording.source, ground.name)
        first.take_in(moved)
        home |= dict.fromkeys(second.maps, first)
    return list(dict.fromkeys(home.values()))


def _in_order(takes: list[Group]) -> tuple[list[Group], str]:
    """By the recorder's clock, or else by the names of a device that every take has, and on which of the two."""
    recordings = [[member.recording for member in take.maps] for take in takes]
    stamps = [min(((r.day, r.stamp_s) for r in own if r.stamp_s), default=None) for own in recordings]
    if len(set(filter(None, stamps))) == len(takes):
        return [takes[i] for i in sorted(range(len(takes)), key=lambda i: stamps[i] or ())], "time stamps"
    devices = [{re.sub(r"\d+", "0", r.source): r.source for r in own[::-1]} for own in recordings]
    common = min(set(devices[0]).intersection(*devices), default="")
    names = [re.sub(r"\d+", lambda n: n[0].zfill(20), own.get(common) or min(own.values())) for own in devices]
    return [takes[i] for i in sorted(range(len(takes)), key=names.__getitem__)], "names"


def in_sequence(takes: list[Group]) -> tuple[Group, str | None]:
    """The groups one after another, and a warning that says so if there are several."""
    if len(takes) == 1:
        return takes[0], None
    (takes, by), whole, end_s, told = _in_order(takes), Group({}), 0.0, []
    for take in takes:
        whole.take_in(moved := take.moved(end_s - take.extent_s()[0]))
        told.append(f"{' + '.join(sorted(member.recording.source for member in take.maps))} from {end_s:.1f} s")
        end_s = moved.extent_s()[1]
    return whole, f"there are {len(takes)} takes, which are put one after another by their {by}: {'; '.join(told)}"
