import numpy as np
import pytest

from builders import small_room
from micscout.access_point.network.older_nodes import RETURN_AFTER_S
from micscout.access_point.ranking.feature_log import Recorder
from micscout.access_point.ranking.replay import replay
from micscout.common.nn.models import shipped_model
from virtual_network import VirtualNetwork


def network_of_three(estimator="scout"):
    network = VirtualNetwork(estimator)
    for name, signal in zip("bcd", small_room().audio.T[1:], strict=True):
        network.add(name, signal)
    return network


def add_older(network):
    network.add("a", small_room().audio[:, 0], model=shipped_model("scout"))


def test_the_network_runs_the_first_scout_only_while_an_older_node_is_there(tmp_path, caplog):
    network = network_of_three()
    network.coordinator.recorder = Recorder(tmp_path / "run", network.coordinator.header)
    before = network.run(2.5).published["stats"][-1]
    add_older(network)
    during = network.run(4).published["stats"][-1]
    assert network.published["utility"][-1]["best"] == "a" and len(network.published["utility"][-1]["nodes"]) == 4
    network.cut_off("a")
    assert network.run(RETURN_AFTER_S - 2).published["stats"][-1]["estimator"] == "scout-1"
    after = network.run(6).published["stats"][-1]

    assert [stats["estimator"] for stats in (before, during, after)] == ["scout", "scout-1", "scout"]
    assert before["notice"] is after["notice"] is None and "upgraded on 'a'" in during["notice"]
    assert during["notice"] in caplog.text
    assert [(after["nodes"][n]["status"], after["nodes"][n]["messages_rejected"]) for n in "bcd"] == [("ok", 0)] * 3
    assert np.diff(network.published_at["utility"]).max() < 0.5
    live = network.published["utility"]
    assert [m["utility"] for m in replay(tmp_path / "run")] == [m["utility"] for m in live]


@pytest.mark.parametrize("estimator", ["scout-1", "loudest"])
def test_another_choice_of_estimator_is_left_alone(estimator):
    network = network_of_three(estimator)
    add_older(network)
    stats = network.run(3).published["stats"][-1]
    assert (stats["estimator"], stats["notice"], stats["nodes"]["a"]["status"]) == (estimator, None, "ok")
