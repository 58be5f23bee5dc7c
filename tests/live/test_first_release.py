"""The first release itself, installed from git, beside this one."""

import os
import shutil
import subprocess
import sys

import pytest
import soundfile

from builders import RATE, ROOT, small_room
from micscout.access_point import Stats, Subscriber, Utility
from micscout.common.net.keys import make_keys
from network import MICSCOUT, free_port, next_message, ranking_of

RELEASE = "9f522c3"


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """An environment in which `micscout` is that release."""
    known = shutil.which("git") and subprocess.run(
        ["git", "rev-parse", RELEASE], cwd=ROOT, capture_output=True, text=True
    )
    if not known or known.returncode:
        pytest.skip("needs the project's git history")
    folder = tmp_path_factory.mktemp("released")
    requirement = f"git+{ROOT.as_uri()}@{known.stdout.strip()}"
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", folder, requirement], check=True
    )
    environment = os.environ | {"PYTHONPATH": str(folder)}
    where = [sys.executable, "-Pc", "import micscout.access_point.hub as hub; print(hub.__file__)"]
    assert str(folder) in subprocess.run(where, env=environment, capture_output=True, text=True).stdout
    return environment


def mixed_nodes(network, listen, room_files, released):
    network.start("node", "--ap", listen, "--file", room_files[0], "--loop", env=released)
    network.node(listen, room_files[3], "--loop")


def test_its_access_point_ranks_a_new_node(network, room_files, released):
    listen, publish = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
    network.start("ap", "--listen", listen, "--publish", publish, "--http", "off", env=released)
    mixed_nodes(network, listen, room_files, released)
    subscriber = network.enter_context(Subscriber(publish))
    estimate = next_message(subscriber, Utility, lambda m: len(m.nodes) == 2 and m.active and m.best == "a")
    assert set(estimate.nodes) == {"a", "d"} and estimate.talkers == []


def test_a_new_access_point_ranks_its_node_and_says_what_that_costs(network, room_files, released):
    access_point = network.access_point()
    subscriber = network.subscriber(access_point)
    network.node(access_point, room_files[1], "--loop")
    ranking_of(subscriber, "b")
    mixed_nodes(network, access_point.listen, room_files, released)
    next_message(subscriber, Utility, lambda m: len(m.nodes) == 3 and m.talkers == ["a"])
    stats = next_message(subscriber, Stats)
    assert stats.estimator == "scout-1" and "'a'" in stats.notice and stats.notice in access_point.process.log()

    watch = network.launch([*MICSCOUT, "watch", access_point.publish], env=released, stdout=subprocess.PIPE, text=True)
    assert " > " in watch.stdout.readline()


def test_its_access_point_ranks_the_channels_of_a_new_node_that_have_keys_of_their_own(network, released, tmp_path):
    listen, publish = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
    make_keys(keys := tmp_path / "keys", ["desk:0", "desk:1"])
    soundfile.write(tmp_path / "desk.wav", small_room(12).audio[:, [3, 0]], RATE)
    network.start("ap", "--listen", listen, "--publish", publish, "--http", "off", "--keys", keys, env=released)
    network.node(listen, tmp_path / "desk.wav", "--loop", "--channel", "all", "--name", "desk", "--keys", keys)
    subscriber = network.enter_context(Subscriber(publish, keys=keys))
    next_message(subscriber, Utility, lambda m: len(m.nodes) == 2 and m.active and m.best == "desk:1")
    stats = next_message(subscriber, Stats, lambda stats: stats.nodes["desk:1"].frames > 24)  # probes could ride by now
    assert not any(node.messages_rejected or node.frames_lost for node in stats.nodes.values())


def test_a_new_access_point_runs_the_ml_weights_that_its_node_has(network, room_files, released):
    access_point = network.access_point("--estimator", "ml")
    subscriber = network.subscriber(access_point)
    mixed_nodes(network, access_point.listen, room_files, released)
    stats = next_message(subscriber, Stats, lambda m: len(m.nodes) == 2 and all(n.frames for n in m.nodes.values()))
    assert stats.estimator == "ml-joint" and "'a'" in stats.notice
