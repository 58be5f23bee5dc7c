"""Puts recordings that were started by hand on one time line, which runs by the clock of the first."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common.audio_io.writable import scratch_file
from ...common.grid import HOP_S, Seconds
from ..reading.inputs import guide_note
from ..reading.recording import Recording
from ..reading.time_map import TimeMap
from .calls import find_guides
from .findings import Finding, finding
from .groups import Advance, Group, best_match, by_sound
from .joining import in_sequence, joined
from .onset_weighting import RATE
from .parameters import PARAMETERS as P
from .sketch import Sketch, sketches_of

_TRAVEL_S = 0.035
"""Files of equal length that differ by no more than sound's travel across a room were started together."""
_SWAY_S = 0.0005
"""And they have one clock if they drift apart by less than a talker's swaying can explain."""
_FRAME_S = 4 * HOP_S


@dataclass(frozen=True)
class Piece:
    """A stretch of a recording in which the recorder neither paused nor lost samples.

    A sound at time `t` in the first file lies at `t * (1 + drift_ppm / 1e6) + offset_s` in this one.

    Attributes:
        start_s: Where the piece starts, in seconds of the first file's time.
        offset_s: The offset in seconds that holds from there until the next piece starts.
    """

    start_s: Seconds
    offset_s: Seconds


class Placement(NamedTuple):
    pieces: tuple[Piece, ...] = (Piece(0.0, 0.0),)
    drift_ppm: float = 0.0
    related: bool = True
    findings: tuple[Finding, ...] = ()

    @property
    def offset_s(self) -> Seconds:
        return self.pieces[0].offset_s

    @property
    def sure(self) -> bool:
        return not (self.related and self.findings)


def _on_clock_of(first: TimeMap, own: TimeMap) -> TimeMap:
    """A map from the time that the first recording would have kept without its steps."""
    lengths = np.diff(first.knots, axis=0)
    clock_s = np.append(0, np.cumsum(np.where(first.running, lengths[:, 1], lengths[:, 0] * first.slope)))
    bends = np.abs(np.diff(np.diff(clock_s) / np.maximum(lengths[:, 0], 1e-12))) > 1e-8
    line_s, own_s = own.with_knots_at(first.knots[1:-1, 0][bends]).knots.T
    return TimeMap(np.stack([TimeMap(np.stack([first.knots[:, 0], clock_s], axis=1))(line_s), own_s], axis=1))


def _placement(first: TimeMap, time_map: TimeMap, findings: Sequence[Finding]) -> Placement:
    """A piece starts wherever either recording goes on after a step."""
    drift, parts = time_map.slope - 1, first.pieces()
    pieces = []
    for own in time_map.pieces():
        for i, part in enumerate(parts):
            start_s = max(own[0, 0], part[0, 0] if i else -math.inf)
            if start_s < min(own[-1, 0], part[-1, 0] if i < len(parts) - 1 else math.inf) - 1e-6:
                first_s = start_s - part[0, 0] + part[0, 1]
                pieces.append((first_s, float(np.interp(start_s, *own.T)) - first_s * (1 + drift)))
    if not pieces:  # it lies wholly in a pause of the first
        first_s = float(np.interp(time_map.knots[0, 0], *first.knots.T))
        pieces.append((first_s, -first_s * (1 + drift)))
    # Where both miss the same stretch, the offset does not change.
    pieces = [p for p, q in zip(pieces, [(0, math.inf), *pieces], strict=False) if abs(p[1] - q[1]) > _SWAY_S]
    rounded = tuple(Piece(round(float(start), 3) + 0.0, round(float(offset), 5) + 0.0) for start, offset in pieces)
    return Placement(rounded, round(drift * 1e6, 2) + 0.0, True, tuple(findings))


def _gaps_of_first(source: str, time_map: TimeMap) -> str:
    gaps, (line_s, own_s) = np.flatnonzero(~time_map.running), time_map.knots.T
    return (
        f"{source} misses {np.diff(line_s)[gaps].sum():.2f} s in all, first at {own_s[gaps[0]]:.1f} s. As it "
        "is the first file, that shows in the other files' pieces; the estimates and audio run on through the gaps"
    )


def _add_at_offset(main: Group, first: Sketch, sketch: Sketch, offset_s: Seconds, advance: Advance) -> None:
    """Its sound still gives its drift and steps, if that agrees with the offset."""

    def error_s(own: TimeMap) -> Seconds:
        return _placement(main.maps[first], own, ()).offset_s - offset_s

    found = best_match(main, sketch, True, advance)
    if found and abs(error_s(found.time_map)) < P.line / RATE:
        main.add(sketch, found._replace(findings=[]))
    else:
        main.take_in(Group.of(sketch))
    main.maps = {member: _on_clock_of(main.maps[first], own) for member, own in main.maps.items()}
    for _ in range(3):  # a move may take it across a gap of the first
        own = main.maps[sketch]
        main.maps[sketch] = TimeMap(own.knots + [error_s(own) / own.slope, 0])


def _main_group(sketches: list[Sketch], offsets_s: Mapping[int, Seconds], advance: Advance) -> tuple[Group, str | None]:
    """All that have a place, on one time line, and a warning if they are several takes."""
    free = [sketch for i, sketch in enumerate(sketches) if not i or i not in offsets_s]
    groups = by_sound(free, advance)
    home = next(group for group in groups if sketches[0] in group.maps)
    for i in sorted(offsets_s.keys() - {0}):
        home.maps = {member: _on_clock_of(home.maps[sketches[0]], own) for member, own in home.maps.items()}
        _add_at_offset(home, sketches[0], sketches[i], offsets_s[i], advance)
    # A file that shares sound only with one whose offset is given goes with that.
    for group in [group for group in groups if offsets_s and group is not home and len(group.maps) == 1]:
        if found := best_match(home, lone := next(iter(group.maps)), True, advance):
            home.add(lone, found)
            groups.remove(group)
    calls = (group for group in groups if any(found.line for found in group.matches.values()))
    if guides := [(guide, group) for group in calls for guide in find_guides(group.maps)]:
        for guide, _ in guides:
            guide.recording.guides = frozenset(guide.recording.names)
        for guide, group in guides:
            parts = sorted(member.recording.source for member in group.maps if not member.recording.is_guide)
            guide.recording.warnings.append(guide_note(guide.recording.source, ", ".join(parts)))
        return _main_group(sketches, offsets_s, advance)
    groups = joined(groups, sketches)
    return in_sequence([group for group in groups if len(group.maps) > 1] or groups[:1])


def line_up(
    recordings: Sequence[Recording],
    progress: Callable[[str, float, float], None] = lambda *_: None,
    offsets_s: Mapping[int, Seconds] | None = None,
) -> tuple[list[Placement], Seconds]:
    """Set each recording's `time_map`, and mark the guides. Also returns where the grid starts, in the first's time.

    `offsets_s` has the offsets that are known, by the recordings' numbers.
    """
    read_s, total_s, matched_s = 0.0, sum(recording.duration_s for recording in recordings), dict[Sketch, Seconds]()

    def reading(seconds: Seconds) -> None:
        nonlocal read_s
        read_s += seconds
        progress("reading", read_s, total_s and max(total_s, read_s))

    def matching(sketch: Sketch, share: float) -> None:
        matched_s[sketch] = max(matched_s.get(sketch, 0), share * sketch.recording.duration_s)
        progress("lining up", min(sum(matched_s.values()), read_s), read_s)

    with scratch_file() as file:
        sketches = sketches_of(recordings, file, reading)
        main, takes_note = _main_group(sketches, offsets_s or {}, matching)
    if offsets_s and 0 in offsets_s:
        main.findings.pop(sketches[0], None)
    # If the first file shares no sound with the rest, the first that does sets the time.
    first = min(main.maps, key=sketches.index)
    maps = {sketch: _on_clock_of(main.maps[first], own) for sketch, own in main.maps.items() if len(main.maps) > 1}
    placements = [
        _placement(maps[first], maps[sketch], main.findings.get(sketch, []))
        if sketch in maps
        else Placement(related=False, findings=(finding("unrelated", sketch),))
        for sketch in sketches
    ]
    for sketch, found in main.matches.items():
        sketch.recording.room = 1 + sketches.index(sketch) if found.line else found.partner.recording.room
    for recording, placement in zip(recordings, placements, strict=True):
        recording.warnings += [own.text for own in placement.findings]
    first.recording.warnings += [takes_note] if takes_note else []
    if main.findings.get(first):
        first.recording.warnings.append(
            f"{first.recording.source} is the first file, so every offset is given against it; "
            "to see the others against each other, name one of them first"
        )
    if maps and not maps[first].running.all():
        first.recording.warnings.append(_gaps_of_first(first.recording.source, maps[first]))

    shifts_s = [np.diff(own.knots) for own in maps.values()]
    one_length = not offsets_s and len({round(recording.duration_s, 2) for recording in recordings}) == 1
    if one_length and all(np.abs(own).max() < _TRAVEL_S and np.ptp(own) < _SWAY_S for own in shifts_s):
        return placements, 0.0
    for sketch in sketches:
        sketch.recording.time_map = maps.get(sketch, TimeMap())
    return placements, start_grid(recordings)


def start_grid(recordings: Sequence[Recording]) -> Seconds:
    """Moves the time line by whole frames, so that it starts with the earliest recording. Gives its old time there."""
    start_s = min(math.floor(min(r.start_s for r in recordings) / _FRAME_S + 0.5), 0) * _FRAME_S
    for recording in recordings:
        recording.time_map = TimeMap(recording.time_map.knots - [start_s, 0])
    return start_s
