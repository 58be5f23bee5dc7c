"""Weighted prediction error dereverberation (Nakatani, Yoshioka, Kinoshita, Miyoshi and Juang 2010).

Late reverberation is what earlier frames predict of the present one. Arrays are `(bins, microphones, frames)`.
"""

import numpy as np

_LOADING = 1e-4
"""Added to a covariance's diagonal, as a share of it. It bounds the filters where microphones hear much the same."""
_CACHED_VALUES = 1 << 16
"""So many complex values, and their weighted copy, fit a processor's cache."""


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def loaded(covariance: np.ndarray, share: float) -> np.ndarray:
    """In double precision, and safe to invert."""
    covariance, i = covariance.astype(complex), np.arange(covariance.shape[-1])
    covariance[:, i, i] += share * covariance[:, i, i].real + 1e-12
    return covariance


def history(spectra: np.ndarray, frames: np.ndarray, taps: int, delay: int) -> np.ndarray:
    """For each of `frames`, the `taps` frames that lie `delay` or more before it: `(bins, microphones * taps, frames)`.

    Frames before the first are zero.
    """
    earlier = frames - delay - np.arange(taps)[:, None]
    padded = np.concatenate([spectra, np.zeros_like(spectra[..., :1])], axis=-1)
    return padded.take(np.maximum(earlier, -1), axis=-1).reshape(len(spectra), -1, len(frames))


def _products(spectra: np.ndarray, past: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted sums over the frames of `conj(past) * past` and of `conj(past) * spectra`, for all pairs of rows.

    The first is most of the work of a mix. Its real part is symmetric and its imaginary part antisymmetric, so their
    difference holds both, and that is one real matrix product: half the arithmetic of a complex one.
    """
    real, count, size = past.real.dtype, spectra.shape[1], past.shape[1]
    turned, present = (weights * (1 - 1j)).astype(past.dtype), np.concatenate([spectra, -1j * spectra], axis=1)
    own, cross = np.empty((len(past), size, size), real), np.empty((len(past), size, 2 * count), real)
    step = max(_CACHED_VALUES // past[0].size, 1)
    for bins in (slice(start, start + step) for start in range(0, len(past), step)):
        weighted = (past[bins] * turned[bins, None]).view(real)
        np.matmul(weighted, past[bins].view(real).swapaxes(1, 2), out=own[bins])
        np.matmul(weighted, np.ascontiguousarray(present[bins]).view(real).swapaxes(1, 2), out=cross[bins])
    return _complex(own, own.swapaxes(1, 2)), _complex(cross[..., :count], cross[..., count:])


def _complex(difference: np.ndarray, total: np.ndarray) -> np.ndarray:
    """From the real part less the imaginary part, and their sum."""
    values = np.empty(difference.shape, complex)
    values.real, values.imag = 0.5 * (total + difference), 0.5 * (total - difference)
    return values


def dereverberated(spectra: np.ndarray, past: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """One round: the error of the prediction from `past` that has the least power, by `weights` of `(bins, frames)`.

    The weights are the inverse of the wanted speech's power, so that its gaps decide, where only reverberation is left.
    """
    covariance, cross = _products(spectra, past, weights)
    filters = np.linalg.solve(loaded(covariance, _LOADING), cross).astype(spectra.dtype)
    return spectra - filters.swapaxes(1, 2) @ past
