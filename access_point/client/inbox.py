"""Reads a subscription as fast as it comes, and keeps the newest messages.

ZeroMQ's own queues do the opposite: when they are full they keep the oldest. So a thread empties them.
"""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import TypeAlias

import zmq

from ...common.errors import MicscoutError
from ...common.net.endpoints import Endpoint
from ...common.net.handshake import HandshakeWatch
from ...common.net.keys import ClientKeys
from ...common.net.resolver import Resolver
from .messages import SUBSCRIBER_BUFFER_BYTES, SUBSCRIBER_QUEUE

log = logging.getLogger(__name__)

Parts: TypeAlias = list[bytes]

_OPTIONS = (
    (zmq.LINGER, 0),
    (zmq.MAXMSGSIZE, 4_000_000),
    (zmq.RCVHWM, 16),
    (zmq.RCVBUF, SUBSCRIBER_BUFFER_BYTES),
    (zmq.TCP_KEEPALIVE, 1),  # notices an access point that lost power
    (zmq.TCP_KEEPALIVE_IDLE, 2),
    (zmq.TCP_KEEPALIVE_INTVL, 1),
    (zmq.TCP_KEEPALIVE_CNT, 3),
)
_LOOK_AGAIN_S = 1.4
_POLL_MS = 50
_LONGEST_WAIT_S = 0.25
"""On Windows, Ctrl-C does not end a wait for a lock."""


class Inbox:
    def __init__(self, endpoint: Endpoint, topics: Sequence[str], keys: ClientKeys | None) -> None:
        self._endpoint, self._topics, self._keys = endpoint, [topic.encode() for topic in topics], keys
        self._messages: deque[Parts] = deque(maxlen=SUBSCRIBER_QUEUE)
        self._arrival = threading.Condition()
        self._failure: Exception | None = None
        self._complaint: str | None = None
        self.dropped = 0
        self.stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="micscout subscriber", daemon=True)
        self._thread.start()

    def oldest(self, timeout_s: float | None) -> Parts | None:
        return self._wait(lambda: self._messages.popleft() if self._messages else None, timeout_s)

    def newest(self, topic: bytes, timeout_s: float | None) -> Parts | None:
        """The older messages of this topic are dropped. Those of other topics stay."""

        def take() -> Parts | None:
            found = [parts for parts in self._messages if parts[0] == topic]
            self._messages = deque((parts for parts in self._messages if parts[0] != topic), SUBSCRIBER_QUEUE)
            return found[-1] if found else None

        return self._wait(take, timeout_s)

    def _wait(self, take: Callable[[], Parts | None], timeout_s: float | None) -> Parts | None:
        deadline = math.inf if timeout_s is None else time.monotonic() + timeout_s
        with self._arrival:
            while not self.stopping.is_set():
                if (parts := take()) is not None:
                    return parts
                if self._failure is not None:
                    raise self._failure
                if (left_s := deadline - time.monotonic()) <= 0:
                    return None
                self._arrival.wait(min(left_s, _LONGEST_WAIT_S))
        raise MicscoutError("the subscriber is closed")

    def close(self) -> None:
        self.stopping.set()
        self._thread.join()

    def _run(self) -> None:
        try:
            resolver = Resolver(self._endpoint)
            with zmq.Context() as context:
                while not self.stopping.is_set():
                    with context.socket(zmq.SUB) as socket, closing(HandshakeWatch(socket, bool(self._keys))) as watch:
                        self._read(socket, watch, resolver)
        except Exception as error:  # it is raised where the messages are taken
            with self._arrival:
                self._failure = error
                self._arrival.notify_all()

    def _connect(self, socket: zmq.Socket, address: Endpoint) -> None:
        for option, value in (*_OPTIONS, (zmq.IPV6, address.is_ipv6)):
            socket.setsockopt(option, value)
        if self._keys is not None:
            self._keys.apply(socket)
        for topic in self._topics:
            socket.subscribe(topic)
        socket.connect(str(address))

    def _read(self, socket: zmq.Socket, watch: HandshakeWatch, resolver: Resolver) -> None:
        """Until there is another address to try. ZeroMQ itself reconnects to the same one."""
        if (address := resolver.address) is not None:
            self._connect(socket, address)
        look_at = time.monotonic() + _LOOK_AGAIN_S
        while not self.stopping.is_set():
            if socket.poll(_POLL_MS):
                self._keep(socket.recv_multipart())
                resolver.answered()
                self._complaint = None
                continue
            self._complain(watch.check())
            if watch.connected:
                look_at = time.monotonic() + _LOOK_AGAIN_S
                continue
            if time.monotonic() > look_at:
                self._complain(resolver.problem)
                resolver.failed()
                look_at = time.monotonic() + _LOOK_AGAIN_S
            if resolver.address != address:
                return

    def _keep(self, parts: Parts) -> None:
        with self._arrival:
            self.dropped += len(self._messages) == SUBSCRIBER_QUEUE
            self._messages.append(parts)
            self._arrival.notify_all()

    def _complain(self, complaint: str | None) -> None:
        if complaint not in (None, self._complaint):
            self._complaint = complaint
            log.warning("cannot reach the access point at %s: %s", self._endpoint, complaint)
