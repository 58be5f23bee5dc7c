"""The node's socket. It is thrown away and made anew whenever the access point falls silent."""

import logging
from collections.abc import Iterator

import zmq

from ..common import wire
from ..common.endpoints import Endpoint
from ..common.handshake import HandshakeWatch
from ..common.keys import ClientKeys
from ..common.resolver import Resolver

log = logging.getLogger(__name__)

_QUEUE = 64


class Link:
    def __init__(self, context: zmq.Context, endpoint: Endpoint, keys: ClientKeys | None) -> None:
        self._context, self._endpoint, self._keys = context, endpoint, keys
        self._resolver = Resolver(endpoint)
        self._connected_to: Endpoint | None = None
        self._complaint: str | None = None
        self._open()

    def _open(self) -> None:
        self._socket = self._context.socket(zmq.DEALER)
        for option, value in (
            (zmq.LINGER, 0),
            (zmq.SNDHWM, _QUEUE),
            (zmq.RCVHWM, _QUEUE),
            (zmq.SNDBUF, 65536),
            (zmq.MAXMSGSIZE, wire.MAX_MESSAGE_BYTES),
            (zmq.RECONNECT_IVL, 200),
        ):
            self._socket.setsockopt(option, value)
        if self._keys is not None:
            self._keys.apply(self._socket)
        self._watch = HandshakeWatch(self._socket, self._keys is not None)
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._connected_to = None
        self._connect()

    def _connect(self) -> None:
        address = self._resolver.address
        if self._connected_to is None and address is not None:
            self._socket.setsockopt(zmq.IPV6, address.is_ipv6)
            self._socket.connect(str(address))
            self._connected_to = address

    def reopen(self) -> None:
        """Also looks the name up again, in case the access point has moved."""
        complaint = self._watch.check() or self._resolver.problem or "no answer"
        if complaint != self._complaint:
            log.warning("cannot reach the access point at %s: %s; trying on", self._endpoint, complaint)
        self._complaint = complaint
        self.close()
        self._resolver.failed()
        self._open()

    def send(self, message: wire.Message) -> None:
        """A message that finds the queue full is dropped; the access point counts the gap."""
        self._connect()
        try:
            self._socket.send(wire.encode(message), zmq.DONTWAIT)
        except zmq.Again:
            log.debug("dropped a %s message", type(message).__name__)

    def receive(self, timeout_s: float) -> Iterator[wire.Message]:
        """Wait for a message, at most `timeout_s`. One that cannot be read is ignored."""
        if self._poller.poll(max(int(timeout_s * 1000) + 1, 0)):
            self._complaint = None
            self._resolver.answered()
            try:
                yield wire.decode(self._socket.recv())
            except wire.MalformedError as error:
                log.debug("ignored a message: %s", error)

    def close(self, linger_ms: int = 0) -> None:
        self._watch.close()
        self._socket.close(linger=linger_ms)
