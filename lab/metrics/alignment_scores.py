"""How near the offsets that a program reports come to the truth of a set."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ...offline.alignment.lineup import Piece, line_up
from ...offline.reading.inputs import open_files
from ..datasets.alignment_sets import Take

TOLERANCE_S = 0.05
"""From about here on, a listener hears a second microphone as an echo."""
WRONG = 0.05
"""A file is placed wrongly once this share of its speech is."""


class Answer(NamedTuple):
    """Where a program puts a file against the first. No pieces mean that it finds no shared sound."""

    pieces: Sequence[Piece]
    drift_ppm: float = 0.0
    sure: bool = True
    """Whether its own status is "ok"."""
    first_sure: bool = True
    """Whether that of the first file is, against which its offset is given."""


class Score(NamedTuple):
    spoken: int
    """Ticks of speech that both this file and the first have."""
    placed: int
    """Those of them that lie within `TOLERANCE_S` of the same sound in the first."""
    right: bool


Answered: TypeAlias = list[tuple[Take, Take, Answer]]
"""The first file of a set's event, another file, and where that is put."""


def our_answers(takes: Sequence[Take]) -> Answered:
    placements = line_up(open_files([take.path for take in takes]))[0]
    first = next(i for i, take in enumerate(takes) if not take.is_stray)
    answers = [
        Answer(own.pieces * own.related, own.drift_ppm, own.related and own.sure, placements[first].sure)
        for own in placements
    ]
    return [(takes[first], take, answers[i]) for i, take in enumerate(takes) if i != first]


def errors_s(first: Take, take: Take, answer: Answer) -> tuple[np.ndarray, np.ndarray]:
    """For each tick of speech in both, how far the answer is from the recorders' clocks, and from the direct sound."""
    shared = ~np.isnan(first.own_s + take.own_s + take.travel_s)
    first_s = first.own_s[shared]
    starts_s, offsets_s = np.array([(p.start_s, p.offset_s) for p in answer.pieces] or [(0, np.inf)]).T
    offset_s = offsets_s[(np.searchsorted(starts_s, first_s, "right") - 1).clip(0)]
    errors = first_s * (1 + answer.drift_ppm * 1e-6) + offset_s - take.own_s[shared]
    return errors, errors - (take.travel_s - first.travel_s)[shared]


def misses(from_clock: np.ndarray, from_sound: np.ndarray) -> np.ndarray:
    """How far an answer lies outside the range between the two."""
    return np.where(from_clock * from_sound > 0, np.minimum(np.abs(from_clock), np.abs(from_sound)), 0)


def score(first: Take, take: Take, answer: Answer) -> Score:
    """A file of another event is right if it is given no place.

    Any other is judged against the direct sound and the clocks alike: when a talker walks, or music is louder, an
    offset between those two is not wrong.
    """
    if take.is_stray:
        return Score(0, 0, not answer.pieces)
    from_clock, from_sound = errors_s(first, take, answer)
    wrong = misses(from_clock, from_sound) > TOLERANCE_S
    placed = int((np.abs(from_sound) <= TOLERANCE_S).sum())
    return Score(len(wrong), placed, bool(wrong.sum() <= WRONG * len(wrong)))
