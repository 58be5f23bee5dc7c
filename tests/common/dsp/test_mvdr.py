import numpy as np
import pytest

from builders import noise
from micscout.common.dsp.mvdr import mvdr_souden
from micscout.common.dsp.stft import power


def complex_noise(*shape, seed=0):
    return noise(2 * np.prod(shape), seed=seed).view(np.complex64).reshape(shape)


def test_the_beamformer_keeps_the_talker_and_gains_as_much_as_theory_says():
    path, voice = np.exp(1j * noise(4, 2.0)).astype(np.complex64), complex_noise(3, 1, 8000) * (np.arange(8000) % 2)
    hiss = 0.05 * complex_noise(3, 4, 8000, seed=1)
    talks = np.tile(np.arange(8000) % 2 == 1, (3, 1))
    error = mvdr_souden(voice * path[:, None] + hiss, talks, ~talks) - voice[:, 0] * path[0]
    assert power(error).mean() / power(hiss).mean() == pytest.approx(1 / 4, rel=0.1)
