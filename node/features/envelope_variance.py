"""Envelope variance: how much of the ups and downs of speech a microphone keeps."""

import numpy as np

from ...common.grid import FREQUENCIES_HZ, SAMPLE_RATE
from ...common.protocol.streams import MEL_BANDS


def mel_filters() -> np.ndarray:
    """`(BINS, MEL_BANDS)` triangles from 0 to 8 kHz."""
    edges = 700 * np.expm1(np.linspace(0, np.log1p(SAMPLE_RATE / 2 / 700), MEL_BANDS + 2))
    return np.stack([np.interp(FREQUENCIES_HZ, edges[i : i + 3], [0, 1, 0]) for i in range(MEL_BANDS)], axis=1)


_MEL = mel_filters()


class EnvelopeVariance:
    """Wolf and Nadeu (2014): noise and reverberation fill the dips of each band's envelope.

    Each band is divided by its geometric mean over time and compressed by a cube root.
    """

    def __init__(self, frames: int = 63) -> None:
        self._frames = frames
        self._history = np.zeros((frames - 1, 4, MEL_BANDS))

    def __call__(self, power: np.ndarray) -> np.ndarray:
        """From power spectra `(frames, BINS)` to variances `(frames, MEL_BANDS)`. Silence is left out."""
        bands = power @ _MEL
        total = bands.sum(axis=1, keepdims=True)
        log_root = np.log(bands + 1e-12 * total + 1e-300) / 3
        root = np.exp(log_root)
        terms = np.stack([np.ones_like(root), log_root, root, root * root], axis=1) * (total > 0)[:, None]
        terms = np.concatenate([self._history, terms])
        self._history = terms[1 - self._frames :]
        running = np.cumsum(terms, axis=0)
        sums = running[self._frames - 1 :].copy()
        sums[1:] -= running[: -self._frames]
        means = sums / np.maximum(sums[:, :1], 1)
        return np.maximum(means[:, 3] - means[:, 2] ** 2, 0) * np.exp(-2 * means[:, 1])


def mean_log_variance(variances: np.ndarray) -> np.ndarray:
    """A mean of logarithms needs no normalising across microphones, so one number stands for all bands."""
    return np.log(variances + 1e-4).mean(axis=1)
