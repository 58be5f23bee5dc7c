import numpy as np
import pytest

from micscout.common.dsp.sro import estimate_sro

FREQUENCIES, HOP, FRAMES = np.linspace(0.02, 0.45, 200), 8192, 60


def cross_spectra(sro, seed, noise_level=3.0):
    """Of a random pair of rooms, with the lag growing by `sro * HOP` a frame."""
    rng = np.random.default_rng(seed)
    room, noise = (rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((200,), (FRAMES, 200)))
    return room * np.exp(-2j * np.pi * np.outer(sro * HOP * np.arange(FRAMES), FREQUENCIES)) + noise_level * noise


@pytest.mark.parametrize("ppm", [0, 7.5, -80, 650])
def test_the_offset_is_found_through_noise_and_a_change_of_talker(ppm):
    spans = [np.r_[cross_spectra(ppm * 1e-6, 0)[:25], cross_spectra(ppm * 1e-6, 1)[25:]]]
    assert estimate_sro(spans, FREQUENCIES, HOP) * 1e6 == pytest.approx(ppm, abs=2)


def test_unrelated_sound_has_none():
    assert estimate_sro([cross_spectra(0, 0, noise_level=1e6)], FREQUENCIES, HOP) is None
