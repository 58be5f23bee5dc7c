"""Guards against regressions, on real speech.

They use a tenth of a suite, whose median is off the whole suite's by up to 0.03. docs/results.md has the whole suites.
"""

import numpy as np
import pytest

from builders import correlations, ranked, simulated
from micscout.access_point.ranking.estimators.covariance import Tuning
from micscout.access_point.ranking.estimators.model_based import ModelKf, ModelSmooth
from micscout.lab.evaluation.study import Study, evaluate
from micscout.lab.evaluation.trial import Condition
from micscout.lab.paper.departures import features_of, utilities_of
from micscout.lab.workers import Workers
from micscout.scenarios.scores import SETTLING_FRAMES, pearson
from micscout.scenarios.suites import suite_scenes


@pytest.fixture(scope="module")
def paper(real_corpus):
    return [simulated(scene, real_corpus) for scene in suite_scenes("paper", real_corpus)[::7][:12]]


def pooled(trials, estimator, gains=1):
    return np.concatenate([correlations(ranked(t.audio * np.float32(gains), estimator), t.coherence) for t in trials])


@pytest.mark.parametrize(("estimator", "floor"), [("model-smooth", 0.85), ("model-kf", 0.85), ("scout", 0.97)])
def test_paper_scenes(paper, estimator, floor):
    pcc = pooled(paper, estimator)
    assert np.median(pcc) >= floor and np.mean(pcc < 0) <= 0.04


@pytest.mark.parametrize(("estimator", "model"), [("model-smooth", ModelSmooth), ("model-kf", ModelKf)])
def test_gain_and_quantising_cost_nothing(paper, estimator, model):
    trials = paper[:3]
    usual = np.median(pooled(trials, estimator))
    for gains in (0.01, np.geomspace(0.01, 3, 10)):
        assert np.median(pooled(trials, estimator, gains)) == pytest.approx(usual, abs=0.01)
    exact = [pearson(utilities_of(features_of(t.audio, "four"), model, Tuning()), t.coherence) for t in trials]
    assert np.median(np.array(exact)[:, SETTLING_FRAMES:]) - usual < 0.005


def test_scout_beats_envelope_variance_in_a_household_and_its_mix_beats_any_fixed_microphone(real_corpus, tmp_path):
    study = Study(["household"], ["scout", "envelope-variance"], [Condition("loose", 8)], real_corpus, trials=8)
    scout, rival = evaluate(study, tmp_path, Workers(1), None, lambda *_: None)["results"]
    assert scout["median_pcc"] > max(0.93, rival["median_pcc"] + 0.1)
    assert scout["estoi_mix"] > scout["estoi_best_fixed"] and scout["switches_per_minute"] < 30


def test_scout_follows_conversations_and_sees_through_devices_better_than_the_first_did(real_corpus, tmp_path):
    study = Study(["podcast", "phones"], ["scout", "scout-1"], [Condition("loose", 8)], real_corpus, trials=4)
    podcast, old_podcast, phones, old_phones = evaluate(study, tmp_path, Workers(1), None, lambda *_: None)["results"]
    assert podcast["follows"] > max(0.94, old_podcast["follows"] + 0.03)
    assert podcast["both_named"] >= 0.8 and podcast["second_named"] < 0.03 and old_podcast["both_named"] == 0
    assert phones["variants"]["gated"]["median_pcc"] > max(0.9, old_phones["variants"]["gated"]["median_pcc"])
    assert phones["false_alarms"] == 0 < old_phones["false_alarms"]
