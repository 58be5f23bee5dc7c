"""The MVDR beamformer that needs no geometry (Souden, Benesty and Affes 2010)."""

import numpy as np

from .wpe import adjoint, diagonally_loaded

_LOADING = 1e-3
"""Diagonal loading of the noise covariance, as a share of its diagonal. It makes the filter robust to small moves."""


def spatial_covariance(spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`(bins, microphones, microphones)` from `(bins, microphones, frames)`, under a mask of `(bins, frames)`."""
    shares = weights.astype(np.float32) / (weights.sum(axis=1, keepdims=True, dtype=np.float32) + np.float32(1e-12))
    return (spectra * shares[:, None]) @ adjoint(spectra)


def souden_filter(speech: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The conjugate of the filter, `(bins, microphones)`, from the two spatial covariances at any scale."""
    ratio = np.linalg.solve(diagonally_loaded(noise, _LOADING), speech)
    return (ratio[:, :, 0] / (np.einsum("fii->f", ratio).real[:, None] + 1e-12)).conj().astype(speech.dtype)


def mvdr_souden(spectra: np.ndarray, speech: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The beamformer's output, `(bins, frames)`, with channel 0 as the reference.

    The filter is `N⁻¹ S u / trace(N⁻¹ S)`, where S and N are the spatial covariances of speech and noise, and u picks
    channel 0.

    Args:
        spectra: `(bins, microphones, frames)`.
        speech: The mask for S, `(bins, frames)`, of booleans or weights.
        noise: The mask for N, likewise.
    """
    filters = souden_filter(spatial_covariance(spectra, speech), spatial_covariance(spectra, noise))
    return (filters[:, None] @ spectra)[:, 0]


def whitening(covariance: np.ndarray, loading: float) -> np.ndarray:
    """The inverse square root of `(bins, n, n)`, in complex64, after `loading` times its mean eigenvalue is added."""
    values, vectors = np.linalg.eigh(covariance.astype(complex))
    values = values.clip(0) + loading * values.mean(axis=1, keepdims=True).clip(0) + 1e-12
    return ((vectors / np.sqrt(values)[:, None]) @ adjoint(vectors)).astype(np.complex64)
