"""`node --channel all`, as real processes."""

import os

import numpy as np
import pytest
import soundfile

from builders import RATE, small_room
from micscout.access_point import Utility
from micscout.common.net.keys import ClientKeys, make_keys
from micscout.common.protocol import wire
from network import assert_refused, cli, free_port, next_message, status_is


@pytest.fixture
def desk(tmp_path):
    """Channel 1 is nearest the talker."""
    soundfile.write(tmp_path / "desk.wav", small_room(12).audio[:, [3, 0, 2]], RATE)
    return tmp_path / "desk.wav"


def hears_channel_one(subscriber, *names):
    expected = {f"{name}:{channel}" for name in names for channel in range(3)}

    def condition(estimate):
        utility = dict(zip(estimate.nodes, estimate.utility, strict=True))
        best = {max((own for own in utility if own.startswith(name)), key=utility.get, default="") for name in names}
        return estimate.active and set(utility) == expected and best == {f"{name}:1" for name in names}

    return next_message(subscriber, Utility, condition)


def test_a_file_a_drifting_file_and_a_pipe(network, desk):
    access_point = network.access_point()
    network.node(access_point, desk, "--loop", "--channel", "all")
    network.node(access_point, desk, "--loop", "--channel", "all", "--name", "fast", "--emulate-drift", 100)
    with desk.open("rb") as pipe:
        arguments = ["--ap", access_point.listen, "--file", "-", "--name", "piped"]
        network.start("node", *arguments, stdin=pipe, env=os.environ | {"MICSCOUT_CHANNEL": "all"})
    hears_channel_one(network.subscriber(access_point), "desk", "fast", "piped")


def test_one_key_serves_all_channels_through_a_restart(network, desk, tmp_path):
    make_keys(keys := tmp_path / "keys", ["mixer"])
    places = {key: f"tcp://127.0.0.1:{free_port()}" for key in ("listen", "publish")}
    access_point = network.access_point("--keys", keys, **places)
    node = network.node(access_point, desk, "--loop", "--channel", "all", "--keys", keys)
    hears_channel_one(network.subscriber(access_point, keys=keys), "mixer")
    for name in ("mixer:64", "mixer:x", "mixer:0:0", "other:0"):
        peer = network.peer(access_point, name, ClientKeys.load(keys, "node"))
        assert "made for the name 'mixer'" in wire.decode(peer.recv()).reason

    access_point.process.kill()
    access_point.process.wait()
    subscriber = network.subscriber(network.access_point("--keys", keys, **places), keys=keys)
    hears_channel_one(subscriber, "mixer")
    node.terminate()
    assert node.wait(10) == 0 and status_is(subscriber, "mixer:2", "lost")


def test_mistakes_get_one_line(desk, tmp_path):
    soundfile.write(tmp_path / "wide.wav", np.zeros((100, 65)), RATE)
    node = ["node", "--ap", f"127.0.0.1:{free_port()}", "--channel"]
    assert_refused(cli(*node, "all", "--file", tmp_path / "wide.wav"), "65 channels", "limited to 64")
    assert_refused(cli(*node, "all", "--file", desk, "--name", "x" * 63), "64 bytes")
    assert_refused(cli(*node, "all", "--file", "-", input="just text"), "WAV")
    assert_refused(cli(*node, "both", "--file", desk), "'both'", "'all'")
