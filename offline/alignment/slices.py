"""How well one second of a recording fits the reference at each lag: onset-weighted GCC-PHAT, and onset envelopes."""

from typing import NamedTuple

import numpy as np

from ...common.dsp.gcc_phat import cross_correlation
from .onset_weighting import BANDS, ROW
from .overlay import Overlay
from .sketch import Sketch

SLICE = 8192
"""Samples: short enough that 300 ppm smear a waveform by only 0.3 ms, and that a slice holds one clap."""
SLICE_ROWS = SLICE // ROW
CELL = 16
"""Lags are tracked in cells of this many samples: 2 ms."""
REACH = 2048
"""A comparison covers this many samples either way: 256 ms."""
CELLS = 2 * REACH // CELL
ECHO = 512
"""An echo pattern covers this many samples either way: 64 ms."""
ONSET_VALUES = 300
"""About how many independent values a slice's onsets hold, which turns a correlation into a z-score."""
LIVELY = 0.3
"""With this share of the usual onset energy in both sounds, a slice should show its lag."""


class Comparison(NamedTuple):
    """Each array but the last has a value for each cell."""

    cells: np.ndarray
    """Lags, divided by `CELL`."""
    evidence: np.ndarray
    """From the waves and the onsets together. It levels off, so that no single slice can decide much."""
    wave_z: np.ndarray
    fit: np.ndarray
    """The waves' correlation coefficient."""
    magnitudes: np.ndarray
    """`(cells, CELL)`: the size of the waves' correlation at every lag."""


class Slice:
    def __init__(self, sketch: Sketch, number: int) -> None:
        self._start = number * SLICE
        self._wave = sketch.wave(self._start, self._start + SLICE)
        self._onsets = sketch.onsets(number * SLICE_ROWS, (number + 1) * SLICE_ROWS).ravel()
        self._energy = float(self._wave @ self._wave)

    def compare(self, reference: Overlay, lag: float) -> Comparison:
        """Within `REACH` of a lag."""
        low = round(lag / ROW) * ROW - REACH
        start = self._start + low
        around = reference.wave(start, start + SLICE + 2 * REACH)
        magnitudes = np.abs(cross_correlation(self._wave, around)).reshape(-1, CELL)
        peaks = np.ascontiguousarray(magnitudes.T).max(axis=0)
        own, theirs = (np.vecdot(cells, cells) for cells in (self._wave.reshape(-1, CELL), around.reshape(-1, CELL)))
        variance = np.correlate(theirs, own) / CELL  # of unrelated waves with the same envelopes
        wave_z = peaks / np.sqrt((variance[:-1] + variance[1:]) / 2 + 0.05 * variance.mean() + SLICE)
        wave_z /= max(np.sort(wave_z)[CELLS // 2] / 2, 1)  # noise has a median of 2, and tones correlate at every lag
        sums = np.cumsum(theirs, dtype=float)
        fit = peaks / np.sqrt((sums[-CELLS:] - sums[:CELLS]) * self._energy + SLICE**2)

        rows = reference.onsets(start // ROW, (start + SLICE + 2 * REACH) // ROW)
        windows = np.ndarray((2 * REACH // ROW + 1, SLICE_ROWS * BANDS), np.float32, rows, 0, (4 * BANDS, 4))
        energy = float(self._onsets @ self._onsets)
        variance = (np.vecdot(windows, windows) + 0.1 * energy) * energy / ONSET_VALUES + 1
        row_z = np.vecdot(windows, self._onsets) / np.sqrt(variance)
        onset_z = np.interp((np.arange(CELLS) + 0.5) * CELL / ROW, np.arange(len(windows)), row_z)
        evidence = np.interp(wave_z, [2.5, 3.5, 5, 10, 40], [0, 1, 6, 14, 30])
        evidence += np.interp(onset_z, [1.5, 3, 6, 10, 17], [0, 2, 8, 13, 18])
        return Comparison(low // CELL + np.arange(CELLS), evidence, wave_z, fit, magnitudes)

    def fit(self, reference: Overlay, lag: float) -> float:
        """The best correlation coefficient within 32 ms of a lag."""
        found = self.compare(reference, lag)
        return float(found.fit[np.abs((found.cells + 0.5) * CELL - lag) <= 2 * ROW].max())

    def echoes(self, reference: Overlay, lag: float) -> np.ndarray:
        """The spectrum `(ECHO + 1,)` of the echo pattern: the correlation within `ECHO` of any real lag.

        It is the correlation of the two room impulse responses, and so a signature of where the sound is made.
        """
        start = self._start + round(lag) - ECHO
        around = reference.wave(start, start + SLICE + 2 * ECHO)
        pattern = cross_correlation(self._wave, around) / (self._energy * float(around @ around) + SLICE**2) ** 0.5
        return delayed(np.fft.rfft(pattern, norm="ortho"), round(lag) - lag)


def delayed(spectrum: np.ndarray, samples: float) -> np.ndarray:
    """The spectrum of an echo pattern that lies so much later."""
    return spectrum * np.exp(-1j * np.pi * samples / ECHO * np.arange(ECHO + 1))


def count_slices(sketch: Sketch) -> int:
    return -(-sketch.end_row // SLICE_ROWS)


def evenly(numbers: np.ndarray, count: int) -> list[int]:
    """At most so many of them, evenly spread from the first to the last."""
    return numbers[np.unique(np.rint(np.linspace(0, len(numbers) - 1, min(count, len(numbers)))).astype(int))].tolist()
