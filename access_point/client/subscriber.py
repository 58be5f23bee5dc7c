"""Receiving what an access point publishes."""

import logging
import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import zmq

from ...common import defaults
from ...common.endpoints import Endpoint
from ...common.errors import MicscoutError
from ...common.handshake import HandshakeWatch
from ...common.keys import ClientKeys
from ...common.wire import MalformedError, unpack
from .messages import VERSION, Audio, Stats, Utility, typed

log = logging.getLogger(__name__)

_MAX_MESSAGE_BYTES = 4_000_000


class Subscriber:
    """Connects in the background, and again after any break.

    >>> with Subscriber("tcp://127.0.0.1:5556") as subscriber:
    ...     for estimate in subscriber.utilities():
    ...         print(estimate.best)
    """

    def __init__(
        self,
        endpoint: str = defaults.PUBLISH,
        *,
        topics: Sequence[str] = ("utility", "stats"),
        keys: str | Path | None = None,
    ) -> None:
        self._address = Endpoint.parse(endpoint, defaults.PUBLISH_PORT)
        client_keys = None if keys is None else ClientKeys.load(Path(keys), "viewer")
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.SUB)
        for option, value in (
            (zmq.LINGER, 0),
            (zmq.MAXMSGSIZE, _MAX_MESSAGE_BYTES),
            (zmq.IPV6, self._address.is_ipv6),
            (zmq.TCP_KEEPALIVE, 1),  # notices an access point that lost power
            (zmq.TCP_KEEPALIVE_IDLE, 2),
            (zmq.TCP_KEEPALIVE_INTVL, 1),
            (zmq.TCP_KEEPALIVE_CNT, 3),
        ):
            self._socket.setsockopt(option, value)
        if client_keys is not None:
            client_keys.apply(self._socket)
        for topic in topics:
            self._socket.subscribe(topic)
        self._watch = HandshakeWatch(self._socket, client_keys is not None)
        self._suspicion: str | None = None
        self._socket.connect(str(self._address))

    def receive_map(self, timeout_s: float | None = None) -> tuple[str, dict[str, Any]] | None:
        """The next topic and map as they were published, or None if the time runs out."""
        deadline = math.inf if timeout_s is None else time.monotonic() + timeout_s
        while not self._socket.poll(math.ceil(1000 * min(max(deadline - time.monotonic(), 0), 0.25))):
            if (suspicion := self._watch.check()) and suspicion != self._suspicion:
                self._suspicion = suspicion
                log.warning("cannot reach the access point at %s: %s", self._address, suspicion)
            if time.monotonic() >= deadline:
                return None
        parts = self._socket.recv_multipart()
        try:
            values = unpack(parts[-1])
        except MalformedError:
            values = None
        if len(parts) != 2 or not isinstance(values, dict) or values.get("v") != VERSION:
            raise MicscoutError(f"{self._address} does not publish micscout's messages of version {VERSION}")
        return parts[0].decode(errors="replace"), values

    def receive(self, timeout_s: float | None = None) -> Utility | Stats | Audio | None:
        """The next message as a record, or None if the time runs out."""
        while (received := self.receive_map(timeout_s)) is not None:
            if (record := typed(*received)) is not None:
                return record
        return None

    def __iter__(self) -> Iterator[Utility | Stats | Audio]:
        while (record := self.receive()) is not None:
            yield record

    def utilities(self) -> Iterator[Utility]:
        """Only the estimates, for ever."""
        return (record for record in self if isinstance(record, Utility))

    def close(self) -> None:
        if not self._socket.closed:
            self._watch.close()
            self._socket.close()
            self._context.term()

    def __enter__(self) -> "Subscriber":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()
