"""Step 2: follows the lag from slice to slice, by the path with the most evidence less its costs (Viterbi)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...common.audio_io.writable import scratch_file
from .coarse_search import Candidates, distinct
from .onset_weighting import BANDS, ROW
from .overlay import Overlay
from .parameters import PARAMETERS as P
from .sketch import Sketch
from .slices import CELL, CELLS, LIVELY, ONSET_VALUES, REACH, SLICE_ROWS, Slice, count_slices

_FROM, _JUMP = np.array([[0], [-1], [1]]), 3
"""A cell is reached from itself, from a neighbour, or by a jump from the best."""
_MOST_LAGS = 8
"""The most lags around which one slice is compared."""
_LONGEST_SKIP = (300, 2400), (6, 48)
"""In a recording of so many slices, up to so many in a row are skipped. That makes an hour ten times as fast."""
_RUN = 3
"""Slices whose onsets are judged together."""


class Track(NamedTuple):
    """A value for each slice."""

    lags: np.ndarray
    evidence: np.ndarray
    wave_z: np.ndarray
    skipped: np.ndarray
    """Whether its onsets alone showed that the lag stays. Its evidence is then 0."""


def _skippable(reference: Overlay, sketch: Sketch, number: int, lag: float, most: int) -> int:
    """For how many slices from one on the onsets plainly keep a lag. The two slices after them show it too."""
    count, start, reach = most + _RUN, number * SLICE_ROWS, REACH // ROW
    own = sketch.onsets(start, start + count * SLICE_ROWS).reshape(count, -1)
    start += round(lag / ROW) - reach
    rows = reference.onsets(start, start + count * SLICE_ROWS + 2 * reach)
    windows = np.lib.stride_tricks.sliding_window_view(rows.ravel(), own.shape[1] + 2 * reach * BANDS)[:: own.shape[1]]
    windows = np.lib.stride_tricks.sliding_window_view(windows, own.shape[1], axis=1)[
        :, ::BANDS
    ]  # (slices, lags, values)
    products, theirs, here = np.vecdot(windows, own[:, None]), windows[:, reach], slice(reach - 1, reach + 2)
    energies = np.stack([np.vecdot(own, own), np.vecdot(theirs, theirs)], axis=1)
    variances = energies.prod(axis=1, keepdims=True) / ONSET_VALUES + 1

    def in_runs(values: np.ndarray) -> np.ndarray:
        return np.lib.stride_tricks.sliding_window_view(values, _RUN, axis=0).sum(axis=-1)

    z = in_runs(products) / np.sqrt(in_runs(variances))
    here_z, lively = (
        z[:, here].max(axis=1),
        (in_runs(energies) > LIVELY * _RUN * np.median(energies, axis=0)).all(axis=1),
    )
    lost = (z.max(axis=1) > np.maximum(here_z + 1.5, 4)) | (lively & (here_z < 4))
    shown = (products[:, here] > 4 * np.sqrt(variances)).any(axis=1)
    return int(np.flatnonzero(shown[: most + 1] & shown[1 : most + 2] & (np.cumsum(lost) == 0)).max(initial=0))


def _cells(lows: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The rising cells that some comparisons cover, and where each first occurs in them."""
    return np.unique(np.add.outer(lows, np.arange(CELLS)).ravel(), return_index=True)


def track_lag(reference: Overlay, sketch: Sketch, candidates: Candidates, advance: Callable[[float], None]) -> Track:
    """Each slice is compared near the best lag so far, and near its candidates. `advance` is told the share done."""
    count, number, best, plain, skipped = count_slices(sketch), 0, 0, 0, 0
    longest_skip = round(np.interp(count, *_LONGEST_SKIP, left=0))
    cells, totals, visits = np.zeros(0, int), np.zeros(0), []
    with scratch_file() as spool:  # for each cell: the way into it, and its evidence and z-score in quarters
        while number < count:
            own, lags = Slice(sketch, number), distinct([best * CELL, *candidates.near(number)])[:_MOST_LAGS]
            found = [own.compare(reference, lag) for lag in lags]
            lows = [int(comparison.cells[0]) for comparison in found]
            now, places = _cells(lows)
            ways = np.tile(-1e-6 * CELL * np.abs(now), (4, 1))  # at the start, a tie goes to the smallest lag
            if number:
                before = np.searchsorted(cells, now + _FROM).clip(max=len(cells) - 1)
                ways[:_JUMP] = np.where(cells[before] == now + _FROM, totals[before], -np.inf) - P.move_cost * np.abs(
                    _FROM
                )
                size = np.abs(now - best) * (CELL / P.pause_lag)
                ways[_JUMP] = totals.max() - np.where(size > 1, P.pause_cost + np.log(size + 1), P.jump_cost)
                if skipped:  # drift goes on meanwhile
                    ways[_JUMP, np.abs(now - best) * CELL <= 1.5 * ROW] = totals.max() - P.move_cost
            scores = np.concatenate([(c.evidence, c.wave_z) for c in found], axis=1)[:, places]
            visits.append((number, lows, best, spool.tell()))
            spool.write(np.vstack([ways.argmax(axis=0), (4 * scores).clip(0, 255)]).astype(np.uint8).tobytes())
            cells, totals = now, ways.max(axis=0) + scores[0]
            best, number = int(cells[totals.argmax()]), number + 1
            if len(visits) % 32 == 0:
                advance(number / count)
            plain = (plain + 1) * (scores[0, totals.argmax()] > P.plain_evidence)
            most = min(longest_skip, count - number - 2 * _RUN) * (plain > 1)
            skipped = _skippable(reference, sketch, number, (best + 0.5) * CELL, most) if most > 0 else 0
            number, plain = number + skipped, plain * (plain < 2)

        track = Track(np.zeros(count), np.zeros(count), np.zeros(count), np.ones(count, bool))
        for number, lows, jumped_from, position in reversed(visits):
            cells = _cells(lows)[0]
            spool.seek(position)
            way, evidence, wave_z = spool.read(3 * len(cells))[int(np.searchsorted(cells, best)) :: len(cells)]
            track.lags[number], track.skipped[number] = (best + 0.5) * CELL, False
            track.evidence[number], track.wave_z[number] = evidence / 4, wave_z / 4
            best = jumped_from if way == _JUMP else best + int(_FROM[way, 0])
    visited = np.flatnonzero(~track.skipped)
    track.lags[:] = np.interp(np.arange(count), visited, track.lags[visited])
    return track
