"""Where to look: the lags at which a few seconds of one recording's onsets fit anywhere in another."""

import functools
from collections.abc import Sequence

import numpy as np

from .blocks import BLOCK, REACH, Block, evenly
from .rises import BANDS, RATE, ROW
from .sketch import Sketch, Sound

_PROBE_BLOCKS, _EVERY_BLOCKS = 8, 4
_PROBE = _PROBE_BLOCKS * BLOCK // ROW
_TILE, _NEARBY_TILE = 4096, 1024
"""Rows that are transformed at once. The smaller looks 4 s either way."""
_AT_ONCE = 32
"""Of probes times tiles. More make fewer and larger matrix products, but leave the processor's cache."""
_POOL = 8
"""Rows that give one lead between them."""
_VALUES = 2000
"""About how many independent values a probe holds, which turns a correlation into standard deviations."""
_POSSIBLE, _LIKELY, _STRONG = 3.5, 4.5, 7.5
"""Unrelated speech reaches the first somewhere in any minute, and hardly ever the last."""
_AS_GOOD = 0.75
_KEPT, _FOLLOWED = 48, 3
"""Leads of a probe that are remembered, and that are followed."""
_BATCH, _FIRST_BATCH = 32, 8
"""Of many probes only a few are searched for at first, since what they find mostly holds for the rest."""
_SEARCH_ROWS = 256 * 3600 * RATE // ROW
_LEAST_SEARCHES = 256
"""Searches everywhere are limited to this many, or to as many as cover `_SEARCH_ROWS`: time then stays linear."""
_HEARINGS = 24
"""So many probes with several equal leads, as under a steady beat, have their waveforms compared."""
_WORTH = 14.0
"""The evidence for a late lead that makes it worth following the lag once more."""
_MANY, _LEAP = 75, 16
"""Of more probes than the first, so many in a row take the lag that shows on either side of them."""
_PATIENCE = 8
"""A lag is tried on this many probes in a row that do not show it."""


def _search(reference: Sound, probes: np.ndarray, first: int, end: int, tile: int) -> tuple[np.ndarray, np.ndarray]:
    """For probes `(count, rows, bands)`, the best rows from `first` to `end` and their scores, best first."""
    spectra = np.ascontiguousarray(np.fft.rfft(probes, tile, axis=1, norm="ortho").conj().transpose(1, 0, 2))
    energy, step = (probes**2).sum(axis=(1, 2))[:, None] + 1, tile - _PROBE
    rows, scores = np.zeros((len(probes), 0), int), np.zeros((len(probes), 0), np.float32)
    each = np.arange(len(probes))[:, None]
    together = max(_AT_ONCE // len(probes), 1)
    for start in range(first, end, together * step):
        count = min(together, -(-(end - start) // step))
        around = reference.onsets(start, start + count * step + _PROBE)
        tiles = np.ndarray((tile, BANDS, count), np.float32, around, 0, (4 * BANDS, 4, 4 * BANDS * step))
        theirs = np.fft.rfft(tiles, axis=0, norm="ortho", out=np.empty((len(spectra), BANDS, count), np.complex64))
        products = np.fft.irfft((spectra @ theirs).transpose(1, 2, 0), norm="ortho")[..., :step]
        sums = np.cumsum(np.vecdot(around, around), dtype=float)
        scale = ((sums[_PROBE:] - sums[:-_PROBE]).astype(np.float32) + 0.1 * energy) * (energy / (_VALUES * tile))
        pools = (products.reshape(scale.shape) / np.sqrt(scale)).reshape(len(probes), -1, _POOL)
        tops = functools.reduce(np.maximum, pools.transpose(2, 0, 1))
        new = np.argpartition(-tops, _KEPT, axis=1)[:, :_KEPT]
        scores = np.concatenate([scores, tops[each, new]], axis=1)
        rows = np.concatenate([rows, start + _POOL * new + pools[each, new].argmax(axis=2)], axis=1)
        best = np.argsort(-scores, axis=1)[:, :_KEPT]
        rows, scores = rows[each, best], scores[each, best]
    return rows, scores


def distinct(lags: Sequence[float], apart: float = REACH / 2) -> list[float]:
    """Without those that lie near an earlier one."""
    kept: list[float] = []
    for lag in lags:
        if all(abs(lag - other) > apart for other in kept):
            kept.append(lag)
    return kept


class Leads:
    """Probes are searched for everywhere, a batch at a time. What they find is tried on their neighbours first."""

    def __init__(self, reference: Sound, sketch: Sketch, blocks: int) -> None:
        self._reference, self._sketch = reference, sketch
        self._everywhere = reference.first_row - _PROBE, reference.end_row
        self._count = max(-(-blocks // _EVERY_BLOCKS) - 1, 1)
        self._followed: dict[int, list[float]] = {}
        self._strong: dict[int, float] = {}
        self.rivals: dict[int, list[float]] = {}
        """For the middle blocks of some probes, all the lags that fit about as well as the best."""
        self._votes: list[tuple[int, float, float]] = []
        self._hearings = _HEARINGS
        allowed = max(_SEARCH_ROWS // max(reference.end_row - reference.first_row, 1), _LEAST_SEARCHES)
        for size in [_FIRST_BATCH] * (self._count > _MANY) + [_BATCH] * (allowed // _BATCH):
            if not (pending := [probe for probe in range(self._count) if probe not in self._followed]):
                break
            self._search_everywhere(evenly(np.array(pending), size))
        self._agreed = self._agreements()
        self._anchors = np.array(sorted(self._agreed), int)

    def are_worth_following(self, thorough: bool) -> bool:
        """A recording of a few probes cannot agree with itself, so only a `thorough` search follows its weak leads."""
        return bool(self._agreed) or (thorough and self._count < 8)

    def _probe(self, number: int) -> tuple[int, np.ndarray]:
        row = number * _EVERY_BLOCKS * BLOCK // ROW
        return row, self._sketch.onsets(row, row + _PROBE)

    def _search_everywhere(self, numbers: list[int]) -> None:
        starts, probes = zip(*map(self._probe, numbers), strict=True)
        found = _search(self._reference, np.stack(probes), *self._everywhere, _TILE)
        for number, start, rows, scores in zip(numbers, starts, *found, strict=True):
            lags = ((rows - start) * float(ROW)).tolist()
            good = distinct(lags[: (scores > max(_AS_GOOD * scores[0], _POSSIBLE)).sum()], 4 * ROW)
            self._votes += [(number, lags[i], scores[i] - _POSSIBLE) for i in range(4) if scores[i] > _POSSIBLE]
            if scores[0] > _STRONG:
                if len(good) > 1:
                    good = self._heard(number, good)
                self._strong[number] = good[0]
            # A probe that holds a step has a lead for either side of it.
            more = [lag for lag, score in zip(lags, scores, strict=True) if score > _LIKELY]
            self._followed[number] = distinct(good + more)[:_FOLLOWED] if more else good[:1]
        for number in numbers:
            if number in self._strong:
                self._spread(number, 1)
                self._spread(number, -1)

    def _heard(self, number: int, lags: list[float]) -> list[float]:
        """Equal leads in the order of their waveforms' fit, and of those that are still equal the smallest first."""
        middle = number * _EVERY_BLOCKS + _PROBE_BLOCKS // 2
        if self._hearings:
            self._hearings -= 1
            blocks = [Block(self._sketch, middle + i) for i in (-3, -1, 1)]
            fits = np.array([sum(block.fit(self._reference, lag, ROW) for block in blocks) for lag in lags])
            lags = [lags[i] for i in np.argsort(1e-8 * np.abs(lags) - fits / (fits.max() + 1e-9))]
        self.rivals[middle] = lags
        return lags

    def _nearby(self, number: int, lag: float) -> float | None:
        """The strong lead of a probe that is nearest to a lag, if it has one within a few seconds."""
        start, probe = self._probe(number)
        first = start + round(lag / ROW) - (_NEARBY_TILE - _PROBE) // 2
        (rows,), (scores,) = _search(self._reference, probe[None], first, first + 1, _NEARBY_TILE)
        lags = ((rows - start) * float(ROW))[scores > _AS_GOOD * scores[0]]
        return float(lags[np.abs(lags - lag).argmin()]) if scores[0] > _STRONG else None

    def _spread(self, number: int, step: int) -> None:
        lag, misses = self._strong[number], 0
        while 0 <= number + step < self._count and number + step not in self._strong and misses < _PATIENCE:
            ahead = [n for n in range(number + step, number + (_LEAP + 1) * step, step) if 0 <= n < self._count]
            found = self._nearby(ahead[-1], lag) if self._count > _MANY and not misses else None
            if found is None or abs(found - lag) > 2 * ROW:
                ahead, found = ahead[:1], self._nearby(ahead[0], lag)
            number, misses = ahead[-1], misses + 1
            if found is not None:
                lag, misses = found, 0
                for probe in ahead:
                    self._strong.setdefault(probe, lag)
                    self._followed[probe] = distinct([lag, *self._followed.get(probe, [])])

    def _agreements(self) -> dict[int, float]:
        """For each probe that has one, a lag that is strong, or that probes with other audio found too."""
        agreed = {}
        if self._votes:
            numbers, lags, weights = np.array(self._votes).T
            for number in np.unique(numbers):
                own, apart = np.flatnonzero(numbers == number), np.abs(numbers - number)
                # Within 100 ppm of drift, and 32 ms.
                near = np.abs(lags - lags[own, None]) <= 2 * ROW + 1e-4 * apart * _EVERY_BLOCKS * BLOCK
                support = (near * (apart > 1)) @ weights
                if support.max() > 0:
                    agreed[int(number)] = float(lags[own[support.argmax()]])
        return agreed | self._strong

    def look_again(self, unexplained: np.ndarray) -> bool:
        """Search for the runs of these blocks without what surrounds them. Says whether that gave new leads."""
        runs = [run for run in np.split(unexplained, np.flatnonzero(np.diff(unexplained) > 2) + 1) if len(run) > 1]
        runs = [part for run in runs for part in ([run] if len(run) <= 4 else [run[:4], run[-4:]])]
        runs = sorted(runs, key=len, reverse=True)[:_BATCH]
        rows, probes = BLOCK // ROW, np.zeros((len(runs), _PROBE, BANDS), np.float32)
        for probe, run in zip(probes, runs, strict=True):
            onsets = self._sketch.onsets(run[0] * rows, (run[-1] + 1) * rows)
            probe[: len(onsets)] = onsets
        new = False
        found = _search(self._reference, probes, *self._everywhere, _TILE) if runs else ((), ())
        for run, places, scores in zip(runs, *found, strict=True):
            known = self.around(run[len(run) // 2])
            lags = distinct([*known, *((places - run[0] * rows) * float(ROW))[scores > _POSSIBLE][:2]])
            for lag in lags[len(distinct(known)) :]:
                evidence = [Block(self._sketch, block).compare(self._reference, lag).evidence() for block in run]
                if np.sum(evidence, axis=0).max() > _WORTH:
                    new = True
                    for probe_number in range(run[0] // _EVERY_BLOCKS - 1, run[-1] // _EVERY_BLOCKS + 1):
                        self._followed.setdefault(probe_number, []).append(lag)
        return new

    def around(self, block: int) -> list[float]:
        """The lags to try for a block: those of the probes that hold it, and the agreed ones before and after."""
        number = block // _EVERY_BLOCKS
        after = int(np.searchsorted(self._anchors, number))
        lags = [self._agreed[anchor] for anchor in self._anchors[max(after - 2, 0) : after + 2].tolist()]
        return lags + [lag for probe in (number - 1, number) for lag in self._followed.get(probe, [])]
