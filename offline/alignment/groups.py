"""Gathers recordings into groups that each have one time line."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ..ahead import Ahead
from ..parallel import threaded_map
from ..processes import Crew
from .arrival import Glimpses, hear_pairs
from .audit import audit
from .belonging import Heard, Link, follows, start_together, take_turns
from .blocks import BLOCK, Block, count_blocks
from .doubts import APART, far_apart
from .knots import earlier, slope, through, with_gap
from .matching import Match, match
from .overlay import Member, Overlay
from .rises import RATE
from .settling import settled
from .sketch import Sketch

_TRIES = 3
"""A recording that does not match its group well is tried with up to so many members in front."""
_NEIGHBOURS, _SAMPLED, _BETTER = 8, 12, 1.2
"""So many members are heard in so many blocks. One that gives so many times the evidence is worth another match."""
_AMPLE, _TURN_S = 100.0, 0.5
"""The evidence of several seconds of shared speech, and how exactly turns tell an offset."""
_THOROUGH = 6
"""After so many groups only plain matches are looked for, or a folder of unrelated files would take very long."""
_UNHEARD_S, _UNHEARD = 2.0, 0.03
"""A member is matched again if so many seconds at its ends matched nothing, and they are this share of it."""
_AGAIN = 4
"""Only so many are: the later ones had most of the group to go by."""
_OVERLAP_S = 5.0
"""Groups that follow one another overlap by less than this. Otherwise they would have shared some sound."""


@dataclass(eq=False)
class Group:
    knots: dict[int, np.ndarray]
    """For the number of each member, rows of (the group's time, its own)."""
    doubts: dict[int, list[str]] = field(default_factory=dict)
    remarks: dict[int, list[str]] = field(default_factory=dict)
    matches: dict[int, Match] = field(default_factory=dict)

    def add(self, number: int, found: Match) -> None:
        """What the newcomer has and the group has not was missed by all its members: their time line opens there."""
        knots = found.knots.copy()
        rate = slope(knots)
        for i in np.flatnonzero(np.diff(knots[:, 0]) == 0):
            gap_s = (knots[i + 1, 1] - knots[i, 1]) / rate
            self.knots = {member: with_gap(own, knots[i, 0], gap_s) for member, own in self.knots.items()}
            knots[i + 1 :, 0] += gap_s
        self.knots[number], self.doubts[number], self.remarks[number] = knots, found.doubts, found.remarks
        self.matches[number] = found

    def without(self, number: int) -> "Group":
        return Group({i: own for i, own in self.knots.items() if i != number}, self.doubts, self.remarks)

    def extent_s(self) -> tuple[float, float]:
        return min(own[0, 0] for own in self.knots.values()), max(own[-1, 0] for own in self.knots.values())


class _Work(NamedTuple):
    heard: Sequence[Heard]
    advance: Callable[[int, float], None]
    ahead: Ahead


def _nearest(members: list[Member], sketch: Sketch, knots: np.ndarray) -> list[float]:
    """For each member, the evidence that a few blocks of a placed recording would find with that one in front."""
    numbers = np.unique(np.linspace(0, count_blocks(sketch) - 1, _SAMPLED + 2)[1:-1].astype(int))
    middles = (numbers + 0.5) * BLOCK
    lags = np.interp(middles / RATE, *knots.T[::-1]) * RATE - middles
    blocks = [Block(sketch, number) for number in numbers]
    return [
        sum(block.compare(overlay, lag).evidence().max() for block, lag in zip(blocks, lags, strict=True))
        for overlay in (Overlay([member, *members]) for member in members[:_NEIGHBOURS])
    ]


def _only_resembles(found: Match, member: Sketch, knots: np.ndarray, sketch: Sketch) -> bool:
    """Whether a weak match would move a track away from where it takes turns with another."""
    weak = found.doubts or found.evidence < _AMPLE
    moves = not found.coherent or abs(found.knots[0, 0] - knots[0, 0]) > _TURN_S
    return bool(weak and moves and take_turns(member, sketch))


def _best_match(group: Group, work: _Work, number: int, thorough: bool, later: Sequence[int] = ()) -> Match | None:
    """The member that a recording is most like shows its steps best, but which that is shows only once it is placed.

    Workers meanwhile start on the `later` ones. That pays unless this one makes the group longer.
    """
    heard, advance, ahead = work
    members = [(heard[member].sketch, knots) for member, knots in group.knots.items()]
    sketch, matches, fronts, whole = heard[number].sketch, [], list(range(len(members))), Overlay(members)
    likely = [partial(match, whole, heard[other].sketch, thorough) for other in later]
    for _ in range(min(len(members), _TRIES)):
        front = fronts.pop(0)
        reference = Overlay([members[front], *members]) if front else whole
        found = ahead(partial(match, reference, sketch, thorough), likely, advance=partial(advance, number))
        if not found or _only_resembles(found, *members[front], sketch):
            continue
        if group.doubts.get(doubted := list(group.knots)[front]):
            found.remarks.append(f"is placed by {heard[doubted].recording.source}, whose own place is in doubt")
        matches.append(found)
        if len(matches) == 1 and fronts:
            likes = dict(enumerate(_nearest(members, sketch, found.knots)))
            fronts.sort(key=lambda other: -likes.get(other, 0))
            if likes.get(fronts[0], 0) > _BETTER * likes.get(front, 0):
                continue
        if not found.doubts:
            break
    return max(matches, key=lambda found: found.evidence, default=None)


def _match_again(group: Group, work: _Work) -> None:
    """Those who came later may show a step in what an early member shared with nobody, or settle a doubt about it."""
    for number, before in list(group.matches.items())[:-1][:_AGAIN]:
        if before.doubts or before.unheard_s > max(_UNHEARD_S, _UNHEARD * work.heard[number].sketch.duration_s):
            found = _best_match(group.without(number), work, number, True)
            if found and found.evidence > before.evidence and len(found.doubts) <= len(before.doubts):
                group.add(number, found)


def _anchor(group: Group) -> int:
    """What the others are checked against: the first file, as offsets are given against it, unless it is doubted."""
    return min(group.knots, key=lambda number: (bool(group.doubts.get(number)), number))


def _settle(group: Group, heard: Sequence[Heard]) -> dict[int, Glimpses]:
    """Also gives, for the members that run with the anchor, where their direct sound then lies against it.

    It leaves out the pairs in which no offset suits all the talkers, since those are in doubt anyway.
    """
    numbers = list(dict.fromkeys([_anchor(group), *group.knots]))
    wide = {number for number, found in group.matches.items() if found.apart > APART}
    if not (judged := [b for b in range(1, len(numbers)) if wide.isdisjoint([numbers[0], numbers[b]])]):
        return {}
    with threaded_map() as each:
        arrivals = dict(hear_pairs([(heard[i].sketch, group.knots[i]) for i in numbers], each))
    delays = settled(arrivals, len(numbers), max(found.apart for found in group.matches.values()))
    group.knots |= {i: earlier(group.knots[i], delay / RATE) for i, delay in zip(numbers, delays, strict=True)}
    return {numbers[b]: arrivals[0, b].glimpses._replace(moved=delays[b]) for b in judged if (0, b) in arrivals}


def _audit(group: Group, heard: Sequence[Heard], glimpses: dict[int, Glimpses], ahead: Ahead) -> None:
    members = {i: (heard[i].sketch, group.knots[i]) for i in (_anchor(group), *sorted(group.knots))}
    audits = {}
    for number in list(members)[1:]:
        if not group.doubts.get(number):
            others = [member for i, member in members.items() if i != number]
            audits[number] = partial(audit, members[number], others, glimpses.get(number))
    for number in list(audits):
        group.doubts[number] = ahead(audits.pop(number), audits.values())
    # This doubt comes last, because another match would not lift it.
    for number, found in group.matches.items():
        group.doubts[number] = [*group.doubts[number], *far_apart(found.apart)]


def by_sound(heard: Sequence[Heard], advance: Callable[[int, float], None], crew: Crew | None = None) -> list[Group]:
    """Each grows from its liveliest member. `advance` is told a recording's number, and its share done.

    The workers of a crew must share the sketches' files.
    """
    work = _Work(heard, advance, Ahead(crew))
    unplaced = sorted(range(len(heard)), key=lambda i: -heard[i].sketch.liveliness)
    groups: list[Group] = []
    while unplaced:
        root = unplaced.pop(0)
        group = Group({root: np.repeat([[0.0], [max(heard[root].sketch.duration_s, 1e-3)]], 2, axis=1)})
        advance(root, 1)
        tried: dict[int, tuple[float, ...]] = {}
        while True:
            # Another try can succeed once the group is longer, or has another member to put in front.
            state = min(len(group.knots), _TRIES), *map(round, group.extent_s())
            if not (waiting := [i for i in unplaced if tried.get(i) != state]):
                break
            number, *later = sorted(waiting, key=tried.__contains__)
            tried[number] = state
            if found := _best_match(group, work, number, len(groups) < _THOROUGH, later):
                group.add(number, found)
                unplaced.remove(number)
                advance(number, 1)
        if group.matches:
            _match_again(group, work)
            _audit(group, heard, _settle(group, heard), work.ahead)
        groups.append(group)
    return groups


def _moved(group: Group, member: int, onto: np.ndarray, start_s: float) -> dict[int, np.ndarray]:
    """A group's knots on another time line, on which a member starts at `start_s` of the clock that `onto` leads to."""
    own = group.knots[member]
    origin_s, rate = through(onto[:, ::-1], np.array(start_s)), slope(own) / slope(onto)
    return {i: (knots - [own[0, 0], 0]) * [rate, 1] + [origin_s, 0] for i, knots in group.knots.items()}


def joined(groups: list[Group], heard: Sequence[Heard]) -> list[Group]:
    """Join the groups whose members belong together without sharing a sound, on the surest grounds first."""
    home = {member: group for group in groups for member in group.knots}
    links: list[tuple[int, int, int, Link]] = []
    for a, b in ((a, b) for a in home for b in home if home[a] is not home[b]):
        link = follows(heard[a], heard[b])
        if link and link.certain:
            links.append((0, a, b, link))
        elif a < b and start_together(heard[a], heard[b]):
            links.append((1, a, b, Link(0.0, True)))
        elif link:
            links.append((2, a, b, link))
    for _, a, b, link in sorted(links):
        first, second = home[a], home[b]
        if first is second:
            continue
        moved = Group(_moved(second, b, first.knots[a], link.start_s))
        if link.start_s and not link.certain and moved.extent_s()[0] < first.extent_s()[1] - _OVERLAP_S:
            continue
        first.knots |= moved.knots
        first.doubts |= second.doubts
        first.remarks |= second.remarks
        if not link.certain:
            doubt = f"is put straight after {heard[a].recording.source} by its name alone: there may have been a break"
            first.doubts[b] = [*first.doubts.get(b, []), doubt]
        home |= dict.fromkeys(second.knots, first)
    return list(dict.fromkeys(home.values()))
