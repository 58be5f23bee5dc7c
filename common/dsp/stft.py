"""The short-time Fourier transform (STFT): its parts, and an invertible one for any sample rate."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

FRAME_S = 0.016
"""About the time from one frame to the next. A frame is three times as long."""
OVERLAP = 3
AT_ONCE = 128
"""Frames that are worked on together: few enough for the processor's cache."""
_SUBSONIC_BINS = 2
"""They hold a recorder's offset and what lies under 30 Hz, which would only use up headroom."""


def hann(size: int) -> np.ndarray:
    """The periodic Hann window, in float32."""
    return np.hanning(size + 1)[:-1].astype(np.float32)


def split_frames(signal: np.ndarray, size: int, hop: int) -> np.ndarray:
    """A view of `(..., samples)` as `(..., frames, size)`. Frame k starts at sample `k * hop`, and none is padded."""
    return sliding_window_view(signal, size, axis=-1)[..., ::hop, :]


def frame_spectra(frames: np.ndarray, window: np.ndarray, size: int | None = None) -> np.ndarray:
    """The real FFT of windowed frames, divided by its length: `(..., size // 2 + 1)`. float32 gives complex64.

    Args:
        frames: `(..., samples)`.
        window: `(samples,)`. Multiply it by the FFT's length for spectra at the usual scale.
        size: The FFT's length, if the frames are to be padded with zeros.
    """
    windowed = frames * window
    if size is not None:  # NumPy's own padding transforms the frames one at a time
        windowed = np.pad(windowed, [(0, 0)] * (frames.ndim - 1) + [(0, size - len(window))])
    # Unless it is given a scale in single precision, NumPy works in double and converts: twice the time.
    return np.fft.rfft(windowed, norm="forward")


def _is_smooth(number: int) -> bool:
    """Whether its only prime factors are 2, 3 and 5, which make an FFT fast."""
    for factor in (2, 3, 5):
        while number % factor == 0:
            number //= factor
    return number == 1


class Stft:
    """An STFT with Hann windows of `size = 3 * hop` samples, and its inverse by weighted overlap-add.

    Args:
        rate: The sample rate in Hz. The hop is about 16 ms at any rate.
    """

    def __init__(self, rate: int) -> None:
        self.rate, self.hop = rate, round(rate * FRAME_S)
        while not _is_smooth(self.hop):
            self.hop += 1
        self.size, self.frame_s = OVERLAP * self.hop, self.hop / rate
        self.hz = np.fft.rfftfreq(self.size, 1 / rate)
        self._window = hann(self.size)
        self._inverse = self._window * np.float32(self.hop / (self._window**2).sum())

    def analyse(self, signal: np.ndarray, starts: np.ndarray, bins: int | None = None) -> np.ndarray:
        """Spectra in complex64, `(frames, bins)`. The two lowest bins are set to 0.

        Args:
            signal: `(samples,)`.
            starts: `(frames,)`, the first sample of each frame. One that would reach past the signal is moved inside.
            bins: How many of the lowest bins to give, if not all.
        """
        blocks, starts = split_frames(signal, self.size, 1), starts.clip(0, len(signal) - self.size)
        spectra = np.zeros((len(starts), bins or len(self.hz)), np.complex64)
        for i in range(0, len(starts), AT_ONCE):
            whole = frame_spectra(blocks[starts[i : i + AT_ONCE]], self._window)
            spectra[i : i + AT_ONCE, _SUBSONIC_BINS:] = whole[:, _SUBSONIC_BINS:bins]
        return spectra

    def synthesise(self, spectra: np.ndarray) -> np.ndarray:
        """Overlap-adds consecutive `(frames, bins)` into samples, `(frames + 2, hop)`.

        The two rows at each end are partial sums: add those of the frames before and after.
        """
        blocks = (np.fft.irfft(spectra, self.size, norm="forward") * self._inverse).reshape(len(spectra), OVERLAP, -1)
        hops = np.zeros((len(spectra) + OVERLAP - 1, self.hop), np.float32)
        for i in range(OVERLAP):
            hops[i : i + len(spectra)] += blocks[:, i]
        return hops


def power(spectra: np.ndarray) -> np.ndarray:
    return spectra.real**2 + spectra.imag**2


def moving_mean(values: np.ndarray, reach: int, axis: int = 0) -> np.ndarray:
    """The mean of `2 * reach + 1` values around each, along an axis. The ends are padded with the edge values."""
    values = np.moveaxis(values, axis, 0)
    padded = np.concatenate([values[:1]] * reach + [values] + [values[-1:]] * reach)
    total = padded[: len(values)].copy()
    for i in range(1, 2 * reach + 1):
        total += padded[i : i + len(values)]
    return np.moveaxis(total / (2 * reach + 1), 0, axis)
