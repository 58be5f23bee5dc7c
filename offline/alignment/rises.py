"""Gives each bin of a spectrum a size from 0 to 1 for how sharply it rises, a page of audio at a time."""

import itertools

import numpy as np

RATE = 8000
"""Samples a second. Every microphone and codec keeps what lies under 4 kHz."""
ROW = 128
"""Samples a row: 16 ms."""
BANDS = 16
PAGE = 512
"""Rows that are made together, and share a noise floor: 8 s."""
FULL_SCALE = 32767

_WINDOW = np.sin(np.pi * np.arange(2 * ROW) / (2 * ROW)).astype(np.float32)
_EDGES = np.rint(np.geomspace(4 + 12, 120 + 12, BANDS + 1) - 12)  # bins from 125 Hz to 3.75 kHz, spaced much as mels
_MEMBERS = np.array([[a <= k < b for a, b in itertools.pairwise(_EDGES)] for k in range(ROW + 1)], np.float32)
_HEARD = _MEMBERS.sum(axis=1)
_UNHEARD = np.where(_HEARD, 0, np.inf).astype(np.float32)
"""A noise floor that silences the bins outside the bands."""
_TO_BANDS = _MEMBERS / _MEMBERS.sum(axis=0) @ (np.eye(BANDS, dtype=np.float32) - 0.6 / BANDS)
"""Most of what the bands have in common is taken out: which band rises is what tells one beat from the next."""
_RISE, _OVER_FLOOR = 4.0, 8.0
"""A bin counts half at this many times the sum of its two rows before, or at this many times the noise floor."""
_TREND_ROWS = 12
"""Changes slower than 0.2 s are taken out, since any two people's turns and pauses resemble each other."""
_WAVE_SCALE = 40
"""A rise in all bins at once has about this RMS, so that a byte holds it and still resolves the noise."""


def _bytes(values: np.ndarray) -> np.ndarray:
    """Rounded and cut off, which changes the values themselves too."""
    return np.rint(values.clip(-127, 127, out=values), out=values).astype(np.int8)


class Rises:
    """Turns audio into pages, one after the other. It works in arrays of its own: new ones would double the time."""

    def __init__(self) -> None:
        self.liveliness = 0.0
        self._blocks: np.ndarray = np.empty((PAGE, 2 * ROW), np.float32)
        self._spectra: np.ndarray = np.empty((PAGE, ROW + 1), np.complex64)
        self._real = np.empty((3, PAGE + 2, ROW + 1), np.float32)
        self._wave = np.empty((PAGE, ROW), np.float32)
        self._power: np.ndarray | None = None
        self._bands: np.ndarray | None = None
        self._overlap = np.zeros(ROW, np.float32)

    def _gains(self, spectra: np.ndarray, peak: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What gives each bin its new size, that size, and each row's power."""
        history, size, gain = self._real[0, : len(spectra) + 2], *self._real[1:, : len(spectra)]
        power = np.square(np.abs(spectra, out=size), out=history[2:])
        level = power @ _HEARD
        history[:2] = power[1:3] if self._power is None else (self._power / peak**2).clip(0, 1e9)
        self._power = power[-2:].astype(float) * peak**2
        quiet = power[np.argsort(level)[: len(level) // 4]]
        np.add(history[1:-1], history[:-2], out=gain)
        gain *= _RISE
        gain += power
        gain += _OVER_FLOOR * quiet.mean(axis=0) + np.float32(1e-6 * level.mean() + 1e-20) + _UNHEARD
        np.divide(size, gain, out=gain)
        return gain, np.multiply(size, gain, out=size), level

    def _onsets(self, sizes: np.ndarray) -> np.ndarray:
        bands = sizes @ _TO_BANDS
        before = np.tile(bands[:_TREND_ROWS].mean(axis=0), (_TREND_ROWS, 1)) if self._bands is None else self._bands
        self._bands = bands[-_TREND_ROWS:]
        sums = np.cumsum(np.concatenate([np.zeros((1, BANDS), np.float32), before, bands[:-1]]), axis=0)
        onsets = bands - (sums[_TREND_ROWS:] - sums[:-_TREND_ROWS]) / _TREND_ROWS
        self.liveliness += float(np.vecdot(onsets, onsets).sum())
        return onsets

    def make(self, audio: np.ndarray, peak: float) -> list[np.ndarray]:
        """Onsets, levels, wave and plain samples, from audio `(rows + 1, ROW)` that reaches up to `peak`."""
        rows = len(audio) - 1
        blocks, wave = self._blocks[:rows], self._wave[:rows]
        overlapping = np.ndarray(blocks.shape, np.float32, audio, 0, audio.strides)
        # Without the level, all squares fit a float.
        np.multiply(overlapping, _WINDOW / np.float32(peak), out=blocks)
        spectra = np.fft.rfft(blocks, norm="ortho", out=self._spectra[:rows])
        gain, sizes, level = self._gains(spectra, peak)
        spectra *= gain
        np.fft.irfft(spectra, norm="ortho", out=blocks)
        blocks *= _WINDOW * _WAVE_SCALE
        np.add(blocks[1:, :ROW], blocks[:-1, ROW:], out=wave[1:])
        wave[0], self._overlap = blocks[0, :ROW] + self._overlap, blocks[-1, ROW:].copy()
        level_db = 10 * np.log10(level.astype(float) * peak**2 + 1e-20)
        tables = [_bytes(127 * self._onsets(sizes)), _bytes(level_db + 64), _bytes(wave)]
        return [*tables, np.multiply(audio[:-1], np.float32(FULL_SCALE / peak), out=wave).astype(np.int16)]
