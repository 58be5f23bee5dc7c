import shutil

import pytest
import zmq

from micscout.access_point import Subscriber
from micscout.common import MicscoutError
from micscout.common.net.keys import ClientKeys, make_keys
from micscout.common.protocol import wire
from network import ANY, assert_refused, cli, ranking_of, wait_for


@pytest.fixture
def keys(tmp_path):
    assert cli("keys", tmp_path / "keys", "a", "b").returncode == 0
    return tmp_path / "keys"


@pytest.fixture
def guarded(network, keys):
    return network.access_point("--keys", keys)


def test_the_right_keys_work_and_a_new_one_needs_no_restart(network, guarded, keys, room_files, tmp_path):
    (tmp_path / "pi").mkdir()
    for name in ("node-b.secret", "access-point.public"):
        shutil.copy(keys / name, tmp_path / "pi")
    network.node(guarded, room_files[0], "--loop", "--keys", tmp_path / "pi")
    subscriber = network.subscriber(guarded, keys=keys)
    ranking_of(subscriber, "b")
    cli("keys", keys, "c")
    network.node(guarded, room_files[2], "--loop", "--keys", keys, "--name", "c")
    assert len(ranking_of(subscriber, "b", "c").utility) == 2


def test_each_wrong_key_is_explained_on_the_node(network, guarded, keys, room_files, tmp_path):
    make_keys(tmp_path / "other", ["a"])
    shutil.copytree(tmp_path / "other", tmp_path / "unknown")
    shutil.copy(keys / "access-point.public", tmp_path / "unknown")
    cases = [
        (guarded, ["--keys", tmp_path / "unknown"], "does not accept this key"),
        (guarded, ["--keys", tmp_path / "other"], "access-point.public"),
        (guarded, [], "--keys"),
        (network.access_point(), ["--keys", keys, "--name", "a"], "without keys"),
    ]
    nodes = [(network.node(where, room_files[0], "--loop", *flags), words) for where, flags, words in cases]
    for node, words in nodes:
        wait_for(lambda node=node, words=words: words in node.log(), what=words)
        assert "joined" not in node.log()


def test_a_name_is_bound_to_its_key(network, guarded, keys):
    own = ClientKeys.load(keys, "node", "a")
    assert "made for the name 'a'" in wire.decode(network.peer(guarded, "b", own).recv()).reason
    assert isinstance(wire.decode(network.peer(guarded, "a", own).recv()), wire.Welcome)


def test_only_a_viewers_key_can_listen(network, guarded, keys):
    with Subscriber(guarded.publish) as keyless, pytest.raises(MicscoutError, match="keys"):
        keyless.receive(15)
    node_key = network.socket(zmq.SUB)
    ClientKeys.load(keys, "node", "a").apply(node_key)
    node_key.subscribe("")
    node_key.connect(guarded.publish)
    viewer = network.subscriber(guarded, keys=keys)
    assert all(viewer.receive(10) for _ in range(2)) and not node_key.poll(0)


@pytest.mark.parametrize("flag", ["--listen", "--publish", "--http"])
def test_binding_beyond_loopback_is_refused_without_keys(flag):
    arguments = {"--listen": ANY, "--publish": ANY, "--http": "off", flag: "0.0.0.0:0"}
    assert_refused(cli("ap", *(word for pair in arguments.items() for word in pair)), "--keys", "--insecure")
