import numpy as np
import pystoi
import pytest

from builders import PLACES, RATE, noise, noisy_copies, small_room, speech
from micscout.lab.evaluation.baselines import BASELINES, Oracle, coherent_to_diffuse
from micscout.lab.metrics.intelligibility import Estoi
from micscout.lab.paper.feature_selection import lasso_weights


def test_the_cdr_of_a_known_mixture_whatever_the_direction():
    rng = np.random.default_rng(0)
    ratio, diffuse, direct = (
        10 ** rng.uniform(-2, 2, 500),
        rng.uniform(-0.2, 0.9, 500),
        np.exp(1j * rng.uniform(0, 6.3, 500)),
    )
    assert coherent_to_diffuse((ratio * direct + diffuse) / (ratio + 1), diffuse) == pytest.approx(ratio, rel=1e-3)


@pytest.mark.parametrize("name", BASELINES)
def test_the_baselines_put_the_noisiest_last_and_survive_faults(name):
    room = small_room(12)
    assert BASELINES[name](Oracle(noisy_copies(4), np.array(PLACES))).utility[-1].argmin() == 3
    audio = room.audio[: 2 * RATE].copy()
    audio[:, 1], audio[999, 0] = 0, np.nan
    assert np.isfinite(BASELINES[name](Oracle(audio, None)).utility).all()


@pytest.mark.parametrize("level", [0.003, 0.03, 0.15])
def test_estoi_agrees_with_pystoi_and_forgives_delay(level):
    dry = speech(10)
    noisy = dry + noise(len(dry), level)
    expected = pystoi.stoi(dry, noisy, RATE, extended=True)
    assert [Estoi(dry)(signal).mean() for signal in (noisy, np.roll(noisy, 400))] == pytest.approx(
        [expected] * 2, abs=0.015
    )


def test_the_lasso_minimises_the_papers_cost():
    rng = np.random.default_rng(0)
    atoms = rng.normal(size=(400, 6))
    rows = np.column_stack([atoms, atoms @ [0.5, 0, 0, -0.2, 0, 0] + rng.normal(0, 0.1, 400)])
    (weights,) = lasso_weights(rows.T @ rows / 400, np.array([0.1]))
    gradient = 2 * atoms.T @ (rows[:, -1] - atoms @ weights) / 400
    assert np.flatnonzero(weights).tolist() == [0, 3]
    assert gradient[[0, 3]] == pytest.approx([0.1, -0.1], abs=1e-4) and np.abs(gradient).max() < 0.1001
