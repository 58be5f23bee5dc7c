"""The MVDR beamformer that needs no geometry (Souden, Benesty and Affes 2010)."""

import numpy as np

from .wpe import adjoint, loaded

_LOADING = 1e-3
"""Keeps the filter from leaning on differences between microphones that a small move would upset."""


def covariance(spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of `(bins, microphones, frames)`, with `weights` of `(bins, frames)`."""
    shares = weights.astype(np.float32) / (weights.sum(axis=1, keepdims=True, dtype=np.float32) + np.float32(1e-12))
    return (spectra * shares[:, None]) @ adjoint(spectra)


def beamformed(spectra: np.ndarray, speech: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The talker as the first microphone hears them, with the least of all else: `(bins, frames)`.

    `speech` and `noise` weigh the frames of each bin. The filter is `N⁻¹ S u / trace(N⁻¹ S)` for their covariances.
    """
    ratio = np.linalg.solve(loaded(covariance(spectra, noise), _LOADING), covariance(spectra, speech))
    filters = ratio[:, :, 0] / (np.einsum("fii->f", ratio).real[:, None] + 1e-12)
    return (filters.conj().astype(spectra.dtype)[:, None] @ spectra)[:, 0]
