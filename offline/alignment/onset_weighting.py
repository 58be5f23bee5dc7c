"""The phase transform (PHAT), weighted to onsets: each STFT bin keeps its phase, and gets a size for how it rises.

At an onset the direct sound has arrived and its reverberation has not, as in the precedence effect. So correlating
two such waves is GCC-PHAT (Knapp and Carter 1976) on the direct sound.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ...common.dsp.stft import frame_spectra, split_frames

RATE = 8000
"""Samples a second. Every microphone and codec keeps what lies under 4 kHz."""
ROW = 128
"""Samples a row, which is the STFT's hop: 16 ms."""
BANDS = 16
PAGE = 512
"""Rows that share a noise floor: 8 s."""

_WINDOW = np.sin(np.pi * np.arange(2 * ROW) / (2 * ROW)).astype(np.float32)
_EDGES = np.rint(np.geomspace(4 + 12, 120 + 12, BANDS + 1) - 12)  # bins from 125 Hz to 3.75 kHz, spaced much as mels
_MEMBERS = np.array([[a <= k < b for a, b in itertools.pairwise(_EDGES)] for k in range(ROW + 1)], np.float32)
_IN_BAND = _MEMBERS.sum(axis=1)
_TO_BANDS = _MEMBERS / _MEMBERS.sum(axis=0) @ (np.eye(BANDS, dtype=np.float32) - 0.6 / BANDS)
"""Most of what the bands have in common is taken out: which band rises is what tells one beat from the next."""
_RISE, _OVER_FLOOR = 4.0, 8.0
"""A bin gets half its size at this many times the power of its two rows before, or of the noise floor."""
_TREND_ROWS = 12
"""Changes slower than 0.2 s are taken out of the onsets, since any two people's turns and pauses are alike."""
_WAVE_SCALE = 40
"""A rise in all bins at once has about this RMS, so that a byte holds it and still resolves the noise."""


class Page(NamedTuple):
    """Up to `PAGE` rows, all as int8."""

    onsets: np.ndarray
    """`(rows, BANDS)`: the onset envelopes, around a mean of 0."""
    levels_db: np.ndarray
    """`(rows, 1)`, against an arbitrary level. Digital silence is -127."""
    wave: np.ndarray
    """`(rows, ROW)`: the weighted waveform."""


def _bytes(values: np.ndarray) -> np.ndarray:
    return np.rint(values.clip(-127, 127, out=values), out=values).astype(np.int8)


class OnsetWeighting:
    """Turns audio into pages, one after the other."""

    def __init__(self) -> None:
        self._power: np.ndarray | None = None
        self._bands: np.ndarray | None = None
        self._overlap: np.ndarray = np.zeros(ROW, np.float32)

    def _onsets(self, sizes: np.ndarray) -> np.ndarray:
        bands = sizes @ _TO_BANDS
        before = np.tile(bands[:_TREND_ROWS].mean(axis=0), (_TREND_ROWS, 1)) if self._bands is None else self._bands
        self._bands = bands[-_TREND_ROWS:]
        sums = np.cumsum(np.concatenate([np.zeros((1, BANDS), np.float32), before, bands[:-1]]), axis=0)
        return bands - (sums[_TREND_ROWS:] - sums[:-_TREND_ROWS]) / _TREND_ROWS

    def __call__(self, audio: np.ndarray) -> Page:
        """From `(rows + 1) * ROW` samples, of which the last `ROW` come again at the start of the next page."""
        peak = max(float(audio.max()), float(-audio.min()), 1e-30)  # without the level, all squares fit a float32
        spectra = frame_spectra(split_frames(audio, 2 * ROW, ROW), _WINDOW * np.float32((2 * ROW) ** 0.5 / peak))
        magnitude = np.abs(spectra)
        power = magnitude**2
        level = power @ _IN_BAND
        before = power[1:3] if self._power is None else (self._power / peak**2).clip(0, 1e9).astype(np.float32)
        history, self._power = np.concatenate([before, power]), power[-2:].astype(float) * peak**2
        floor = power[np.argsort(level)[: len(level) // 4]].mean(axis=0)
        gain = (history[1:-1] + history[:-2]) * _RISE
        gain += power
        gain += np.where(_IN_BAND, _OVER_FLOOR * floor + np.float32(1e-6 * level.mean() + 1e-20), np.float32(np.inf))
        np.divide(magnitude, gain, out=gain)
        spectra *= gain
        blocks = np.fft.irfft(spectra, norm="ortho")
        blocks *= _WINDOW * _WAVE_SCALE
        wave = blocks[:, :ROW] + np.concatenate([self._overlap[None], blocks[:-1, ROW:]])
        self._overlap = blocks[-1, ROW:]
        level_db = 10 * np.log10(level.astype(float) * peak**2 + 1e-20)
        return Page(_bytes(127 * self._onsets(magnitude * gain)), _bytes(level_db[:, None] + 64), _bytes(wave))
