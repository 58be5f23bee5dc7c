"""Step 1: candidate lags, from correlating a few seconds of onset envelopes, a probe, with the whole reference."""

import bisect
import functools
import logging
from collections.abc import Iterable

import numpy as np

from .onset_weighting import BANDS, RATE, ROW
from .overlay import Overlay
from .parameters import PARAMETERS as P
from .sketch import Sketch
from .slices import REACH, SLICE, SLICE_ROWS, Slice, count_slices, evenly

log = logging.getLogger(__name__)

_PROBE_SLICES, _PROBE_EVERY = 8, 4
_PROBE_ROWS = _PROBE_SLICES * SLICE_ROWS
_PROBE_VALUES = 2000
"""About how many independent values a probe holds."""
_TILE = 4096
"""Rows of the reference in one FFT."""
_POOL, _KEPT = 8, 48
"""So many rows give one peak between them, and so many peaks are kept."""
_BATCH = 32
"""Probes that are searched for together."""


def _correlate(reference: Overlay, sketch: Sketch, probes: list[range]) -> tuple[np.ndarray, np.ndarray]:
    """For probes that each cover a range of slices, the best lags and their z-scores, `(probes, _KEPT)`, best first."""
    onsets = np.zeros((len(probes), _PROBE_ROWS, BANDS), np.float32)
    for own, probe in zip(onsets, probes, strict=True):
        own[: len(probe) * SLICE_ROWS] = sketch.onsets(probe.start * SLICE_ROWS, probe.stop * SLICE_ROWS)
    spectra = np.ascontiguousarray(np.fft.rfft(onsets, _TILE, axis=1, norm="ortho").conj().transpose(1, 0, 2))
    energy, step, each = (onsets**2).sum(axis=(1, 2))[:, None] + 1, _TILE - _PROBE_ROWS, np.arange(len(probes))[:, None]
    rows, scores = np.zeros((len(probes), 0), int), np.zeros((len(probes), 0), np.float32)
    for start in range(reference.first_row - _PROBE_ROWS, reference.end_row, step):
        around = reference.onsets(start, start + _TILE)
        products = (spectra @ np.fft.rfft(around, axis=0, norm="ortho")[..., None])[..., 0].T
        sums = np.cumsum(np.vecdot(around, around), dtype=float)
        energies = (sums[_PROBE_ROWS:] - sums[:-_PROBE_ROWS]).astype(np.float32)
        variance = (energies + 0.1 * energy) * (energy / (_PROBE_VALUES * _TILE))
        pools = (np.fft.irfft(products, norm="ortho")[:, :step] / np.sqrt(variance)).reshape(len(probes), -1, _POOL)
        tops = functools.reduce(np.maximum, pools.transpose(2, 0, 1))
        new = np.argpartition(-tops, _KEPT, axis=1)[:, :_KEPT]
        scores = np.concatenate([scores, tops[each, new]], axis=1)
        rows = np.concatenate([rows, start + _POOL * new + pools[each, new].argmax(axis=2)], axis=1)
        best = np.argsort(-scores, axis=1)[:, :_KEPT]
        rows, scores = rows[each, best], scores[each, best]
    return rows * float(ROW) - [[probe.start * SLICE] for probe in probes], scores


def distinct(lags: Iterable[float], apart: float = REACH / 2) -> list[float]:
    """Without those that lie near an earlier one."""
    kept: list[float] = []
    for lag in lags:
        if all(abs(lag - other) > apart for other in kept):
            kept.append(lag)
    return kept


class Candidates:
    """Probes are searched for in batches, until one is an anchor: its lag is then tried on its neighbours too."""

    def __init__(self, reference: Overlay, sketch: Sketch) -> None:
        self._reference, self._sketch = reference, sketch
        self._own: dict[int, list[float]] = {}
        """For some slices, the lags of the probes that hold them."""
        self.anchors: list[tuple[int, float]] = []
        """Rising slices, each with a lag that is unlikely to be chance."""
        self.rivals: dict[int, list[float]] = {}
        """For the middle slices of strong probes, all the lags that fit about as well as the best."""
        hours = (reference.end_row - reference.first_row + 1) * ROW / RATE / 3600
        self._probes_left = P.max_probes / min(hours, 1)
        pending = np.arange(0, max(count_slices(sketch) - _PROBE_EVERY, 1), _PROBE_EVERY)
        votes: list[tuple[int, float, float]] = []  # (slice, lag, z-score)
        while len(pending) and self._probes_left > 0 and not self.anchors:
            starts = evenly(pending, _BATCH if votes or len(pending) <= 2 * _BATCH else _BATCH // 2)
            pending, self._probes_left = np.setdiff1d(pending, starts), self._probes_left - len(starts)
            probes = [range(start, start + _PROBE_SLICES) for start in starts]
            for probe, lags, scores in zip(probes, *_correlate(reference, sketch, probes), strict=True):
                self._take(probe, lags, scores)
                votes += [(probe[_PROBE_SLICES // 2], *vote) for vote in zip(lags[:4], scores[:4], strict=True)]
            self._anchor_agreements(*np.array(votes).T)
        log.debug("%s: %d anchors", sketch.recording.source, len(self.anchors))

    def _take(self, probe: range, lags: np.ndarray, scores: np.ndarray) -> None:
        middle = probe[_PROBE_SLICES // 2]
        best = distinct(lags[scores > max(P.rival_share * scores[0], P.possible_z)], 4 * ROW)
        if scores[0] > P.strong_z:
            if len(best) > 1:  # as under a steady beat: the waves decide, and in a tie the smallest lag
                slices = [Slice(self._sketch, middle + i) for i in (-3, -1, 1)]
                fits = np.array([sum(own.fit(self._reference, lag) for own in slices) for lag in best])
                self.rivals[middle] = best = [
                    best[i] for i in np.argsort(1e-8 * np.abs(best) - fits / (fits.max() + 1e-9))
                ]
            bisect.insort(self.anchors, (middle, best[0]))
        # A probe that holds a step has a lag for either side of it.
        tried = distinct([*best, *lags[scores > P.likely_z]])[: 3 if scores[0] > P.likely_z else 1]
        for number in probe:
            self._own.setdefault(number, []).extend(tried)

    def _anchor_agreements(self, middles: np.ndarray, lags: np.ndarray, scores: np.ndarray) -> None:
        """A weak lag is an anchor if a probe with other audio found it too, within 32 ms and 100 ppm."""
        weights = (scores - P.possible_z).clip(0)
        for middle in set(middles.tolist()) - {number for number, _ in self.anchors}:
            own, apart = np.flatnonzero(middles == middle), np.abs(middles - middle)
            agree = (np.abs(lags - lags[own, None]) <= 2 * ROW + 1e-4 * apart * SLICE) & (apart >= _PROBE_SLICES)
            if (support := agree @ weights * (weights[own] > 0)).any():
                bisect.insort(self.anchors, (int(middle), float(lags[own[support.argmax()]])))

    def search_again(self, unexplained: np.ndarray) -> bool:
        """Search for runs of these slices without the sound around them. Says whether that gave a new anchor."""
        runs = [run for run in np.split(unexplained, np.flatnonzero(np.diff(unexplained) > 2) + 1) if len(run) > 1]
        parts = [part for run in runs for part in np.array_split(run, -(-len(run) // _PROBE_EVERY))]
        probes = [range(parts[i][0], parts[i][-1] + 1) for i in evenly(np.arange(len(parts)), _BATCH)]
        if not probes or self._probes_left <= 0:
            return False
        self._probes_left -= len(probes)
        before = len(self.anchors)
        for probe, lags, scores in zip(probes, *_correlate(self._reference, self._sketch, probes), strict=True):
            known = distinct(self.near(middle := probe[len(probe) // 2]))
            for lag in distinct([*known, *lags[scores > P.possible_z][:2]])[len(known) :]:
                evidence = sum(Slice(self._sketch, number).compare(self._reference, lag).evidence for number in probe)
                if np.max(evidence) > P.new_lag_evidence:
                    bisect.insort(self.anchors, (middle, lag))
        return len(self.anchors) > before

    def near(self, number: int) -> list[float]:
        """The lags to try for a slice: those of the anchors before and after it, and of its own probes."""
        after = bisect.bisect(self.anchors, (number, 0))
        return [lag for _, lag in self.anchors[max(after - 3, 0) : after + 3]] + self._own.get(number, [])
