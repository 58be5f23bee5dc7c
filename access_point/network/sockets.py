"""The access point's two ZeroMQ sockets."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgpack
import zmq

from ...common.defaults import MOST_COMBINED
from ...common.errors import MicscoutError
from ...common.grid import Seconds
from ...common.net.endpoints import Endpoint, bind_error
from ...common.process_setup import allow_many_files
from ...common.protocol.wire import MAX_MESSAGE_BYTES
from ..client.messages import SUBSCRIBER_BUFFER_BYTES, SUBSCRIBER_QUEUE, combining_topic
from .gatekeeper import Gatekeeper
from .members import MAX_NODES

_NODE_QUEUE = 32
_DRAIN = 256
"""Messages read in one go, so that a flood cannot put off the estimates."""
_DONTWAIT, _SNDMORE = int(zmq.DONTWAIT), int(zmq.SNDMORE)
_COMBINING = {combining_topic(count).encode(): count for count in range(2, MOST_COMBINED + 1)}


def check_exposure(endpoint: Endpoint, secured: bool, insecure: bool, remedy: str = "--keys DIR") -> None:
    if not (secured or insecure or endpoint.is_loopback()):
        raise MicscoutError(
            f"{endpoint.address} is open to the network: pass {remedy} (see `micscout keys`), "
            "or --insecure to let anyone in"
        )


class Sockets:
    def __init__(self, listen: Endpoint, publish: Endpoint, keys: Path | None) -> None:
        allow_many_files()
        self._context = zmq.Context()
        self._context.setsockopt(zmq.LINGER, 0)
        self._poller = zmq.Poller()
        self.combining: set[int] = set()
        """How many microphones the listeners combine, as their subscriptions say."""
        try:
            self._gatekeeper = None if keys is None else Gatekeeper(self._context, keys)
            self._router, self._publisher = self._context.socket(zmq.ROUTER), self._context.socket(zmq.XPUB)
            for socket, queue, size in (
                (self._router, _NODE_QUEUE, MAX_MESSAGE_BYTES + 64),
                (self._publisher, SUBSCRIBER_QUEUE, 1024),
            ):
                socket.setsockopt(zmq.SNDHWM, queue)
                socket.setsockopt(zmq.RCVHWM, queue)
                socket.setsockopt(zmq.MAXMSGSIZE, size)
                socket.setsockopt(zmq.BACKLOG, MAX_NODES)
                socket.setsockopt(zmq.HANDSHAKE_IVL, 5000)
                # The kernel closes the connections of peers that vanished without a word.
                socket.setsockopt(zmq.TCP_KEEPALIVE, 1)
                socket.setsockopt(zmq.TCP_KEEPALIVE_IDLE, 10)
                socket.setsockopt(zmq.TCP_KEEPALIVE_INTVL, 5)
                socket.setsockopt(zmq.TCP_KEEPALIVE_CNT, 3)
            self._publisher.setsockopt(zmq.SNDBUF, SUBSCRIBER_BUFFER_BYTES)
            if self._gatekeeper is not None:
                self._gatekeeper.guard(self._router, "node")
                self._gatekeeper.guard(self._publisher, "viewer")
                self._poller.register(self._gatekeeper.requests, zmq.POLLIN)
            self.listening = _bind(self._router, listen, "--listen")
            self.publishing = _bind(self._publisher, publish, "--publish")
        except BaseException:
            self.close()
            raise
        self._poller.register(self._router, zmq.POLLIN)
        self._poller.register(self._publisher, zmq.POLLIN)

    def receive(self, timeout_s: Seconds, now: Seconds) -> Iterator[tuple[bytes, bytes, str | None]]:
        """Wait at most `timeout_s`. Gives each message's peer, its bytes, and the name on its key."""
        ready = dict(self._poller.poll(max(math.ceil(timeout_s * 1000), 0)))
        if self._gatekeeper is not None and self._gatekeeper.requests in ready:
            self._gatekeeper.answer(now)
        if self._publisher in ready:
            # XPUB tells of a topic's first subscriber with a leading 1, and that its last has left with a 0.
            change = self._publisher.recv_multipart()[0]
            if (count := _COMBINING.get(change[1:])) is not None:
                (self.combining.add if change[0] else self.combining.discard)(count)
        router = self._router
        for _ in range(_DRAIN if router in ready else 0):
            try:
                peer = router.recv(_DONTWAIT)
            except zmq.Again:
                return
            frame = router.recv(copy=False)
            key_name = None if self._gatekeeper is None else str(frame.get("User-Id"))
            data = b"" if frame.more else frame.bytes  # no message has several parts
            while frame.more:
                frame = router.recv(copy=False)
            yield peer, data, key_name

    def send(self, peer: bytes, data: bytes) -> None:
        """Never waits: ZeroMQ drops what a peer is too slow to take."""
        self._router.send(peer, _SNDMORE)
        self._router.send(data)

    def publish(self, topic: str, values: dict[str, Any]) -> None:
        self._publisher.send(topic.encode(), _SNDMORE)
        self._publisher.send(msgpack.packb(values))

    def close(self) -> None:
        self._context.destroy(linger=0)


def _bind(socket: zmq.Socket, endpoint: Endpoint, flag: str) -> Endpoint:
    address = endpoint.resolved()
    socket.setsockopt(zmq.IPV6, address.is_ipv6)
    try:
        socket.bind(str(address))
    except zmq.ZMQError as error:
        raise bind_error(endpoint, error.errno, zmq.strerror(error.errno or 0), flag) from None
    return Endpoint(address.host, int(socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2]))
