"""Probes that ride with frames, in virtual time."""

import random
from collections import Counter

import numpy as np
import pytest

from builders import RATE, noise
from micscout.access_point.network.arrivals import Arrivals
from micscout.common.protocol import wire
from micscout.node.clock.probes import Prober
from micscout.node.clock.sync import GridClock
from virtual_network import VirtualNetwork

BATCH_S = 0.128


def one_node(**settings):
    network = VirtualNetwork("loudest", **settings)
    return network, network.add("a", noise(RATE))


def sent_during(network, seconds):
    start = len(network.sent["a"])
    return Counter(type(message) for message in network.run(seconds).sent["a"][start:])


def test_a_settled_node_sends_little_but_its_frames():
    network, _ = one_node()
    sent = sent_during(network.run(45), 16.128)
    assert sent == {wire.Frames: 120, wire.ProbingFrames: 6, wire.ProbingReport: 2}
    node = network.stats["a"]
    assert (node["status"], node["frames_lost"], node["messages_rejected"]) == ("ok", 0, 0)


def test_an_overrun_is_reported_without_the_usual_pause():
    network, session = one_node()
    network.run(45)
    for overruns in (1, 2):
        session._capture.overruns = overruns
        assert network.run(3.1).stats["a"]["overruns"] == overruns


def test_an_access_point_that_does_not_offer_it_gets_plain_probes():
    network, _ = one_node()
    protocol = network.coordinator.protocol
    protocol._welcome = protocol._welcome._replace(times_arrivals=False)
    sent = sent_during(network.run(10), 8.192)
    assert sent == {wire.Frames: 64, wire.Probe: 32, wire.Report: 4}


@pytest.mark.parametrize("batch_ms", [128, 512])
def test_a_settled_node_whose_audio_stops_is_never_taken_for_lost(batch_ms):
    network, session = one_node(batch_ms=batch_ms)
    network.run(10)
    session._capture.push = lambda chunks: None
    member = network.coordinator.protocol.members["a"]
    assert not any(member.is_lost(network.run(0.032).now) for _ in range(150))
    assert network.stats["a"]["status"] == "no-audio"


@pytest.mark.parametrize("alive_s", [12, 12.7, 13.4])
def test_the_pauses_between_echoes_are_no_silence_but_a_dead_link_is(alive_s):
    network, session = one_node()
    assert not any(session.is_silent(network.run(0.032).now) for _ in range(round(alive_s / 0.032)))
    network.queueing_s = lambda name: np.inf
    assert not session.is_silent(network.run(1.1).now) and session.is_silent(network.run(2.2).now)


def test_one_dropped_probe_is_no_dead_link():
    network, session = one_node()
    inject, dropped = network.run(10).inject, []

    def drop_the_first(peer, data):
        if dropped or not isinstance(wire.decode(data), wire.ProbingFrames | wire.ProbingReport):
            return inject(peer, data)
        dropped.append(data)

    network.inject = drop_the_first
    assert not any(session.is_silent(network.run(0.032).now) for _ in range(160)) and dropped


def errors_ms(duration_s, delay_s, lost=lambda: False):
    """Of a clock that is 100 ppm slow, once a batch. `delay_s` takes the time."""
    grid, arrivals, errors = GridClock(), Arrivals(), []
    prober = Prober(grid)
    prober.begin(BATCH_S)

    def local(true_s):
        return 500 + true_s * (1 - 100e-6)

    for now in np.arange(0, duration_s, BATCH_S):
        messages = [prober.carry(wire.Frames(0, b""), local(now))]
        messages += [prober.probe(local(now))] if local(now) >= prober.due_at else []
        came = now + delay_s(now)
        for message in messages:
            if lost():
                continue
            if isinstance(message, wire.Frames):
                arrivals.note(came)
            else:
                prober.take(arrivals.echo(message.number, came), local(came + delay_s(now)))
        errors.append(1000 * (grid.to_local(now) - local(now)) if grid.ready else np.nan)
    assert grid.settled
    return np.abs(errors)


def test_a_dropped_message_never_gets_the_time_of_another():
    rng = random.Random(0)
    assert errors_ms(600, lambda now: 0.002, lost=lambda: rng.random() < 0.05)[500:].max() < 0.1


@pytest.mark.parametrize(("before_s", "after_s"), [(0.001, 0.011), (0.011, 0.001)])
def test_a_change_of_route_moves_the_clock_by_a_fraction_of_itself(before_s, after_s):
    rng = random.Random(0)
    errors = errors_ms(1100, lambda now: (before_s if now < 600 else after_s) + rng.uniform(0, 0.001))
    assert np.quantile(errors[4700:], 0.99) < 1


def test_a_jittery_link_is_probed_for_longer():
    def probes_to_settle(jitter_s):
        grid, rng = GridClock(), random.Random(0)
        while not grid.settled:
            now = grid.probes * 0.25
            grid.add_probe(now, now + 0.001, now + 0.002 + rng.uniform(0, jitter_s))
        return grid.probes

    assert probes_to_settle(0) == 32 and 200 < probes_to_settle(0.02) < probes_to_settle(1.0) == 1600
