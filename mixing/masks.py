"""Each talker's share of every time-frequency bin, by guided source separation (GSS; Boeddeker et al. 2018)."""

import numpy as np

from ..common.dsp.cacgmm import cacgmm
from ..common.dsp.stft import power
from ..common.dsp.wpe import delayed_taps, wpe_step
from ..common.maps import Map

_TAPS, _DELAY = 4, 2
"""Of the WPE that comes first, in frames. It need only make the directions plain."""
_FLOOR = 0.02
"""Under the power in WPE's weights, as a share of its mean."""
_FRAMES_A_COEFFICIENT = 10
_ITERATIONS = 6
_BAND_BINS = 32
"""So many bins, or 670 Hz, share each frame's mixture weights."""


def dereverberated(spectra: np.ndarray) -> np.ndarray:
    """One round of WPE on `(bins, microphones, frames)`. Each microphone comes out at the same power in each bin."""
    spectra = spectra / (np.sqrt(power(spectra).mean(axis=2, keepdims=True)) + np.float32(1e-20))
    _, count, length = spectra.shape
    if not (taps := min(length // (_FRAMES_A_COEFFICIENT * count), _TAPS)):
        return spectra
    past = delayed_taps(spectra, np.arange(length), taps, _DELAY)
    return wpe_step(spectra, past, 1 / (power(spectra).mean(axis=1) + np.float32(_FLOOR)))


def guided_masks(spectra: list[np.ndarray], allowed: np.ndarray, each: Map = map) -> np.ndarray:
    """`(talkers, frames, bins)`, from 0 to 1. What they leave of 1 is noise.

    Args:
        spectra: `(frames, bins)` for each of two or more microphones.
        allowed: `(talkers, frames)`, whether each may be talking.
        each: Runs the bands, perhaps side by side.
    """
    start = np.vstack([allowed, np.ones(allowed.shape[1])])
    masks = np.empty((*allowed.shape, spectra[0].shape[1]), np.float32)

    def band(bins: slice) -> None:
        together = np.ascontiguousarray(np.stack([own[:, bins].T for own in spectra], axis=1))
        masks[..., bins] = cacgmm(dereverberated(together), start, _ITERATIONS)[:, :-1].transpose(1, 2, 0)

    list(each(band, (slice(first, first + _BAND_BINS) for first in range(0, masks.shape[2], _BAND_BINS))))
    return masks
