"""How microphones that are open together share the output, so that nobody is heard twice."""

import numpy as np

from ..common.dsp.stft import moving_mean, power

_SHARPNESS = 2
"""A microphone that is 3 dB louder in a bin gets 12 dB more of it."""


def shares(spectra: np.ndarray, openings: np.ndarray) -> np.ndarray:
    """Soft time-frequency masks for `spectra`, `(microphones, frames, bins)`, which are at one speech level.

    `openings` is `(microphones, frames)`: each one's fader, from 0 to 1.

    A voice reaches its neighbour's microphone later, so a plain sum would be a comb filter. But two voices seldom
    fill the same bin at once, and each is loudest in its own microphone. So each bin goes to the microphone that is
    loudest there. The powers of the gains add up to one, which keeps the background steady.
    """
    powers = moving_mean(moving_mean(power(spectra), 1, axis=1), 1, axis=2)
    powers = powers / (powers.max(axis=0) + np.float32(1e-30)) + np.float32(1e-3)
    weights = powers**_SHARPNESS * (openings / (openings.max(axis=0) + 1e-30))[..., None].astype(np.float32)
    return weights / np.sqrt((weights**2).sum(axis=0) + np.float32(1e-30))
