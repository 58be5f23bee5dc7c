"""Puts recordings that were started by hand on one time line, which runs by the clock of the first."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common.audio_io.writable import scratch_file
from ...common.grid import HOP_S, Seconds
from ..parallel import THREADS
from ..processes import Crew
from ..reading.recording import Recording
from .belonging import Heard
from .groups import by_sound, joined
from .knots import running, slope, stretches, through, with_knots_at
from .sketching import sketches_of

_TRAVEL_S = 0.035
"""Files of equal length that differ by no more than sound's travel across a room were started together."""
_SWAY_S = 0.0005
"""And they have one clock if they drift apart by less than a talker's swaying can explain."""
_MATCHERS = 2
"""So many workers stay on to match. Each then takes up to 90 MB."""
_FRAME_S = 4 * HOP_S
_SAME = np.array([[0.0, 0.0], [1.0, 1.0]])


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
    sure: bool = True
    warnings: tuple[str, ...] = ()
    """About this place. Each is the rest of a sentence that starts with the recording's name."""

    @property
    def offset_s(self) -> Seconds:
        return self.pieces[0].offset_s


_UNRELATED = Placement(related=False, warnings=("shares no sound with the rest, and is left where it starts",))


def _on_clock_of(first: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Knots in the time that the first recording would have kept without its steps."""
    lengths = np.diff(first, axis=0)
    clock_s = np.cumsum(np.where(running(first), lengths[:, 1], lengths[:, 0] * slope(first)))
    clock = np.stack([first[:, 0], np.append(0, clock_s)], axis=1)
    bends = np.abs(np.diff(np.diff(clock[:, 1]) / np.maximum(lengths[:, 0], 1e-12))) > 1e-8
    knots = with_knots_at(knots, first[1:-1, 0][bends])
    return np.stack([through(clock, knots[:, 0]), knots[:, 1]], axis=1)


def _placement(first: np.ndarray, knots: np.ndarray, doubts: list[str], remarks: list[str]) -> Placement:
    """A piece starts wherever either recording goes on after a step."""
    drift, parts = slope(knots) - 1, stretches(first)
    pieces = []
    for own in stretches(knots):
        for i, part in enumerate(parts):
            start_s = max(own[0, 0], part[0, 0] if i else -math.inf)
            if start_s < min(own[-1, 0], part[-1, 0] if i < len(parts) - 1 else math.inf) - 1e-6:
                first_s = start_s - part[0, 0] + part[0, 1]
                pieces.append((first_s, float(np.interp(start_s, *own.T)) - first_s * (1 + drift)))
    if not pieces:  # it lies wholly in a pause of the first
        first_s = float(np.interp(knots[0, 0], *first.T))
        pieces.append((first_s, -first_s * (1 + drift)))
    # Where both miss the same stretch, the offset does not change.
    pieces = [p for p, q in zip(pieces, [(0, math.inf), *pieces], strict=False) if abs(p[1] - q[1]) > _SWAY_S]
    rounded = tuple(Piece(round(float(start), 3) + 0.0, round(float(offset), 5) + 0.0) for start, offset in pieces)
    return Placement(rounded, round(drift * 1e6, 2) + 0.0, True, not doubts, (*doubts, *remarks))


def _steps_of_first(source: str, knots: np.ndarray) -> str:
    gaps = np.flatnonzero(~running(knots))
    return (
        f"{source} misses {np.diff(knots[:, 0])[gaps].sum():.2f} s in all, first at {knots[gaps[0], 1]:.1f} s. As it "
        "is the first file, that shows in the other files' pieces; the estimates and audio run on through the gaps"
    )


def line_up(
    recordings: Sequence[Recording], progress: Callable[[str, float, float], None] = lambda *_: None
) -> tuple[list[Placement], Seconds]:
    """Set each recording's `knots_s`. Also returns where the grid starts, in the first file's time."""
    read_s, total_s, matched = 0.0, sum(recording.duration_s for recording in recordings), np.zeros(len(recordings))

    def reading(seconds: Seconds) -> None:
        nonlocal read_s
        read_s += seconds
        progress("reading", read_s, total_s and max(total_s, read_s))

    def matching(number: int, share: float) -> None:
        matched[number] = max(matched[number], share * recordings[number].duration_s)
        progress("lining up", matched.sum(), read_s)

    with ExitStack() as stack:
        files = [stack.enter_context(scratch_file()) for _ in range(THREADS)]
        crew = stack.enter_context(Crew([file.fileno() for file in files]))
        heard = list(map(Heard, recordings, sketches_of(recordings, files, reading, crew)))
        for recording, sketch in heard:
            recording.duration_s = sketch.duration_s
        crew.dismiss(keep=_MATCHERS)
        groups = joined(by_sound(heard, matching, crew), heard)
    main = max(groups, key=lambda group: (len(group.knots), -min(group.knots)))
    # If the first file shares no sound with the rest, the first that does sets the time.
    first = min(main.knots)
    knots = {i: _on_clock_of(main.knots[first], own) for i, own in main.knots.items() if len(main.knots) > 1}
    placements = []
    for i, recording in enumerate(recordings):
        if i in knots:
            placements.append(_placement(knots[first], knots[i], main.doubts.get(i, []), main.remarks.get(i, [])))
        else:
            placements.append(_UNRELATED)
        recording.warnings += [f"{recording.source} {warning}" for warning in placements[i].warnings]
    if not placements[first].sure:
        placements = [own._replace(sure=False) if own.related else own for own in placements]
        recordings[first].warnings.append(
            f"{recordings[first].source} is the first file, so every offset is in doubt with it. To tell which of the "
            "others are sure, name one of them first"
        )
    if knots and not running(knots[first]).all():
        recordings[first].warnings.append(_steps_of_first(recordings[first].source, knots[first]))

    offsets_s = [own[:, 1] - own[:, 0] for own in knots.values()]
    if len({round(recording.duration_s, 2) for recording in recordings}) == 1 and all(
        np.abs(own).max() < _TRAVEL_S and np.ptp(own) < _SWAY_S for own in offsets_s
    ):
        return placements, 0.0
    earliest_s = min((own[0, 0] for own in knots.values()), default=0.0)
    start_s = min(math.floor(earliest_s / _FRAME_S + 0.5), 0) * _FRAME_S
    for i, recording in enumerate(recordings):
        recording.knots_s = knots.get(i, _SAME) - [start_s, 0]
    return placements, start_s
