import numpy as np
import pytest
from scipy.signal import correlate, lfilter

from builders import noise
from micscout.common.dsp.gcc_phat import gcc_phat, parabolic_peak, phat_weighted


def cross_spectrum(x, y, size):
    return np.fft.rfft(x, size) * np.fft.rfft(y, size).conj()


def test_without_weighting_it_is_scipys_correlation():
    x, y = noise(100, 1.0).astype(float), noise(100, 1.0, seed=1).astype(float)
    ours = np.roll(gcc_phat(cross_spectrum(x, y, 199), 199, exponent=0), 99)
    assert ours == pytest.approx(correlate(x, y, method="direct"), abs=1e-9)


def test_a_delay_of_coloured_noise_gives_a_unit_impulse():
    y, delays = lfilter([1], [1, -0.95], noise(256, 1.0)), [7, -30]
    delayed = np.stack([3 * np.roll(y, delay) for delay in delays])
    assert gcc_phat(cross_spectrum(delayed, y, 256), 256) == pytest.approx(np.eye(256)[delays], abs=1e-9)


def test_the_weighting_keeps_phase_precision_and_silence():
    weighted = phat_weighted(np.array([4j, -9, 0], np.complex64), 0.5)
    assert weighted.dtype == np.complex64 and weighted == pytest.approx([2j, -3, 0])


def test_the_top_of_a_parabola_is_found_exactly():
    values = 5 - (np.arange(8) - 3.3) ** 2
    assert [parabolic_peak(values, index) for index in (3, 5, 0, 7)] == pytest.approx([3.3, 4.5, 0, 7])
    assert parabolic_peak(np.ones(3), 1) == 1
