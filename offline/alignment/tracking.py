"""Follows the lag from block to block: the path with the most evidence, less the cost of its moves (Viterbi)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...common.audio_io.writable import scratch_file
from .blocks import CELL, REACH, Block, count_blocks
from .leads import Leads, distinct
from .leaps import leap, longest_leap
from .sketch import Sketch, Sound

FAR = 2400
"""Samples. A jump of over 0.3 s is a pause, and may lead anywhere."""
SURE = 3.5
"""A block with more evidence than this shows its lag."""
_MOVE, _NEAR_JUMP, _FAR_JUMP = 1.5, 10.0, 17.0
"""In units of evidence. A move is to the next cell, as drift and a talker's movements ask."""
_FROM, _JUMP = np.array([[0], [-1], [1]]), 3
"""A cell is reached from itself, from a neighbour, or by a jump from the best."""
_LEAD_IN = 1e-6
"""The cost of a sample of lag at the start, which only settles a tie."""
_WIDEST = 8
"""The most lags at which a block is compared."""
_PLAIN = 8.0
"""A leap starts after two blocks with this much evidence."""
_END = 6
"""So many blocks at the end are never passed over."""
_STAYS = 12
"""In a leap, drift may move the lag by so many cells."""
_TO_BYTE = 4
"""Evidence and standard scores wait on disk in quarters."""


class Track(NamedTuple):
    """A value for each block."""

    lags: np.ndarray
    """In samples."""
    evidence: np.ndarray
    wave_z: np.ndarray
    skipped: np.ndarray
    """Whether it was passed over, since its onsets plainly keep the lag. Its evidence is then 0."""


def _cells(lows: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The rising cells that some comparisons cover, and where each first occurs in them."""
    cells = np.add.outer(lows, np.arange(2 * REACH // CELL)).ravel()
    return np.unique(cells, return_index=True) if len(lows) > 1 else (cells, np.arange(len(cells)))


def _carried(cells: np.ndarray, totals: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    places = np.searchsorted(cells, wanted).clip(max=len(cells) - 1)
    return np.where(cells[places] == wanted, totals[places], -np.inf)


def follow(reference: Sound, sketch: Sketch, leads: Leads, advance: Callable[[float], None]) -> Track:
    """Each block is compared near the best lag so far, and near its leads. `advance` is told the share done."""
    count, number, best, plain = count_blocks(sketch), 0, 0, 0
    longest, passed = longest_leap(count), 0
    cells, totals = np.zeros(0, int), np.zeros(0)
    visits: list[tuple[int, tuple[int, ...], int, int]] = []
    with scratch_file() as spool:
        while number < count:
            block = Block(sketch, number)
            found = [block.compare(reference, lag) for lag in distinct([best * CELL, *leads.around(number)])[:_WIDEST]]
            lows = tuple(int(comparison.cells[0]) for comparison in found)
            now, places = _cells(lows)
            options = np.empty((4, len(now)))
            if number:
                options[:_JUMP] = _carried(cells, totals, now + _FROM) - _MOVE * np.abs(_FROM)
                size = np.abs(now - best) * (CELL / FAR)
                options[_JUMP] = totals.max() - np.where(size > 1, _FAR_JUMP + np.log(size + 1), _NEAR_JUMP)
                if passed:
                    options[_JUMP, np.abs(now - best) <= _STAYS] = totals.max() - _MOVE
            else:
                options[:] = -_LEAD_IN * CELL * np.abs(now)
            scores = np.concatenate([(c.evidence(), c.wave_z) for c in found], axis=1)[:, places]
            visits.append((number, lows, best, spool.tell()))
            table = np.vstack([options.argmax(axis=0), (scores * _TO_BYTE).clip(0, 255)])
            spool.write(table.astype(np.uint8).tobytes())
            cells, totals = now, options.max(axis=0) + scores[0]
            best = int(cells[totals.argmax()])
            if len(visits) % 32 == 0:
                advance(number / count)
            number, plain = number + 1, (plain + 1) * (scores[0, totals.argmax()] > _PLAIN)
            most = min(longest, count - number - _END) * (plain > 1)
            passed = leap(reference, sketch, number, (best + 0.5) * CELL, most) if most > 0 else 0
            number, plain = number + passed, plain * (not passed and plain < 2)

        track = Track(np.zeros(count), np.zeros(count), np.zeros(count), np.ones(count, bool))
        for number, lows, jumped_from, position in reversed(visits):
            cells = _cells(lows)[0]
            spool.seek(position)
            chosen, evidence, wave_z = spool.read(3 * len(cells))[int(np.searchsorted(cells, best)) :: len(cells)]
            track.lags[number], track.skipped[number] = (best + 0.5) * CELL, False
            track.evidence[number], track.wave_z[number] = evidence / _TO_BYTE, wave_z / _TO_BYTE
            best = jumped_from if chosen == _JUMP else best + int(_FROM[chosen, 0])
    visited = np.flatnonzero(~track.skipped)
    track.lags[:] = np.interp(np.arange(count), visited, track.lags[visited])
    return track
