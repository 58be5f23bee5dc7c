"""The people of a recording: which room each is in, when they talk, and how well each microphone hears them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from ..common.grid import Seconds
from .bleed import Bleed, rhythm
from .diarisation import FRAME_S, Talk
from .levels import SPEECH_RMS
from .sources import CELL_FRAMES
from .turns import CELL_S, Plan, bridged, runs

NOBODY = -1
WIDENING_FRAMES = 15
"""A person's track opens 0.24 s before they are found to talk, and closes as long after."""
_LEAST_STRAY_CELLS = 3
"""Talk that is nobody's counts from 0.4 s on. Less is the edge of a turn."""
_STRAY_TURN_CELLS = 8
"""From 1 s on it is a turn too."""
_LEAST_SHARE, _LEAST_CELLS = 0.002, 4
"""A microphone is somebody's if it leads in this share of the talk, and so many cells."""
_TURN_GAP_S = 0.4
"""A shorter pause does not end a turn."""


@dataclass(eq=False)
class Person:
    talking: np.ndarray
    """For each frame of `FRAME_S`."""
    audible: np.ndarray
    """The frames in which they are filtered out of the room: those in which they may talk, and a little around."""
    room: list[int]
    """The microphones that can hear them."""
    utility: np.ndarray
    """`(microphones,)`: how well each does."""
    unfiltered: np.ndarray
    """For each cell, a microphone that goes into their track as it is, or `NOBODY`."""
    label: str = ""
    """Several may have one label, and then share a track."""

    @classmethod
    def of(cls, talk: Talk, others: np.ndarray, room: list[int], plan: Plan) -> "Person":
        """`others` says in which frames somebody else talks."""
        talking = talk.sure
        cells = _cells(talking & ~others) if _cells(talking & ~others).any() else _cells(talking, 0)
        known = plan.utility[cells][:, room]
        utility = np.zeros(plan.utility.shape[1])
        utility[room] = np.nansum(known, axis=0) / np.maximum((~np.isnan(known)).sum(axis=0), 1) + 1e-6
        return cls(talking, _widened(talk.likely), room, utility, np.full(len(cells), NOBODY, np.int16))

    @property
    def microphone(self) -> int:
        return int(self.utility.argmax())

    def turns_s(self) -> list[tuple[Seconds, Seconds]]:
        return [
            (start * FRAME_S, end * FRAME_S) for start, end in runs(bridged(self.talking, round(_TURN_GAP_S / FRAME_S)))
        ]


def _cells(talking: np.ndarray, share: float = 0.5) -> np.ndarray:
    return talking.reshape(-1, CELL_FRAMES).mean(axis=1) > share


def _widened(talking: np.ndarray) -> np.ndarray:
    return np.convolve(talking, np.ones(2 * WIDENING_FRAMES + 1))[WIDENING_FRAMES:][: len(talking)] > 0.5


def by_label(people: Sequence[Person]) -> list[Person]:
    """One for each label, with the talk of all who have it, and the microphones of the one who talks most."""
    groups: dict[str, list[Person]] = {}
    for person in people:
        groups.setdefault(person.label, []).append(person)
    return [
        replace(max(group, key=lambda own: own.talking.sum()), talking=np.any([own.talking for own in group], axis=0))
        for group in groups.values()
    ]


def floor_holders(people: Sequence[Person]) -> np.ndarray:
    """For each cell, the number of the person who talks alone, or who last did."""
    talking = np.array([_cells(person.talking) for person in people])
    if not len(alone := np.flatnonzero(talking.sum(axis=0) == 1)):
        return np.zeros(talking.shape[1], int)
    last = alone[(np.searchsorted(alone, np.arange(talking.shape[1]) + 1, "right") - 1).clip(0)]
    return talking.argmax(axis=0)[last]


def rooms_of(
    plan: Plan, recording: np.ndarray, powers: np.ndarray, lines: np.ndarray, is_guide: np.ndarray
) -> list[tuple[list[int], bool]]:
    """The microphones of each room, and whether they hear nobody outside it. A guide is in none.

    Args:
        plan: The plan of a mix.
        recording: `(cells, microphones)`.
        powers: `(microphones, cells)`, with each one's speech at `SPEECH_RMS`.
        lines: `(microphones,)`. Those with different numbers are known to be in different rooms.
        is_guide: `(microphones,)`.
    """
    leads = plan.talking.sum(axis=0) * ~is_guide
    speakers = np.flatnonzero(leads >= min(max(_LEAST_SHARE * leads.sum(), _LEAST_CELLS), leads.max()))
    speakers = speakers[~is_guide[speakers]] if leads.any() else np.flatnonzero(~is_guide)[:1]
    rhythms, hears = {i: rhythm(powers[i], CELL_S) for i in speakers.tolist()}, set()
    home = {speaker: {speaker} for speaker in rhythms}
    for own, other in permutations(rhythms, 2):
        near = np.convolve(plan.talking[:, own], np.ones(3))[1:-1] > 0
        cells, bleed = plan.talking[:, other] & ~near & recording[:, own], Bleed(CELL_S)
        bleed.add(rhythms[own], rhythms[other], cells, powers[own, cells & (powers[other] > SPEECH_RMS**2)])
        if not bleed.is_deaf:
            hears.add((own, other))
            if lines[own] == lines[other]:
                home |= dict.fromkeys(joined := home[own] | home[other], joined)
    rooms = [sorted(room) for room in dict.fromkeys(map(frozenset, home.values()))]
    heard = np.array(
        [np.nan_to_num(plan.utility[plan.talking[:, room].any(axis=1)]).mean(axis=0) for room in rooms if leads.any()]
    )
    closed = [not any(own in room and other not in room for own, other in hears) for room in rooms]
    for other in np.setdiff1d(np.flatnonzero(~is_guide), speakers).tolist():
        same_line = [lines[room[0]] == lines[other] for room in rooms]
        if any(same_line):
            rooms[int(np.argmax((heard[:, other] + 1) * same_line)) if len(heard) else 0].append(other)
    return list(zip(rooms, closed, strict=True))


def unfiltered_person(room: list[int], is_closed: bool, plan: Plan) -> Person:
    """The one person of a room, as the mix has them. The track of a call that hears nobody else never closes."""
    talking = np.repeat(plan.talking[:, room].any(axis=1), CELL_FRAMES)
    person = Person.of(Talk(talking, talking), np.zeros_like(talking), room, plan)
    is_open, person.audible[:] = plan.open[:, room], False
    person.unfiltered[:] = np.where(is_open.any(axis=1), np.take(room, is_open.argmax(axis=1)), NOBODY)
    if is_closed:
        person.unfiltered[person.unfiltered == NOBODY] = person.microphone
    return person


def give_out_stray_talk(people: Sequence[Person], plan: Plan, recording: np.ndarray, is_guide: np.ndarray) -> None:
    """Talk that is in nobody's track goes unfiltered to the likeliest person, so that no word is lost.

    `recording` is `(cells, microphones)`.
    """
    talk = [np.flatnonzero(_cells(person.talking, 0)) for person in people]
    for microphone in np.flatnonzero(plan.talking.any(axis=0)).tolist():
        in_room = [i for i, person in enumerate(people) if microphone in person.room]
        stray = plan.talking[:, microphone].copy()
        for person in (people[i] for i in in_room):
            stray &= (person.unfiltered == NOBODY) & ~_cells(person.audible, 0)
        for start, end in (run for run in runs(stray) if run[1] - run[0] >= _LEAST_STRAY_CELLS):
            costs = {}
            for i in in_room or range(len(people)):
                # A guide stands in for somebody whose own microphones are not recording.
                is_away = not recording[start:end, people[i].room].any(axis=1).all()
                fits = is_away if is_guide[microphone] else people[i].microphone == microphone
                costs[i] = not fits, np.abs(talk[i] - (start + end) / 2).min(initial=len(stray))
            person = people[min(costs, key=costs.__getitem__)]
            person.unfiltered[start:end] = microphone
            if not in_room or end - start >= _STRAY_TURN_CELLS:
                person.talking[start * CELL_FRAMES : end * CELL_FRAMES] = True
