"""Short-time spectra at any rate, from which the audio comes back exactly."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

FRAME_S = 0.016
"""About the time from one frame to the next. A frame is three times as long."""
OVERLAP = 3
AT_ONCE = 128
"""Frames that are worked on together: few enough for the processor's cache."""
_SUBSONIC_BINS = 2
"""They hold a recorder's offset and what lies under 30 Hz, which would only use up headroom."""


def _is_smooth(number: int) -> bool:
    for factor in (2, 3, 5):
        while number % factor == 0:
            number //= factor
    return number == 1


class Framing:
    """Frame k is centred on samples `k * hop` to `(k + 1) * hop`, and reaches a hop further to either side."""

    def __init__(self, rate: int) -> None:
        self.rate, self.hop = rate, round(rate * FRAME_S)
        while not _is_smooth(self.hop):
            self.hop += 1
        self.size, self.frame_s = OVERLAP * self.hop, self.hop / rate
        self.hz = np.fft.rfftfreq(self.size, 1 / rate)
        self._window = np.hanning(self.size + 1)[:-1].astype(np.float32)
        self._inverse = self._window * np.float32(self.hop / (self._window**2).sum())

    def analyse(self, signal: np.ndarray, starts: np.ndarray, bins: int | None = None) -> np.ndarray:
        """`(frames, bins)` of the frames that begin at these samples: all bins, or only the lowest."""
        blocks, starts = sliding_window_view(signal, self.size), starts.clip(0, len(signal) - self.size)
        spectra = np.zeros((len(starts), bins or len(self.hz)), np.complex64)
        for i in range(0, len(starts), AT_ONCE):
            whole = np.fft.rfft(blocks[starts[i : i + AT_ONCE]] * self._window, norm="forward")
            spectra[i : i + AT_ONCE, _SUBSONIC_BINS:] = whole[:, _SUBSONIC_BINS:bins]
        return spectra

    def synthesise(self, spectra: np.ndarray) -> np.ndarray:
        """Consecutive frames as `(frames + 2, hop)`. The two hops at each end are still to get their neighbours'."""
        blocks = (np.fft.irfft(spectra, self.size, norm="forward") * self._inverse).reshape(len(spectra), OVERLAP, -1)
        hops = np.zeros((len(spectra) + OVERLAP - 1, self.hop), np.float32)
        for i in range(OVERLAP):
            hops[i : i + len(spectra)] += blocks[:, i]
        return hops


def power(spectra: np.ndarray) -> np.ndarray:
    return spectra.real**2 + spectra.imag**2


def moving_mean(values: np.ndarray, reach: int, axis: int = 0) -> np.ndarray:
    """Over each value and `reach` more to either side. The first and last are repeated."""
    values = np.moveaxis(values, axis, 0)
    padded = np.concatenate([values[:1]] * reach + [values] + [values[-1:]] * reach)
    total = padded[: len(values)].copy()
    for i in range(1, 2 * reach + 1):
        total += padded[i : i + len(values)]
    return np.moveaxis(total / (2 * reach + 1), 0, axis)
