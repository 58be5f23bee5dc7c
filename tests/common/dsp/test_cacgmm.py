import numpy as np
import pytest

from micscout.common.dsp.cacgmm import LEAST_WEIGHT, LOADING, cacgmm
from micscout.common.dsp.mvdr import whitening


def literal(spectra, start, iterations):
    """Equations 11, 14 and 15 of Ito, Araki and Nakatani, a bin and a frame at a time, in double precision."""
    (bins, count, frames), classes = spectra.shape, len(start)
    z = spectra.astype(complex) / np.linalg.norm(spectra, axis=1, keepdims=True)
    gamma, shapes = np.tile(start / start.sum(axis=0), (bins, 1, 1)), np.tile(np.eye(count) + 0j, (bins, classes, 1, 1))
    for _ in range(iterations):
        weights, densities = gamma.mean(axis=0) + LEAST_WEIGHT, np.zeros_like(gamma)
        for f, k in np.ndindex(bins, classes):
            inverse, total = np.linalg.inv(shapes[f, k]), np.zeros((count, count), complex)
            for t in range(frames):
                total += (
                    gamma[f, k, t]
                    * np.outer(z[f, :, t], z[f, :, t].conj())
                    / (z[f, :, t].conj() @ inverse @ z[f, :, t])
                )
            shapes[f, k] = count * total / np.trace(total).real + LOADING * np.eye(count)
            inverse, determinant = np.linalg.inv(shapes[f, k]), np.linalg.det(shapes[f, k]).real
            for t in range(frames):
                densities[f, k, t] = 1 / (determinant * (z[f, :, t].conj() @ inverse @ z[f, :, t]).real ** count)
        gamma = weights * (start > 0) * densities
        gamma /= gamma.sum(axis=1, keepdims=True)
    return gamma


def two_talkers(count, bins=3, frames=150):
    """Each bin belongs to one of two directions. The first talks for two thirds of the time, and so does the second."""
    rng, time = np.random.default_rng(0), np.arange(frames) / frames

    def random(*shape):
        return rng.standard_normal((*shape, 2)).view(complex)[..., 0]

    owner = np.where(time < 1 / 3, 0, np.where(time > 2 / 3, 1, rng.integers(2, size=(bins, frames))))
    directions = np.take_along_axis(random(bins, count, 2), owner[:, None], axis=2)
    spectra = np.complex64((directions + 0.1 * random(bins, count, frames)) * random(bins, 1, frames))
    return spectra, np.array([time <= 2 / 3, time >= 1 / 3, np.ones(frames)], float), owner


@pytest.mark.parametrize("count", [2, 6])
def test_it_is_what_its_equations_say(count):
    spectra, start, _ = two_talkers(count)
    assert cacgmm(spectra, start, 4) == pytest.approx(literal(spectra, start, 4), abs=2e-3)


def test_it_tells_who_has_each_bin_of_an_overlap_and_keeps_to_its_guide():
    spectra, start, owner = two_talkers(4, bins=16)
    posteriors = cacgmm(spectra, start, 8)
    assert (posteriors.argmax(axis=1) == owner)[:, 50:100].mean() > 0.95
    assert not posteriors[:, 0, 101:].any() and not posteriors[:, 1, :50].any()


def test_silence_and_a_dead_microphone_give_finite_shares():
    spectra, start, _ = two_talkers(16)
    spectra[:, 0], spectra[..., 20:60], spectra[0] = 0, 0, 0
    assert cacgmm(spectra, start, 5).sum(axis=1) == pytest.approx(1, abs=1e-5)


def test_whitening_makes_a_covariance_the_identity():
    spectra = two_talkers(4)[0]
    white = whitening(spectra @ spectra.conj().swapaxes(1, 2), 0) @ spectra
    assert white @ white.conj().swapaxes(1, 2) == pytest.approx(np.tile(np.eye(4), (3, 1, 1)), abs=1e-3)
