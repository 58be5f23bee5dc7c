"""The channels of one source, in virtual time."""

import numpy as np
import pytest

from builders import noisy_copies, small_room
from micscout.access_point.client.messages import typed
from micscout.common.protocol import wire
from virtual_network import VirtualNetwork


def test_channels_are_ranked_exactly_as_separate_nodes_are():
    audio, together, apart = small_room().audio, VirtualNetwork(), VirtualNetwork()
    together.add_channels("desk", audio)
    for channel, signal in enumerate(audio.T):
        apart.add(f"desk:{channel}", signal)
    assert together.run(8).published["utility"] == apart.run(8).published["utility"]
    assert together.published["utility"][-1]["nodes"] == ["desk:0", "desk:1", "desk:2", "desk:3"]


def test_channels_are_cut_at_the_same_samples_whatever_their_connections_do():
    network = VirtualNetwork("loudest")
    network.queueing_s = {"desk:0": 0.0, "desk:1": 0.1}.get
    first, second = network.add_channels("desk", noisy_copies(2)).captures
    network.run(8)
    assert first.timeline() == second.timeline()
    assert {node["status"] for node in network.stats.values()} == {"ok"}


def test_only_the_selected_channel_sends_audio_and_it_is_its_own():
    audio, network = small_room().audio[:, ::-1], VirtualNetwork(timing="exact")
    network.add_channels("desk", audio, shares_audio=True)
    message = typed("audio", network.run(6).published["audio"][-1])
    assert message.node == "desk:3"
    assert message.samples == pytest.approx(audio[message.frame * 512 :, 3][: len(message.samples)], abs=1e-4)
    assert [node["audio_bits_per_second"] > 100_000 for node in network.stats.values()] == [False] * 3 + [True]


def test_a_channel_sends_nothing_to_the_old_grid_once_another_has_heard_of_the_new_one():
    network = VirtualNetwork("loudest")
    microphones = network.add_channels("desk", noisy_copies(2))
    network.run(2)
    microphones.sessions[0].receive(wire.Welcome(2**40, "energy", "", "", 4, True), network.now)
    before = {name: node["frames"] for name, node in network.run(1.1).stats.items()}
    assert [node["frames"] > before[name] for name, node in network.run(1).stats.items()] == [True, False]


def test_one_dead_connection_is_noticed():
    network = VirtualNetwork("loudest")
    microphones = network.add_channels("desk", noisy_copies(2))
    assert not microphones.is_silent(network.run(8).now)
    network.queueing_s = {"desk:0": 0.0, "desk:1": np.inf}.get
    assert microphones.is_silent(network.run(3.3).now)
