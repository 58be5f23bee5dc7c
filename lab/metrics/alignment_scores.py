"""How near the offsets that a program reports come to the truth of a set."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ...offline.alignment.lineup import Piece, line_up
from ...offline.reading.inputs import open_files
from ..datasets.alignment_sets import Take

TOLERANCE_S = 0.02
WRONG = 0.05
"""A file is placed wrongly once this share of its speech is."""


class Answer(NamedTuple):
    """Where a program puts a file against the first. No pieces mean that it finds no shared sound."""

    pieces: Sequence[Piece]
    drift_ppm: float = 0.0
    warned: bool = False
    sure: bool = True
    """Whether its status is "ok", which some warnings leave as it is."""


class Score(NamedTuple):
    spoken: int
    """Ticks of speech that both this file and the first have."""
    placed: int
    """Those of them that lie within `TOLERANCE_S` of the same sound in the first."""
    right: bool
    warned: bool


Answered: TypeAlias = list[tuple[Take, Take, Answer]]
"""The first file of a set's event, another file, and where that is put."""


def our_answers(takes: Sequence[Take]) -> Answered:
    """A doubt about the first file is one about every offset."""
    placements = line_up(open_files([take.path for take in takes]))[0]
    first = next(i for i, take in enumerate(takes) if not take.is_stray)
    warned = [bool(p.warnings or placements[first].warnings) for p in placements]
    return [
        (takes[first], take, Answer(p.pieces if p.related else (), p.drift_ppm, warned[i], p.related and p.sure))
        for i, (take, p) in enumerate(zip(takes, placements, strict=True))
        if i != first
    ]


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
        return Score(0, 0, not answer.pieces, answer.warned)
    from_clock, from_sound = errors_s(first, take, answer)
    wrong = misses(from_clock, from_sound) > TOLERANCE_S
    placed = int((np.abs(from_sound) <= TOLERANCE_S).sum())
    return Score(len(wrong), placed, bool(wrong.sum() <= WRONG * len(wrong)), answer.warned)
