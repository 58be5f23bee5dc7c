"""Finds the people of some planned recordings, or takes them from a diariser's turns."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...common.errors import MicscoutError
from ...common.maps import Map
from ...mixing.diarisation import FRAME_S, Diariser, Talk, windows
from ...mixing.people import Person, give_out_stray_talk, rooms_of, unfiltered_person
from ...mixing.sources import CELL_FRAMES, RATE, STFT, find_sources
from ...mixing.turns import CELL_S, covered
from ..parallel import THREADS
from ..reading.segments import Segment
from ..reading.windows import windowed

if TYPE_CHECKING:
    from .mixdown import Mixdown

_CELL_SAMPLES = CELL_FRAMES * STFT.hop


def _diariser(mixdown: "Mixdown", room: list[int], each: Map, advance: Callable[[float], None]) -> Diariser:
    diariser, pending = Diariser(mixdown.plan, room), list(windows(mixdown.plan, room))
    spans = [range(w.cells.start * _CELL_SAMPLES - STFT.hop, w.cells.stop * _CELL_SAMPLES + STFT.hop) for w in pending]
    audios = windowed(
        mixdown.recordings, RATE, mixdown.origin_s, "combining", spans, lambda i: pending[i].microphones, each
    )
    for first in range(0, len(pending), THREADS):
        batch = pending[first : first + THREADS]
        signals = [[audio[i] for i in window.microphones] for window, audio in zip(batch, audios, strict=False)]
        for window, sources in zip(batch, each(find_sources, signals), strict=True):
            diariser.add(window, sources)
            advance(window.cells.stop * CELL_S)
    return diariser


class Cast:
    def __init__(self, mixdown: "Mixdown") -> None:
        self._mixdown, self._plan = mixdown, mixdown.plan
        lines, is_guide = np.array([(r.room, name in r.guides) for r in mixdown.recordings for name in r.names]).T
        self._is_guide, starts_s = is_guide > 0, CELL_S * np.arange(len(self._plan.open))
        self._recording = np.stack([covered(spans, starts_s, CELL_S) for spans in mixdown.spans], axis=1)
        levelled = mixdown.powers * mixdown.trims.steady_gains[:, None] ** 2
        self._rooms = rooms_of(self._plan, self._recording, levelled, lines, self._is_guide)

    def _in_room(self, room: list[int], is_closed: bool, talking: Sequence[Talk]) -> list[Person]:
        if len(talking) < 2 and (len(room) == 1 or len(self._rooms) > 1 or not talking):
            return [unfiltered_person(room, is_closed, self._plan)]
        total = np.sum([own.sure for own in talking], axis=0)
        return [Person.of(own, total > own.sure, room, self._plan) for own in talking]

    def found(self, count: int | None, each: Map, advance: Callable[[float], None] = lambda _: None) -> list[Person]:
        """In the order in which they first talk. `advance` is told the seconds that are done."""
        diarisers = [_diariser(self._mixdown, room, each, advance) for room, _ in self._rooms]
        talking, joined = [diariser.talking() for diariser in diarisers], list[Talk]()
        if count is not None:  # the rooms of a call mostly hold one person, so the largest takes the difference
            largest = max(range(len(talking)), key=lambda i: (len(talking[i]), len(self._rooms[i][0])))
            others = sum(max(len(own), 1) for i, own in enumerate(talking) if i != largest)
            wanted = diarisers[largest].talking(max(count - others, 1))
            # One filter cannot serve two places, so people who must share a label keep a filter each.
            talking[largest], joined = (
                (wanted, []) if len(wanted) >= len(talking[largest]) else (talking[largest], wanted)
            )
        people = [
            person for room, own in zip(self._rooms, talking, strict=True) for person in self._in_room(*room, own)
        ]
        give_out_stray_talk(people, self._plan, self._recording, self._is_guide)
        people.sort(key=lambda person: person.talking.argmax())
        numbers: dict[object, int] = {}
        for person in people:
            is_joined = joined and person.room == self._rooms[largest][0]
            owner = np.argmax([(person.talking & own.sure).sum() for own in joined]) if is_joined else person
            person.label = f"person-{numbers.setdefault(owner, len(numbers) + 1)}"
        return people

    def given(self, segments: Sequence[Segment]) -> list[Person]:
        """From segments in the mixdown's time. A label whose segments all lie outside it is left out."""
        talking: dict[str, np.ndarray] = {}
        for start_s, end_s, label in segments:
            own = talking.setdefault(label or "person", np.zeros(len(self._plan.open) * CELL_FRAMES, bool))
            own[max(round(start_s / FRAME_S), 0) : max(round(end_s / FRAME_S), 0)] = True
        if not (talking := {label: own for label, own in talking.items() if own.any()}):
            raise MicscoutError("none of the segments lies within the recordings")
        everywhere, total = [i for room, _ in self._rooms for i in room], np.sum(list(talking.values()), axis=0)
        best = {
            label: Person.of(Talk(own, own), total > own, everywhere, self._plan).microphone
            for label, own in talking.items()
        }
        people = {}
        for room, is_closed in self._rooms:
            if labels := [label for label in talking if best[label] in room]:
                found = self._in_room(room, is_closed, [Talk(talking[label], talking[label]) for label in labels])
                for label, person in zip(labels, found, strict=True):
                    people[label], person.label, person.talking = person, label, talking[label]
        return [people[label] for label in talking]
