"""The vectorised estimator against a slow, literal reading of the paper's section 3.2."""

from dataclasses import replace

import numpy as np
import pytest

from builders import small_room
from micscout.access_point.ranking.estimators.covariance import EPSILON, FeatureCovariance, KalmanGain, Tuning
from micscout.access_point.ranking.estimators.graph import adjacency, fiedler_vector, oriented, power_iteration
from micscout.access_point.ranking.estimators.model_based import ModelKf, ModelSmooth
from micscout.lab.paper.departures import features_of, utilities_of

PAPER = Tuning(
    0.99,
    mean_starts_at_zero=True,
    covariance_smoothing=0.99,
    log_kurtosis=False,
    relative_energy=False,
    least_agreement=0,
    stretch=0,
)


def vech(matrix):
    return matrix[np.tril_indices(len(matrix))]


def unvech(vector, size):
    matrix = np.zeros((size, size))
    matrix[np.tril_indices(size)] = vector
    return matrix + matrix.T - np.diag(np.diag(matrix))


def literal_covariances(features, energy, kalman=True):
    """One filter a feature, with full matrices. Yields `(features, microphones, microphones)`."""
    _, count, kinds = features.shape
    identity = np.eye(count * (count + 1) // 2)
    mean, state, spread = np.zeros((kinds, count)), np.zeros((kinds, len(identity))), [identity] * kinds
    for values, e in zip(features, energy, strict=True):
        observation_noise = 50 * np.linalg.inv(np.diag(vech(np.sqrt(np.outer(e, e)) + EPSILON)))
        for f in range(kinds):
            mean[f] = 0.99 * mean[f] + 0.01 * values[:, f]
            observed = vech(np.outer(values[:, f] - mean[f], values[:, f] - mean[f]))
            gain = (spread[f] + identity) @ np.linalg.inv(spread[f] + identity + observation_noise)
            state[f] += (gain if kalman else 0.01 * identity) @ (observed - state[f])
            spread[f] = (spread[f] + identity) @ (identity - gain)
        yield np.array([unvech(row, count) for row in state])


def literal_fiedler(weights):
    laplacian = np.eye(len(weights)) - np.linalg.inv(np.diag(weights.sum(axis=1))) @ weights
    values, vectors = np.linalg.eig(laplacian)
    return vectors[:, np.argsort(values.real)[1]].real


def literal_utilities(features, kalman):
    count = features.shape[1]
    vectors = np.ones((count, count))
    for covariances, frame in zip(
        literal_covariances(features[..., :4], features[..., 4], kalman), features, strict=True
    ):
        coefficients = [(b / np.sqrt(np.outer(np.diag(b), np.diag(b)))).clip(-1, 1) for b in covariances]
        for j in range(count):
            c = np.array([matrix[j] for matrix in coefficients]).T
            vectors[j] = c @ c.T @ vectors[j]
            vectors[j] /= np.linalg.norm(vectors[j])
        similarity = np.minimum(np.abs(np.array([vectors[j] / vectors[j, j] for j in range(count)]).T), 1)
        cut = literal_fiedler((similarity + similarity.T) / 2)
        yield cut if np.corrcoef(cut, frame[:, 5])[0, 1] >= 0 else -cut


def test_the_kalman_filter():
    rng = np.random.default_rng(0)
    features, energy = rng.normal(2, 1, (60, 5, 3)), rng.exponential(3, (60, 5))
    ours, gain, present = FeatureCovariance(3, PAPER), KalmanGain(PAPER), np.ones(5, bool)
    for part in (ours, gain):
        part.reindex(np.full(5, -1))
    for values, e, expected in zip(features, energy, literal_covariances(features, energy), strict=True):
        ours.update(values, present, gain(e, present))
        assert ours.covariance == pytest.approx(expected)


def test_power_iteration_reaches_the_principal_singular_vectors():
    rng = np.random.default_rng(1)
    correlation = np.array([np.corrcoef(rng.normal(size=(6, 40)) + rng.normal(size=40)) for _ in range(4)])
    vectors = np.zeros((6, 6))
    for _ in range(30):
        vectors = power_iteration(correlation, vectors)
    for j in range(6):
        assert abs(vectors[j] @ np.linalg.svd(correlation[:, j].T)[0][:, 0]) == pytest.approx(1)


@pytest.mark.parametrize("count", [3, 10, 32])
def test_the_fiedler_vector(count):
    weights = adjacency(np.random.default_rng(count).uniform(0, 1, (count, count)) + np.eye(count))
    assert abs(fiedler_vector(weights) @ literal_fiedler(weights)) == pytest.approx(1)


@pytest.mark.parametrize("model", [ModelKf, ModelSmooth])
def test_the_whole_estimator_on_speech(model):
    features = features_of(small_room().audio, "four")[40:]
    expected = np.array(list(literal_utilities(features, model is ModelKf)))
    # The two start their power iterations from different vectors.
    assert utilities_of(features, model, PAPER)[30:] == pytest.approx(expected[30:], abs=1e-4)
    ordered = utilities_of(features, model, replace(PAPER, stretch=0.3))[30:]
    assert np.array_equal(ordered.argsort(axis=1), expected[30:].argsort(axis=1))
    assert utilities_of(features, model, replace(PAPER, mean_smoothing=0.9))[30:] != pytest.approx(
        expected[30:], abs=1e-4
    )


def test_a_cut_that_says_nothing_of_quality_gives_way_to_the_side_information():
    side, cut = np.array([3.0, 1, 3, 1]), np.array([0.5, 0.5, -0.5, -0.5])
    assert oriented(cut, side, 0.3) == pytest.approx([0.5, -0.5, 0.5, -0.5])
    assert oriented(cut, np.array([0.0, 1, 2, 3]), 0.3) == pytest.approx(-cut)
