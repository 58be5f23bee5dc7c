"""ESTOI (Jensen and Taal 2016), segment by segment. Libraries give only its mean over a whole signal."""

import numpy as np
import soxr
from scipy import fft

from ...common.dsp.gcc_phat import gcc_phat
from ...common.dsp.stft import frame_spectra, split_frames
from ...common.grid import SAMPLE_RATE

_RATE, _SIZE, _HOP, _FFT = 10_000, 256, 128, 512
"""The paper's sample rate in Hz, and its STFT's window, hop and FFT in samples."""
_SEGMENT, _SEGMENT_HOP = 30, 3
"""In frames."""
_WINDOW = np.hanning(_SIZE + 2)[1:-1].astype(np.float32)
_EDGES = np.round(150 * 2 ** ((np.arange(16) - 0.5) / 3) * _FFT / _RATE)
_THIRDS = (np.digitize(np.arange(_FFT // 2 + 1), _EDGES)[:, None] == np.arange(1, 16)).astype(np.float32)
"""`(bins, 15)`: sums the bins into one-third octave bands from 150 Hz."""
_PIECE = 2 * _RATE
"""Samples that share one delay."""
_REACH = _RATE // 10
"""The largest delay, in samples either way."""


def _resampled(signal: np.ndarray) -> np.ndarray:
    signal = np.nan_to_num(signal.astype(np.float32), posinf=0, neginf=0)
    return soxr.resample(signal / (np.abs(signal).max() + np.float32(1e-30)), SAMPLE_RATE, _RATE)


class Estoi:
    """Scores signals against one dry source. Delay is taken out every 2 s, since a listener does not mind it."""

    def __init__(self, dry: np.ndarray) -> None:
        self._dry = _resampled(dry)
        energy = ((split_frames(self._dry, _SIZE, _HOP) * _WINDOW) ** 2).sum(axis=1)
        self._speech = np.flatnonzero(energy > 1e-4 * energy.max())
        self._reference = self._segments(self._dry)
        self.time_s = (self._speech[_SEGMENT // 2 :: _SEGMENT_HOP][: len(self._reference)] + 1) * _HOP / _RATE
        """The middle of each segment."""

    def _segments(self, signal: np.ndarray) -> np.ndarray:
        if len(self._speech) < _SEGMENT:
            return np.zeros((0, _THIRDS.shape[1], _SEGMENT), np.float32)
        spectra = frame_spectra(split_frames(signal, _SIZE, _HOP)[self._speech], _WINDOW * _FFT, _FFT)
        bands = np.sqrt(np.abs(spectra) ** 2 @ _THIRDS)
        segments = np.lib.stride_tricks.sliding_window_view(bands, _SEGMENT, axis=0)[::_SEGMENT_HOP]
        for axis in (2, 1):
            segments = segments - segments.mean(axis=axis, keepdims=True)
            segments /= np.linalg.norm(segments, axis=axis, keepdims=True) + np.float32(1e-20)
        return segments

    def _without_delay(self, signal: np.ndarray) -> np.ndarray:
        padded = np.pad(signal, (_REACH, _REACH + max(len(self._dry) - len(signal), 0)))
        size, pieces = fft.next_fast_len(_PIECE + 2 * _REACH, real=True), []
        for start in range(0, len(self._dry), _PIECE):
            dry, around = self._dry[start : start + _PIECE], padded[start : start + _PIECE + 2 * _REACH]
            cross = fft.rfft(around, size) * fft.rfft(dry, size).conj()
            lag = int(gcc_phat(cross, size, exponent=0.7)[: 2 * _REACH + 1].argmax())
            pieces.append(around[lag : lag + len(dry)])
        return np.concatenate(pieces)

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        """One score a segment of 384 ms of speech. Their mean is the ESTOI."""
        segments = self._segments(self._without_delay(_resampled(signal)))
        return (segments * self._reference).sum(axis=(1, 2)) / _SEGMENT
