"""Generalised cross-correlation with the phase transform, GCC-PHAT (Knapp and Carter 1976), for a TDOA."""

import numpy as np


def phat_weighted(cross: np.ndarray, exponent: float = 1.0) -> np.ndarray:
    """A cross-spectrum divided by its magnitude to a power. The precision is kept, and a bin of 0 stays 0.

    Args:
        cross: `(..., bins)`, complex.
        exponent: 1 keeps only the phase, and 0 changes nothing. Between them, weak and noisy bins count for less.
    """
    return cross / (np.abs(cross) ** exponent + 1e-20)


def gcc_phat(cross: np.ndarray, size: int, exponent: float = 1.0) -> np.ndarray:
    """The circular correlation, `(..., size)`. If x is y delayed by d samples, it peaks at index `d % size`.

    Args:
        cross: `rfft(x, size) * rfft(y, size).conj()`, shaped `(..., bins)`. Bins that are missing at the top are 0.
        size: The length of those transforms, in samples.
        exponent: As for `phat_weighted`.
    """
    return np.fft.irfft(phat_weighted(cross, exponent), size)


def cross_correlation(signal: np.ndarray, around: np.ndarray) -> np.ndarray:
    """At each lag that keeps `signal` within the longer `around`, but the last, in their precision.

    Of two signals that have been through the phase transform, this is their GCC-PHAT.
    """
    both = np.zeros((2, size := len(around)), around.dtype)
    both[0], both[1, : len(signal)] = around, signal
    spectra = np.fft.rfft(both, norm="ortho")  # with "ortho", NumPy stays in single precision
    return np.fft.irfft(spectra[0] * spectra[1].conj(), size, norm="ortho")[: size - len(signal)] * size**0.5


def parabolic_peak(values: np.ndarray, index: int) -> float:
    """The fractional index of the top of the parabola through `values[index]` and its two neighbours.

    It lies within 0.5 of `index`. At either end of the one-dimensional `values` it is `index` itself.
    """
    if not 0 < index < len(values) - 1:
        return index
    before, top, after = values[index - 1 : index + 2]
    return index + float(np.clip((after - before) / (2 * max(2 * top - before - after, 1e-30)), -0.5, 0.5))
