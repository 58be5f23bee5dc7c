"""How well a second of one recording fits another at each lag. A lag is what turns its own samples into the other's."""

from typing import NamedTuple

import numpy as np

from .knots import stretches
from .rises import BANDS, RATE, ROW
from .sketch import Sketch, Sound

BLOCK = 8192
"""Samples: short enough that 300 ppm smear a waveform by only 0.3 ms, and that a block holds one clap."""
CELL = 16
"""Lags are followed in cells of this many samples: 2 ms."""
REACH = 2048
"""A comparison covers this many samples either way: 256 ms."""
ECHO = 512
"""An echo pattern covers this many either way: 64 ms."""
ONSET_VALUES = 300
"""About how many independent values a block's onsets hold."""
LIVELY = 0.3
"""With this share of the usual onsets in both sounds, a block should show its lag."""

_ROWS, _CELLS = BLOCK // ROW, 2 * REACH // CELL
_PART = BLOCK // 4
_CHANCE_PEAK = 2.0
"""The median, in standard deviations, of the largest of a cell's samples of noise."""
_CELL_ROWS = (np.arange(_CELLS) + 0.5) * CELL / ROW


class Comparison(NamedTuple):
    """A value for each cell."""

    cells: np.ndarray
    """Lags, divided by `CELL`."""
    wave_z: np.ndarray
    """The waveforms' correlation, in standard deviations of what the same envelopes would give by chance."""
    onset_z: np.ndarray
    fit: np.ndarray
    """The waveforms' correlation coefficient."""
    waves: np.ndarray
    """Their correlation, at every lag and not only in cells."""

    def evidence(self) -> np.ndarray:
        """Roughly the log of the odds for each lag. It levels off, so that no single block can decide much."""
        return np.interp(self.wave_z, [2.5, 3.5, 5, 10, 40], [0, 1, 6, 14, 30]) + np.interp(
            self.onset_z, [1.5, 3, 6, 10, 17], [0, 2, 8, 13, 18]
        )


class Block:
    def __init__(self, sketch: Sound, number: int) -> None:
        self._start = number * BLOCK
        self._wave = sketch.wave(self._start, self._start + BLOCK)
        self._onsets = sketch.onsets(number * _ROWS, (number + 1) * _ROWS).ravel()
        self._energy = float(self._wave @ self._wave)
        self._spectra: dict[int, np.ndarray] = {}

    def _correlation(self, around: np.ndarray) -> np.ndarray:
        """At each lag that keeps the block within those samples, but the last.

        It is summed over parts of the block, since NumPy transforms four rows in the time of two. With "ortho" it
        stays in single precision.
        """
        lags = len(around) - BLOCK
        size = _PART + lags
        if size not in self._spectra:
            parts = np.zeros((BLOCK // _PART, size), np.float32)
            parts[:, :_PART] = self._wave.reshape(-1, _PART)
            self._spectra[size] = np.fft.rfft(parts, norm="ortho").conj()
        parts = np.ndarray((BLOCK // _PART, size), np.float32, around, 0, (4 * _PART, 4))
        spectrum = (np.fft.rfft(parts, norm="ortho") * self._spectra[size]).sum(axis=0)
        return np.fft.irfft(spectrum, norm="ortho")[:lags] * size**0.5

    def compare(self, reference: Sound, lag: float) -> Comparison:
        """Within `REACH` of a lag."""
        low = round(lag / ROW) * ROW - REACH
        start = self._start + low
        around = reference.wave(start, start + BLOCK + 2 * REACH)
        waves = self._correlation(around)
        peaks = np.ascontiguousarray(np.abs(waves).reshape(-1, CELL).T).max(axis=0)
        own, theirs = (np.vecdot(cells, cells) for cells in (self._wave.reshape(-1, CELL), around.reshape(-1, CELL)))
        chance = np.correlate(theirs, own) / CELL
        wave_z = peaks / np.sqrt((chance[:-1] + chance[1:]) / 2 + 0.05 * chance.mean() + BLOCK)
        wave_z /= max(np.sort(wave_z)[_CELLS // 2] / _CHANCE_PEAK, 1)  # tones correlate at every lag
        sums = np.cumsum(theirs, dtype=float)
        fit = peaks / np.sqrt((sums[-_CELLS:] - sums[:_CELLS]) * self._energy + BLOCK**2)

        rows = reference.onsets(start // ROW, (start + BLOCK + 2 * REACH) // ROW)
        windows = np.ndarray((2 * REACH // ROW + 1, _ROWS * BANDS), np.float32, rows, 0, (4 * BANDS, 4))
        energy = float(self._onsets @ self._onsets)
        scale = (np.vecdot(windows, windows) + 0.1 * energy) * energy / ONSET_VALUES + 1
        onset_z = np.interp(_CELL_ROWS, np.arange(len(windows)), np.vecdot(windows, self._onsets) / np.sqrt(scale))
        return Comparison(low // CELL + np.arange(_CELLS), wave_z, onset_z, fit, waves)

    def fit(self, reference: Sound, lag: float, reach: float) -> float:
        """The best correlation coefficient within `reach` samples of a lag."""
        found = self.compare(reference, lag)
        return float(found.fit[np.abs((found.cells + 0.5) * CELL - lag) <= reach].max())

    def echoes(self, reference: Sound, lag: float) -> np.ndarray:
        """The spectrum of the correlation within `ECHO` of a lag, which need not be whole.

        That correlation is the one of the two paths through the room, so it is a signature of where the sound is made.
        """
        start = self._start + round(lag) - ECHO
        around = reference.wave(start, start + BLOCK + 2 * ECHO)
        pattern = self._correlation(around) / (self._energy * float(around @ around) + BLOCK**2) ** 0.5
        return shifted(np.fft.rfft(pattern, norm="ortho"), round(lag) - lag)


def shifted(spectrum: np.ndarray, samples: float) -> np.ndarray:
    """The spectrum of an echo pattern that lies so much later."""
    return spectrum * np.exp(-1j * np.pi * samples / ECHO * np.arange(ECHO + 1))


def count_blocks(sketch: Sketch) -> int:
    return -(-sketch.end_row // _ROWS)


def spans_in_blocks(knots: np.ndarray) -> np.ndarray:
    """Where each of a placed recording's pieces starts and ends on the time line."""
    return np.array([part[[0, -1], 0] for part in stretches(knots)]) * RATE / BLOCK


def middle(values: np.ndarray, reach: int) -> np.ndarray:
    """The lags on the last axis that lie within so many of its middle."""
    return values[..., values.shape[-1] // 2 - reach : values.shape[-1] // 2 + reach]


def widened(scores: np.ndarray) -> np.ndarray:
    """For each lag on the last axis, the best of its own score and its two neighbours'."""
    return np.max([np.roll(scores, by, axis=-1) for by in (-1, 0, 1)], axis=0)


def evenly(numbers: np.ndarray, count: int) -> list[int]:
    """At most so many of them, evenly spread from the first to the last."""
    return numbers[np.unique(np.rint(np.linspace(0, len(numbers) - 1, count)).astype(int))].tolist()
