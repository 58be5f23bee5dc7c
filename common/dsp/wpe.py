"""Weighted prediction error dereverberation (Nakatani, Yoshioka, Kinoshita, Miyoshi and Juang 2010).

Late reverberation is what earlier frames predict of the present one. Arrays are `(bins, microphones, frames)`.
"""

import numpy as np

_LOADING = 1e-4
"""Added to a covariance's diagonal, as a share of it. It bounds the filters where microphones hear much the same."""
_CACHED_VALUES = 1 << 16
"""Complex values that are multiplied at once. With their weighted copy, they fit a processor's cache."""


def adjoint(matrices: np.ndarray) -> np.ndarray:
    """The conjugate transpose over the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def diagonally_loaded(covariance: np.ndarray, share: float) -> np.ndarray:
    """`(bins, n, n)` in double precision, with each diagonal element raised by `share` of itself: safe to invert."""
    covariance, i = covariance.astype(complex), np.arange(covariance.shape[-1])
    covariance[:, i, i] += share * covariance[:, i, i].real + 1e-12
    return covariance


def delayed_taps(spectra: np.ndarray, frames: np.ndarray, taps: int, delay: int) -> np.ndarray:
    """The stacked past observations Ỹ, `(bins, microphones * taps, len(frames))`. Frames before the first are 0.

    Args:
        spectra: `(bins, microphones, all frames)`.
        frames: The indices of the frames to predict.
        taps: The order K of the prediction, in frames.
        delay: The prediction delay Δ, in frames. Frame t is predicted from `t - delay - taps + 1` to `t - delay`.
    """
    earlier = frames - delay - np.arange(taps)[:, None]
    padded = np.concatenate([spectra, np.zeros_like(spectra[..., :1])], axis=-1)
    return padded.take(np.maximum(earlier, -1), axis=-1).reshape(len(spectra), -1, len(frames))


def wpe_products(spectra: np.ndarray, past: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted sums over the frames of `conj(past) * past` and of `conj(past) * spectra`, for all pairs of rows.

    The first is most of the work of a mix. Its real part is symmetric and its imaginary part antisymmetric, so their
    difference holds both, and that is one real matrix product: half the arithmetic of a complex one.
    """
    real, count, size = past.real.dtype, spectra.shape[1], past.shape[1]
    turned, present = (weights * (1 - 1j)).astype(past.dtype), np.concatenate([spectra, -1j * spectra], axis=1)
    auto, cross = np.empty((len(past), size, size), real), np.empty((len(past), size, 2 * count), real)
    step = max(_CACHED_VALUES // past[0].size, 1)
    for bins in (slice(start, start + step) for start in range(0, len(past), step)):
        weighted = (past[bins] * turned[bins, None]).view(real)
        np.matmul(weighted, past[bins].view(real).swapaxes(1, 2), out=auto[bins])
        np.matmul(weighted, np.ascontiguousarray(present[bins]).view(real).swapaxes(1, 2), out=cross[bins])
    return _complex(auto, auto.swapaxes(1, 2)), _complex(cross[..., :count], cross[..., count:])


def _complex(difference: np.ndarray, total: np.ndarray) -> np.ndarray:
    """The complex values whose `real - imag` and `real + imag` these are."""
    values = np.empty(difference.shape, complex)
    values.real, values.imag = 0.5 * (total + difference), 0.5 * (total - difference)
    return values


def wpe_filters(auto: np.ndarray, cross: np.ndarray, dtype: np.dtype | type = np.complex64) -> np.ndarray:
    """The conjugate of G, `(bins, microphones * taps, microphones)`, from `wpe_products` or from sums of those."""
    return np.linalg.solve(diagonally_loaded(auto, _LOADING), cross).astype(dtype)


def wpe_step(spectra: np.ndarray, past: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """One WPE iteration: X = Y - GᴴỸ, with G fitted by weighted least squares. X has the shape of Y.

    Args:
        spectra: The observations Y, `(bins, microphones, frames)`.
        past: Ỹ for the same frames, from `delayed_taps`.
        weights: `(bins, frames)`, the inverse of the desired speech's power. So the fit rests on the gaps in the
            speech, where only reverberation is left.
    """
    return spectra - wpe_filters(*wpe_products(spectra, past, weights), spectra.dtype).swapaxes(1, 2) @ past
