"""Whole networks whose links queue, in virtual time."""

import numpy as np
import pytest

from builders import noise
from micscout.access_point.client.messages import typed
from micscout.common.grid import block_end_s
from micscout.common.protocol import wire
from virtual_network import VirtualNetwork

NAMES = "abcde"


def network_with(queueing_s, from_the_start=False):
    """`e` is the loudest. `queueing_s` maps names to the range of their delays."""
    network, random = VirtualNetwork("loudest"), np.random.default_rng(0)
    for i, name in enumerate(NAMES):
        network.add(name, noise(16_000) * 2**i / 16)
    network.run(0 if from_the_start else 2)
    network.queueing_s = lambda name: random.uniform(*queueing_s.get(name, (0, 0)))
    return network


def published_during(network, seconds):
    start = len(network.order)
    records = [(topic, typed(topic, values)) for topic, values in network.run(seconds).order[start:]]
    return [[record for topic, record in records if topic == wanted] for wanted in ("utility", "stats")]


def latency_s(network):
    return network.published_at["utility"][-1] - block_end_s(network.published["utility"][-1]["frame"])


@pytest.mark.parametrize("from_the_start", [False, True])
@pytest.mark.parametrize(
    ("slow", "range_s"), [(NAMES, (0.28, 0.32)), (NAMES, (0.2, 0.3)), (NAMES, (0.7, 0.9)), ("cde", (0.4, 0.5))]
)
def test_when_most_links_queue_every_node_is_still_ranked(slow, range_s, from_the_start):
    network = network_with(dict.fromkeys(slow, range_s), from_the_start).run(6)
    late = [node["frames_late"] for node in network.stats.values()]
    estimates, stats = published_during(network, 5.12)
    assert [node["frames_late"] for node in network.stats.values()] == late
    assert len(estimates) == pytest.approx(40, abs=1)
    assert {(e.best, len(e.nodes), e.problem) for e in estimates} == {("e", 5, None)}
    assert all(s.problem is None and 250 < s.wait_ms <= 1000 for s in stats)


def test_no_frame_is_lost_when_all_links_begin_to_queue_and_the_wait_shrinks_afterwards():
    network = network_with(dict.fromkeys(NAMES, (0.28, 0.32))).run(4)
    network.queueing_s = lambda name: 0
    assert not any(node["frames_late"] for node in network.run(4).stats.values())
    assert network.published["stats"][-1]["wait_ms"] == 250 and latency_s(network) < 0.05


def test_a_slow_minority_holds_nobody_up():
    network = network_with(dict.fromkeys("ab", (0.4, 0.5))).run(4)
    assert [node["status"] for node in network.stats.values()] == ["late", "late", "ok", "ok", "ok"]
    assert latency_s(network) < 0.05 and {values["problem"] for _, values in network.order} == {None}


def test_beyond_the_longest_wait_every_winner_of_a_minority_says_so(caplog):
    network = network_with(dict.fromkeys("cde", (1.1, 1.3)))
    estimates, stats = published_during(network, 6)
    assert estimates[-1].best == "b" and latency_s(network) < 0.05
    assert all("only 2 of 5 nodes" in record.problem for record in estimates + stats[1:])
    assert caplog.text.count("only 2 of 5 nodes") == 1
    network.queueing_s = lambda name: 0
    estimates, stats = published_during(network.run(3), 2)
    assert {record.problem for record in estimates + stats} == {None} and estimates[-1].best == "e"


def test_a_minority_between_two_stats_is_reported_in_the_next():
    network = network_with(dict.fromkeys("cde", (0.4, 0.4))).run(0.2)
    network.queueing_s = lambda name: 0
    _, stats = published_during(network, 2)
    assert "only 2 of 5 nodes" in stats[0].problem and stats[1].problem is None


@pytest.mark.parametrize("goodbye", [False, True])
def test_nodes_that_vanish_are_missed_and_those_that_say_goodbye_are_not(goodbye):
    network = network_with({})
    for name in "cde":
        network.cut_off(name)
        if goodbye:
            network.inject(name.encode(), wire.encode(wire.Goodbye("")))
    estimates, _ = published_during(network, 3)
    assert {estimate.problem is None for estimate in estimates} == {goodbye}
    assert np.diff(network.published_at["utility"]).max() < 0.5
