"""The complex angular central Gaussian mixture model (cACGMM; Ito, Araki and Nakatani 2016).

In each bin, the direction z = y / |y| of the microphones' spectra comes from one of K classes, with the density
`1 / (det B_k (zᴴ B_k⁻¹ z)^M)` for M microphones. Arrays are `(bins, microphones or classes, frames)`.
"""

import numpy as np

from .stft import power

LOADING = 1e-4
"""Added to the diagonal of each B, whose trace is M. It keeps single precision enough."""
LEAST_WEIGHT = 1e-4
"""Added to each mixture weight, so that a class can come back to a frame."""


def _outer_products(spectra: np.ndarray) -> np.ndarray:
    """z zᴴ as `(bins, M * M, frames)`. Its real part is symmetric and the other antisymmetric, so their sum holds both.

    Each step of EM is then one real matrix product.
    """
    products = np.empty((len(spectra), spectra.shape[1], *spectra.shape[1:]), np.float32)
    for own, spectrum in zip(products, spectra, strict=True):  # bin by bin, to need no second array of this size
        unit = spectrum / (np.sqrt(power(spectrum).sum(axis=0)) + np.float32(1e-20))
        real, imaginary = np.ascontiguousarray(unit.real), np.ascontiguousarray(unit.imag)
        np.multiply((real + imaginary)[:, None], real, out=own)
        own += (imaginary - real)[:, None] * imaginary
    return products.reshape(len(spectra), -1, spectra.shape[2])


def cacgmm(spectra: np.ndarray, start: np.ndarray, iterations: int) -> np.ndarray:
    """The posterior of each class, `(bins, classes, frames)`, by expectation-maximisation (EM).

    Each frame has its own mixture weights, which all bins share. So a class is one source in all of them.

    Args:
        spectra: `(bins, microphones, frames)`, in complex64.
        start: `(classes, frames)`, weights for the first M-step. Where one is 0, that class is ruled out throughout,
            as in guided source separation (Boeddeker et al. 2018). Every frame needs a class.
        iterations: How often an M-step and an E-step are made.
    """
    products, count = _outer_products(spectra), spectra.shape[1]
    allowed = (start > 0).astype(np.float32)
    ruled_out = (1 - allowed) * np.float32(1e20)
    posteriors = np.broadcast_to(np.float32(start / start.sum(axis=0)), (len(spectra), *start.shape))
    forms: np.ndarray = np.ones((), np.float32)  # zᴴ B⁻¹ z
    for _ in range(iterations):
        sums = ((posteriors / forms) @ products.swapaxes(1, 2)).reshape(len(spectra), -1, count, count).astype(float)
        shapes = (sums + sums.swapaxes(2, 3)) + 1j * (sums - sums.swapaxes(2, 3))
        shapes *= count / (np.einsum("fkii->fk", shapes).real[..., None, None] + 1e-30)
        shapes += LOADING * np.eye(count)
        # With its determinant at 1, a class's density is a power of its quadratic form.
        inverses = np.linalg.inv(shapes) * np.exp(np.linalg.slogdet(shapes)[1] / count)[..., None, None]
        forms = np.float32(inverses.real + inverses.imag).reshape(len(spectra), -1, count**2) @ products
        np.maximum(forms, np.float32(1e-4), out=forms)
        weights = (posteriors.mean(axis=0) + np.float32(LEAST_WEIGHT)) * allowed
        least = (forms + ruled_out).min(axis=1, keepdims=True)
        posteriors = np.exp(np.float32(count) * np.log(np.minimum(least / forms, 1)))
        posteriors += np.float32(1e-30)
        posteriors *= weights
        posteriors /= posteriors.sum(axis=1, keepdims=True)
    return posteriors
