import msgpack
import numpy as np
import pytest

from builders import RATE, noise, noisy_copies, simulated, small_room, small_scene
from micscout.access_point.client.listener import Listener
from micscout.access_point.client.messages import typed
from micscout.access_point.network import node_protocol
from micscout.common.errors import MicscoutError
from micscout.common.nn.models import Model, shipped_model
from micscout.common.protocol import wire
from micscout.scenarios.simulate import delayed
from virtual_network import VirtualNetwork


def network_of(audio, sharing="", **settings):
    network = VirtualNetwork(**settings)
    for name, signal in zip("abcdefghijk", audio.T, strict=False):
        network.add(name, signal, shares_audio=name in sharing)
    return network


def test_bandwidth_is_the_bytes_really_sent():
    network = network_of(small_room().audio).run(12)
    counted = network.coordinator.protocol.stats(network.now)["a"]
    assert counted.bytes == network.bytes[b"a"]
    before = network.bytes[b"a"]
    rate = (network.run(10).bytes[b"a"] - before) * 8 / 10
    assert network.stats["a"]["bits_per_second"] == pytest.approx(rate, rel=0.05) and rate < 2000


def test_longer_batches_save_bandwidth():
    rates = [network_of(noisy_copies(1), batch_ms=ms).run(10).stats["a"]["bits_per_second"] for ms in (128, 512)]
    assert rates[1] < rates[0] - 300  # the framing of three messages in four


def test_a_vanished_node_is_marked_within_two_seconds_and_forgotten_later():
    network = network_of(noisy_copies(2), estimator="loudest").run(3.3)
    network.cut_off("b")
    assert network.run(2).stats["b"]["status"] == "lost" and network.published["utility"][-1]["nodes"] == ["a"]
    assert set(np.diff([values["frame"] for values in network.published["utility"]])) == {4}
    assert np.diff(network.published_at["utility"]).max() < 0.5
    assert list(network.run(301).stats) == ["a"]


def test_nodes_come_back_after_the_access_points_machine_has_slept():
    network = network_of(noisy_copies(2)).run(3.2)
    network.sleep_access_point(3600)
    before = len(network.run(3).published["utility"])
    assert len(network.run(1.28).published["utility"]) == before + 10
    assert network.published["utility"][-1]["nodes"] == ["a", "b"]


def test_a_second_node_of_one_name_is_refused_but_a_restarted_one_is_not():
    audio = noisy_copies(2)
    network = network_of(audio).run(2)
    network.cut_off("b")
    restarted = network.add("b", audio[:, 1], peer=b"again")
    network.run(2)
    assert restarted.joined
    network.add("a", audio[:, 1], peer=b"twin")
    with pytest.raises(MicscoutError, match="already named 'a'"):
        network.run(4)
    assert network.stats["a"]["frames_lost"] == 0


def test_a_node_with_another_model_says_so(caplog):
    model = shipped_model("scout")
    other = Model("mine", "scout", model.weights | {"node.code.bias": model["node.code.bias"] + 1}, {})
    network = VirtualNetwork()
    network.add("a", noise(RATE), model=other)
    with caplog.at_level("INFO"), pytest.raises(MicscoutError, match=f"{model.hash}.*{other.hash}"):
        network.run(1)
    assert other.hash in caplog.text and not network.published["utility"]


@pytest.mark.parametrize(
    ("hello", "reason"),
    [
        ([1, 0, "x" * 65, 1, 0.0, False], "64 bytes"),
        ([1, 0, "\x1b[2J", 1, 0.0, False], "printable"),
        ([1, 0, "slow", 1, 5000.0, False], "latency"),
        ([1, 0, "third", 1, 0.0, False], "limit of 2"),
        ([9, 0, "new"], "version 9"),
    ],
)
def test_limits_are_stated_in_the_refusal(monkeypatch, hello, reason):
    monkeypatch.setattr(node_protocol, "MAX_NODES", 2)
    network = network_of(noisy_copies(2)).run(0.5)
    network.inject(b"stranger", msgpack.packb(hello))
    assert reason in network.replies(b"stranger")[0].reason and len(network.coordinator.protocol.members) == 2


def test_bad_messages_are_counted_and_change_no_estimate():
    audio = small_room().audio
    clean, troubled = network_of(audio).run(6), network_of(audio).run(3.2)
    bad = [
        b"\xc1 garbage",
        wire.encode(wire.Frames(4 * 10**6 + 3, bytes(9))),
        wire.encode(wire.Frames(103, bytes(10))),
        msgpack.packb([1, 5, float("nan"), 0.0, 0]),
        wire.encode(wire.AudioHops(90, 1.0, bytes(1024))),
        wire.encode(wire.Echo(1, 1)),
    ]
    for data in bad:
        troubled.inject(b"d", data)
        troubled.inject(b"stranger", data)
    troubled.run(2.8)
    assert troubled.stats["d"]["messages_rejected"] == len(bad) and not troubled.published["audio"]
    assert troubled.published["utility"] == clean.published["utility"]


def test_a_flood_is_cut_to_the_rate_limit():
    network = network_of(noisy_copies(2)).run(2)
    for _ in range(5000):
        network.inject(b"b", wire.encode(wire.Probe(1)))
    assert len(network.replies(b"b")) <= 200
    assert network.run(3).stats["b"]["messages_rejected"] >= 4800 and network.stats["a"]["frames_lost"] == 0


def test_the_papers_network_waits_for_ten_nodes_and_takes_no_more():
    audio = noisy_copies(11)
    network = network_of(audio[:, :9], estimator="ml").run(3)
    assert not network.published["utility"] and "exactly 10" in network.published["stats"][-1]["problem"]
    network.add("j", audio[:, 9])
    assert len(network.run(2).published["utility"][-1]["nodes"]) == 10
    network.add("k", audio[:, 10])
    with pytest.raises(MicscoutError, match="exactly 10"):
        network.run(4)


@pytest.mark.parametrize("estimator", ["scout", "model-smooth"])
@pytest.mark.parametrize("lags_ms", [(0, 0, 480, 0), (-300, 0, 0, 70), (0, 0, 0, 0)])
def test_a_sound_cards_lag_is_measured_and_corrected(lags_ms, estimator):
    network = network_of(delayed(small_room(40).audio, np.array(lags_ms)), estimator=estimator).run(39)
    found = [network.stats[name]["lag_ms"] for name in "abcd"]
    assert found == pytest.approx(lags_ms, abs=30) and all(
        f == 0 for f, lag in zip(found, lags_ms, strict=True) if not lag
    )
    assert {node["status"] for node in network.stats.values()} == {"ok"}
    assert network.published["utility"][-1]["nodes"] == list("abcd")


def test_the_lag_does_not_wander_in_silence_and_is_left_alone_under_exact_timing():
    talk = delayed(small_room(40).audio[: 24 * RATE], np.array([0, 200, 0, 0]))
    audio = np.vstack([talk, noise((100 * RATE, 4), float(talk[:8000].std()))])
    network = network_of(audio, estimator="loudest").run(34)
    before = [node["lag_ms"] for node in network.stats.values()]
    assert before[1] == pytest.approx(200, abs=30)
    assert [node["lag_ms"] for node in network.run(85).stats.values()] == before
    assert network_of(audio, estimator="loudest", timing="exact").run(24).stats["b"]["lag_ms"] == 0


def walk():
    path = [(0, [0.9, 1, 1.5]), (6, [0.9, 1, 1.5]), (7.5, [4.3, 3.2, 1.5])]
    return simulated(small_scene(14, talker=[{"path": [{"time_s": t, "position_m": p} for t, p in path]}]))


def test_only_selected_nodes_send_audio_and_it_lies_on_the_grid():
    audio = walk().audio
    network = network_of(audio, sharing="abcd").run(13)
    selected = {name for values in network.published["utility"] for name in values["selected"]}
    messages = [typed("audio", values) for values in network.published["audio"]]
    assert {"a", "d"} <= {message.node for message in messages} <= selected
    assert {message.node for message in messages if message.frame > 330} == {"d"}
    for message in messages:
        expected = audio[message.frame * 512 :, "abcd".index(message.node)][: len(message.samples)]
        assert message.samples == pytest.approx(expected, abs=1e-4)
    assert network.stats["d"]["audio_bits_per_second"] > 200_000 > 2000 > network.stats["d"]["bits_per_second"]


def test_a_node_without_the_flag_sends_no_audio_whatever_it_is_asked():
    network = VirtualNetwork()
    sessions = [network.add(name, noise(RATE), shares_audio=name == "open") for name in ("open", "private")]
    network.run(1)
    for session in sessions:
        session.receive(wire.AudioRequest(0, 10**6), network.now)
    network.run(1)
    assert [any(type(m) is wire.AudioHops for m in network.sent[name]) for name in ("open", "private")] == [True, False]


@pytest.mark.parametrize("select", [1, 2])
def test_the_listener_follows_the_walk_without_a_gap(select):
    audio = walk().audio
    network, listener = network_of(audio, sharing="abcd", select=select).run(13.5), Listener()
    out = np.concatenate([listener.take(typed(*message)) for message in network.order if message[0] != "stats"])
    first = listener.mixer.next_hop - len(out) // 512
    assert np.abs(out.reshape(-1, 512)).max(axis=1)[30:].min() > 0
    for second, microphone in ((4, 0), (11, 3)):
        heard = out[second * RATE - first * 512 :][:RATE]
        assert np.corrcoef(heard, audio[second * RATE :, microphone][:RATE])[0, 1] > 0.98


def test_the_lag_of_a_microphone_with_audible_hum_is_measured_too():
    audio = delayed(small_room(40).audio, np.array([300, 0, 0, 0]))
    without_ms = network_of(audio).run(25).stats["a"]["lag_ms"]
    audio[:, 0] += 0.4 * audio[:, 0].std() * np.sin(2 * np.pi * 50 * np.arange(len(audio)) / RATE)
    assert network_of(audio).run(25).stats["a"]["lag_ms"] == pytest.approx(without_ms, abs=10) and without_ms > 200
