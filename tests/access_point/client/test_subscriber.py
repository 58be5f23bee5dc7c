"""A subscriber against the access point's real sockets, with the test as its main loop."""

import threading
from contextlib import ExitStack, closing

import pytest
import zmq

from micscout.access_point import Stats, Subscriber, Utility
from micscout.access_point.client.messages import as_map
from micscout.access_point.network.sockets import Sockets
from micscout.common.errors import MicscoutError
from micscout.common.net.endpoints import Endpoint
from network import assert_refused, cli, names_resolve_to, need_ipv6, wait_for


@pytest.fixture
def stack():
    with ExitStack() as made:
        yield made


def sockets_on(stack, host="127.0.0.1"):
    return stack.enter_context(closing(Sockets(Endpoint(host, 0), Endpoint(host, 0), None)))


def publish(sockets, frame):
    sockets.publish("utility", as_map(Utility(frame, 0.0, ["a"], [1.0], "a", ["a"], True)))


def connected(stack, sockets, host="127.0.0.1"):
    subscriber = stack.enter_context(Subscriber(f"{host}:{sockets.publishing.port}"))
    wait_for(lambda: publish(sockets, 0) or subscriber.latest(0))
    publish(sockets, 1)
    wait_for(lambda: subscriber.latest(5).frame == 1)
    return subscriber


def flood(sockets, subscriber, count):
    """Frames from 2 on, never so fast that the access point's own queue drops one."""
    for i in range(count):
        publish(sockets, 2 + i)
        if i % 50 == 49 or i == count - 1:
            wait_for(lambda i=i: len(subscriber._inbox._messages) + subscriber.dropped > i)


def test_latest_skips_to_the_newest_estimate_and_waits_only_when_there_is_none(stack):
    subscriber = connected(stack, sockets := sockets_on(stack))
    flood(sockets, subscriber, 1000)
    assert subscriber.latest(0).frame == 1001 and subscriber.latest(0.05) is None
    sockets.publish("stats", as_map(Stats(0.0, "scout", {})))
    publish(sockets, 5000)
    assert subscriber.latest().frame == 5000 and isinstance(subscriber.receive(0), Stats)


def test_a_stalled_reader_finds_the_newest_256_messages_and_is_told(stack, caplog):
    subscriber = connected(stack, sockets := sockets_on(stack))
    flood(sockets, subscriber, 1000)
    assert [estimate.frame for estimate in iter(lambda: subscriber.receive(0), None)] == list(range(746, 1002))
    assert subscriber.dropped == 744 and caplog.text.count("the oldest are dropped") == 1


def test_the_access_point_holds_little_for_a_socket_that_is_not_read(stack, network):
    sockets, stalled = sockets_on(stack), network.socket(zmq.SUB)
    stalled.rcvhwm, stalled.rcvbuf = 1, 4096
    stalled.subscribe("")
    stalled.connect(str(sockets.publishing))
    wait_for(lambda: publish(sockets, 0) or stalled.poll(0))
    subscriber = connected(stack, sockets)
    flood(sockets, subscriber, 4000)
    held = 0
    while stalled.poll(10_000 if held < 256 else 300):  # TCP may take seconds to notice that its window has opened
        stalled.recv_multipart()
        held += 1
    assert 256 <= held < 256 + 90_000 / 110  # both TCP buffers and ZeroMQ's two of 8 kB, in messages of 110 bytes


@pytest.mark.parametrize("addresses", [["::1"], ["127.0.0.1", "::1"]])
def test_a_name_may_lead_to_ipv6(stack, monkeypatch, addresses):
    need_ipv6()
    sockets = sockets_on(stack, "::1")
    names_resolve_to(monkeypatch, addresses)
    subscriber = connected(stack, sockets, "hub")
    publish(sockets, 2)
    assert subscriber.latest(5).frame == 2


def test_a_name_that_does_not_resolve_is_reported_and_tried_again(stack, monkeypatch, caplog):
    sockets, addresses = sockets_on(stack), []
    names_resolve_to(monkeypatch, addresses)
    subscriber = stack.enter_context(Subscriber(f"hub:{sockets.publishing.port}"))
    wait_for(lambda: "'hub' does not resolve" in caplog.text)
    addresses.append("127.0.0.1")
    assert wait_for(lambda: publish(sockets, 7) or subscriber.latest(0)).frame == 7


def test_misuse_is_named_and_a_forgotten_subscriber_ends_its_thread(stack):
    address, before = str(sockets_on(stack).publishing), set(threading.enumerate())
    with Subscriber(address, topics=["stats"]) as subscriber, pytest.raises(MicscoutError, match="needs 'utility'"):
        subscriber.latest()
    with pytest.raises(MicscoutError, match="closed"):
        subscriber.receive()
    Subscriber(address)
    wait_for(lambda: set(threading.enumerate()) <= before)


def test_watch_refuses_a_name_with_a_space():
    assert_refused(cli("watch", "my hub:1"), "'my hub:1' is no address")
