"""Tells sound that came over a line from sound in one room, and finds the guides: the recordings of a whole call."""

import logging
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..reading.time_map import TimeMap
from .change_points import Clock
from .echoes import Link, Passage
from .onset_weighting import RATE, ROW
from .overlay import Overlay
from .parameters import PARAMETERS as P
from .sketch import Sketch
from .slices import SLICE, SLICE_ROWS, Slice, count_slices, evenly

log = logging.getLogger(__name__)

_SAMPLED = 160
"""So many slices stand for a recording."""
_SPEECH_DB = 12.0
"""A slice holds speech if its level is within this of the recording's usual one."""
_LEAST_SLICES, _LEAST_SHARE = 4, 0.08
"""A voice counts from so many of the sampled slices on, and from this share of them."""
_MOST_MEMBERS = 24
"""A larger group is no call."""


def _level_db(sound: Sketch | Overlay, start: float) -> float:
    """Of the louder syllables in a slice's length from a sample on."""
    return float(np.sort(sound.levels_db(row := round(start / ROW), row + SLICE_ROWS))[SLICE_ROWS * 4 // 5])


def one_is_deaf(reference: Overlay, sketch: Sketch, passages: Sequence[Passage]) -> bool:
    """Whether one of the two, time and again, has none of the speech that the other has."""
    numbers = np.array(evenly(np.arange(count_slices(sketch)), _SAMPLED))
    middles, lags = np.array([(passage.middle, passage.lag) for passage in passages]).T
    after = np.searchsorted(middles, (numbers + 0.5) * SLICE).clip(max=len(passages) - 1)
    starts = np.rint(numbers * SLICE + lags[after]).astype(int)
    is_placed = np.abs(lags[after] - lags[(after - 1).clip(0)]) < P.line
    both = is_placed & [reference.has_front(start, start + SLICE) for start in starts.tolist()]
    numbers, starts = numbers[both], starts[both]
    if not (shared := np.isin(numbers, np.concatenate([passage.slices for passage in passages]))).any():
        return False
    levels_db = np.array([[_level_db(sketch, n * SLICE) for n in numbers], [_level_db(reference, s) for s in starts]])
    levels_db -= np.quantile(levels_db[:, shared], 0.75, axis=1, keepdims=True)
    for hearing, deaf in (levels_db, levels_db[::-1]):
        unheard = (np.abs(hearing) < _SPEECH_DB) & (deaf < np.minimum(hearing, 0) - P.deaf_db)
        comes_back = np.count_nonzero(np.diff(unheard[unheard | shared])) > 2  # unlike a microphone that is muted once
        if comes_back and unheard.sum() >= max(_LEAST_SLICES, _LEAST_SHARE * len(unheard)):
            return True
    return False


def goes_to_and_fro(links: Sequence[Link], clock: Clock) -> bool:
    """Whether the lag goes with the talker, as when both sides of a call use a loudspeaker.

    A talker's echo pattern then comes back near its old lag, across steps that cancel. Lost samples never come back.
    """
    returns = set()
    for earlier, later, shift, _ in links:
        first, last = clock.segments[[earlier, later]]
        if last > first + 1 and max(2 * abs(shift), 2 * P.hall) < np.ptp(clock.offsets[first : last + 1]) < P.line:
            returns.add(last)
    return len(returns) >= max(3, len(clock.offsets) / 4)


def _owners(
    guide: Sketch, placed: Mapping[Sketch, TimeMap], loud_db: Mapping[Sketch, float]
) -> Iterator[tuple[Sketch | None, float, float]]:
    """For sampled slices of speech while all were recording: the loudest other, its fit, and the guide's level.

    That other is None unless the two have the same sound.
    """
    others = {member: Overlay([(member, own)]) for member, own in placed.items() if member is not guide}
    for number in evenly(np.arange(count_slices(guide)), _SAMPLED):
        start = round(float(placed[guide].inverse(np.array(number * SLICE / RATE))) * RATE)
        levels_db = {member: _level_db(own, start) - loud_db[member] for member, own in others.items()}
        owner, level_db = max(others, key=levels_db.__getitem__), _level_db(guide, number * SLICE) - loud_db[guide]
        is_speech = max(level_db, levels_db[owner]) > -2 * _SPEECH_DB
        if not is_speech or not all(own.has_front(start, start + SLICE) for own in others.values()):
            continue
        for shift in (0, -P.line / 2, P.line / 2):
            found = Slice(guide, number).compare(others[owner], start - number * SLICE + shift)
            if found.evidence.max() > 2 * P.plain_evidence and level_db > levels_db[owner] - P.deaf_db:
                yield owner, float(found.fit.max()), level_db
                break
        else:
            yield None, 0.0, level_db


def _misfit(guide: Sketch, placed: Mapping[Sketch, TimeMap], loud_db: Mapping[Sketch, float]) -> float | None:
    """None unless it is the sum of several others. Else the range of their levels in dB, plus the % left over."""
    rows = list(_owners(guide, placed, loud_db))
    held = {owner: np.median([row[1:] for row in rows if row[0] is owner], axis=0) for owner, *_ in rows if owner}
    copies = [level_db for fit, level_db in held.values() if fit > P.copy_fit]
    explained = sum(owner is not None and held[owner][0] > P.copy_fit for owner, *_ in rows)
    log.debug("%s: %d others are %d of its %d slices", guide.recording.source, len(copies), explained, len(rows))
    is_sum = len(copies) > 1 and explained >= max(P.explained_share * len(rows), 2 * _LEAST_SLICES)
    return float(np.ptp(copies)) + 100 * (1 - explained / len(rows)) if is_sum else None


def find_guides(placed: Mapping[Sketch, TimeMap]) -> list[Sketch]:
    """Those that hold the sum of the others. A track that has a loudspeaker in it does too, but less evenly."""
    rest = {member: own for member, own in placed.items() if member.end_row and not member.recording.is_guide}
    loud_db = {member: float(np.quantile(member.levels_db(0, member.end_row), 0.995)) for member in rest}
    guides = []
    while 2 < len(rest) <= _MOST_MEMBERS:
        sums = {own: misfit for own in rest if (misfit := _misfit(own, rest, loud_db)) is not None}
        if not sums:
            break
        guides.append(guide := min(sums, key=sums.__getitem__))
        del rest[guide]
    return guides
