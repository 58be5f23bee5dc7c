"""The node's sockets, one a microphone. They are thrown away and made anew whenever the access point falls silent."""

import logging
from collections.abc import Iterator, Sequence

import zmq

from ..common.clock import Clock
from ..common.grid import Seconds
from ..common.net.endpoints import Endpoint
from ..common.net.handshake import HandshakeWatch
from ..common.net.keys import ClientKeys
from ..common.net.resolver import Resolver
from ..common.protocol import wire
from .session import PATIENCE_S

log = logging.getLogger(__name__)

_QUEUE = 64
_HANDSHAKE_ROUND_TRIPS = 5
"""After TCP's own: ZeroMQ's greeting, CURVE's two exchanges, and then `Hello` and `Welcome`."""


class Link:
    def __init__(
        self, context: zmq.Context, endpoint: Endpoint, keys: Sequence[ClientKeys | None], clock: Clock
    ) -> None:
        self._context, self._endpoint, self._keys, self._clock = context, endpoint, keys, clock
        self._resolver = Resolver(endpoint)
        self._complaint: str | None = None
        self._open()

    def _open(self) -> None:
        self._sockets = [self._new_socket(keys) for keys in self._keys]
        self._watches = [
            HandshakeWatch(socket, keys is not None) for socket, keys in zip(self._sockets, self._keys, strict=True)
        ]
        self._poller = zmq.Poller()
        for socket in (*self._sockets, self._watches[0].events):
            self._poller.register(socket, zmq.POLLIN)
        self._dialled_at: Seconds | None = None
        self._may_wait_on = True
        self.handshake_s = 0.0
        """How long a handshake should take, to judge by the round trip in which TCP connected."""
        self._connect()

    def _new_socket(self, keys: ClientKeys | None) -> zmq.Socket:
        socket = self._context.socket(zmq.DEALER)
        for option, value in (
            (zmq.LINGER, 0),
            (zmq.SNDHWM, _QUEUE),
            (zmq.RCVHWM, _QUEUE),
            (zmq.SNDBUF, 65536),
            (zmq.MAXMSGSIZE, wire.MAX_MESSAGE_BYTES),
            (zmq.RECONNECT_IVL, 200),
        ):
            socket.setsockopt(option, value)
        if keys is not None:
            keys.apply(socket)
        return socket

    def _connect(self) -> None:
        if self._dialled_at is None and (address := self._resolver.address) is not None:
            self._dialled_at = self._clock.monotonic()
            for socket in self._sockets:
                socket.setsockopt(zmq.IPV6, address.is_ipv6)
                socket.connect(str(address))

    def renew(self) -> bool:
        """After a silence: connect anew, and look the name up again, in case the access point has moved.

        False if it waits on instead. Through a tunnel, TCP connects at once, and only the handshake shows a long way.
        """
        suspicions = [watch.check() for watch in self._watches]
        if self._may_wait_on and all(watch.shook_hands for watch in self._watches):
            self._may_wait_on, self.handshake_s = False, self.handshake_s + PATIENCE_S
            return False
        complaint = next(filter(None, suspicions), None) or self._resolver.problem or "no answer"
        if complaint != self._complaint:
            log.warning("cannot reach the access point at %s: %s; trying on", self._endpoint, complaint)
        self._complaint = complaint
        self.close()
        self._resolver.failed()
        self._open()
        return True

    def send(self, number: int, message: wire.Message) -> None:
        """A message that finds the queue full is dropped; the access point counts the gap."""
        self._connect()
        try:
            self._sockets[number].send(wire.encode(message), zmq.DONTWAIT)
        except zmq.Again:
            log.debug("dropped a %s message", type(message).__name__)

    def receive(self, timeout_s: float) -> Iterator[tuple[int, wire.Message]]:
        """Wait at most `timeout_s`. Gives messages with their sockets' numbers. One that cannot be read is ignored."""
        ready = dict(self._poller.poll(max(int(timeout_s * 1000) + 1, 0)))
        if (events := self._watches[0].events) in ready and self._dialled_at is not None:
            self._poller.unregister(events)  # its first event is that TCP has connected
            self.handshake_s = _HANDSHAKE_ROUND_TRIPS * min(self._clock.monotonic() - self._dialled_at, PATIENCE_S)
        for number, socket in enumerate(self._sockets):
            if socket in ready:
                self._complaint, self._may_wait_on = None, False
                self._resolver.answered()
                try:
                    yield number, wire.decode(socket.recv())
                except wire.MalformedError as error:
                    log.debug("ignored a message: %s", error)

    def close(self, linger_ms: int = 0) -> None:
        for socket, watch in zip(self._sockets, self._watches, strict=True):
            watch.close()
            socket.close(linger=linger_ms)
