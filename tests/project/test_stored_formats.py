"""Samples that earlier releases wrote. Never rewrite them: a new version of a format gets new ones."""

import json

import numpy as np
import pytest
import zmq

from builders import RATE, ROOT, noisy_copies
from micscout.access_point.ranking.estimators.registry import find_recipe
from micscout.access_point.ranking.feature_log import Recorder
from micscout.access_point.ranking.replay import replay
from micscout.common.net.keys import ClientKeys, dashboard_token, server_key
from micscout.common.nn.models import shipped_model
from micscout.offline import rank
from micscout.scenarios.scene_file import load_scene
from virtual_network import VirtualNetwork

FIXTURES = ROOT / "tests" / "fixtures"
EXPECTED = json.loads((FIXTURES / "expected-v1.json").read_text())
EXPECTED_OF_SCOUT = json.loads((FIXTURES / "expected-scout-v1.json").read_text())


def contains(whole, part):
    if isinstance(part, dict):
        return all(contains(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(contains, whole, part))
    return whole == (pytest.approx(part, abs=1e-5) if isinstance(part, float) else part)


def test_a_version_1_scene():
    assert contains(load_scene(FIXTURES / "scene-v1.toml").model_dump(mode="json"), EXPECTED["scene"])


def test_a_version_1_recording():
    assert contains(list(replay(FIXTURES / "recording-v1.features")), EXPECTED["recording"])


def test_a_version_1_recording_of_scout():
    """It holds a walk, a pause, hum, dropouts and a node that vanishes."""
    assert contains(list(replay(FIXTURES / "recording-scout-v1.features")), EXPECTED_OF_SCOUT["recording"])


def test_a_version_1_scout_that_a_user_fine_tuned():
    path, expected = FIXTURES / "model-scout-tuned-v1.npz", EXPECTED_OF_SCOUT["tuned"]
    assert find_recipe("scout", path).model.hash == expected["hash"]
    # Another processor's rounding can tip a 4-bit value over to the next step.
    assert rank(noisy_copies(3, 4), RATE, model=path).utility == pytest.approx(np.array(expected["utility"]), abs=0.005)


def test_a_version_2_recording_whose_model_changes():
    maps = list(replay(FIXTURES / "recording-v2.features"))
    assert contains(maps, json.loads((FIXTURES / "expected-v2.json").read_text())["recording"])


def test_shipped_weights_keep_their_names_and_hashes():
    """`scout-2.npz` is also the sample of a version 2 model."""
    expected = json.loads((FIXTURES / "expected-v2.json").read_text())["models"]
    assert {name: [(model := shipped_model(name)).hash, model.inputs] for name in expected} == expected


def test_a_version_1_model():
    recipe = find_recipe("hybrid", FIXTURES / "model-v1.npz")
    estimator = recipe.make("exact")
    estimator.reindex(np.full(3, -1))
    utility = estimator.update(np.linspace(0, 2, 2 * 3 * 18).reshape(2, 3, 18), np.ones((2, 3), bool))
    assert contains({"hash": recipe.model.hash, "utility": utility.tolist()}, EXPECTED["model"])


def test_version_1_keys():
    """These sample keys are public, and protect nothing."""
    folder = FIXTURES / "keys-v1"
    node = ClientKeys.load(folder, "node")
    assert node.own.name == "küche" and zmq.curve_public(node.own.secret) == node.own.public
    assert zmq.curve_public(server_key(folder).secret) == node.server.public
    assert ClientKeys.load(folder, "viewer").own.name == "default" and len(dashboard_token(folder)) == 32


@pytest.mark.parametrize("name", ["ml", "hybrid"])
def test_a_recording_from_when_a_name_meant_other_weights(name, tmp_path):
    network = VirtualNetwork(f"{name}-joint")
    for i, signal in enumerate(noisy_copies(10, 2).T):
        network.add(str(i), signal)
    header = network.coordinator.header._replace(estimator=name)
    network.coordinator.recorder = Recorder(tmp_path / "run", header)
    live = network.run(1.5).published["utility"]
    assert header.model_hash != find_recipe(name).model.hash
    assert live and [m["utility"] for m in replay(tmp_path / "run")] == [m["utility"] for m in live]


def test_a_users_estimator_keeps_the_ml_features_that_it_was_written_for(tmp_path):
    source = "from micscout.access_point import Estimator\nclass Own(Estimator):\n stream = 'ml'\n update = max\n"
    (tmp_path / "own.py").write_text(source)
    assert find_recipe(f"{tmp_path / 'own.py'}:Own").model.hash == shipped_model("ml-joint").hash
