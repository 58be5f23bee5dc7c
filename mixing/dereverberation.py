"""Weighted prediction error dereverberation (Nakatani, Yoshioka, Kinoshita, Miyoshi and Juang 2010).

Late reverberation is what earlier frames predict of the present one. Arrays are `(bins, microphones, frames)`.
"""

import numpy as np

_LOADING = 1e-4
"""Added to a covariance's diagonal, as a share of it. It bounds the filters where microphones hear much the same."""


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


def dereverberated(spectra: np.ndarray, past: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """One round: the error of the prediction from `past` that has the least power, by `weights` of `(bins, frames)`.

    The weights are the inverse of the wanted speech's power, so that its gaps decide, where only reverberation is left.
    """
    weighted = past.conj() * weights[:, None]
    covariance, cross = weighted @ past.swapaxes(1, 2), weighted @ spectra.swapaxes(1, 2)
    filters = np.linalg.solve(loaded(covariance, _LOADING), cross).astype(spectra.dtype)
    return spectra - filters.swapaxes(1, 2) @ past
