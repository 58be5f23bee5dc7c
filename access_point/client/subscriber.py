"""Receiving what an access point publishes."""

import logging
import weakref
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, cast, overload

from ...common import defaults
from ...common.errors import MicscoutError
from ...common.net.endpoints import Endpoint
from ...common.net.keys import ClientKeys
from ...common.protocol.wire import MalformedError, unpack
from .inbox import Inbox, Parts
from .messages import SUBSCRIBER_QUEUE, VERSION, Audio, Stats, Utility, typed

log = logging.getLogger(__name__)


class Subscriber:
    """Receives what an access point publishes.

    It connects in the background, and again after any break, so the access point need not be running yet. A thread
    keeps the newest 256 messages until you take them. Iterating over a subscriber gives each message in turn.

    >>> with Subscriber("tcp://127.0.0.1:5556") as subscriber:
    ...     while True:
    ...         print(subscriber.latest().best)

    Args:
        endpoint: Where the access point publishes, as `HOST`, `HOST:PORT` or `tcp://HOST:PORT`. The port is 5556 if
            none is given.
        topics: Which messages to receive, out of "utility", "stats" and "audio".
        keys: A folder that holds a viewer's key and `access-point.public`, for an access point that runs with keys.

    Raises:
        MicscoutError: If the endpoint is not an address, or the keys cannot be read. An access point that cannot be
            reached raises nothing, and the subscriber keeps trying.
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
        self._has_estimates = any("utility".startswith(topic) for topic in topics)
        self._inbox = Inbox(self._address, topics, client_keys)
        self._warned = False
        weakref.finalize(self, self._inbox.stopping.set)

    @property
    def dropped(self) -> int:
        """How many messages were dropped to make way for newer ones, because the queue was full."""
        return self._inbox.dropped

    @overload
    def latest(self) -> Utility: ...
    @overload
    def latest(self, timeout_s: float | None) -> Utility | None: ...
    def latest(self, timeout_s: float | None = None) -> Utility | None:
        """Take the newest estimate, and drop the older ones. It waits only if none has come since the last call.

        Args:
            timeout_s: How many seconds to wait at most. With None it waits for as long as it takes.

        Returns:
            The estimate, or None if the time ran out.

        Raises:
            MicscoutError: If "utility" is not among the topics, the subscriber is closed, or the peer does not publish
                micscout's messages.
        """
        if not self._has_estimates:
            raise MicscoutError("latest() needs 'utility' among the subscriber's topics")
        parts = self._inbox.newest(b"utility", timeout_s)
        return None if parts is None else cast(Utility, typed(*self._unpacked(parts)))

    def receive_map(self, timeout_s: float | None = None) -> tuple[str, dict[str, Any]] | None:
        """Take the oldest message in the form in which it was published.

        Args:
            timeout_s: How many seconds to wait at most. With None it waits for as long as it takes.

        Returns:
            The topic and the map of the message, or None if the time ran out.

        Raises:
            MicscoutError: If the subscriber is closed, or the peer does not publish micscout's messages.
        """
        parts = self._inbox.oldest(timeout_s)
        if self.dropped and not self._warned:
            self._warned = True
            log.warning("over %d messages behind %s, so the oldest are dropped", SUBSCRIBER_QUEUE, self._address)
        return None if parts is None else self._unpacked(parts)

    def _unpacked(self, parts: Parts) -> tuple[str, dict[str, Any]]:
        try:
            values = unpack(parts[-1])
        except MalformedError:
            values = None
        if len(parts) != 2 or not isinstance(values, dict) or values.get("v") != VERSION:
            raise MicscoutError(f"{self._address} does not publish micscout's messages of version {VERSION}")
        return parts[0].decode(errors="replace"), values

    def receive(self, timeout_s: float | None = None) -> Utility | Stats | Audio | None:
        """Take the oldest message as a record. A message whose topic this release does not know is passed over.

        Args:
            timeout_s: How many seconds to wait at most. With None it waits for as long as it takes.

        Returns:
            A `Utility`, `Stats` or `Audio`, or None if the time ran out.

        Raises:
            MicscoutError: If the subscriber is closed, or the peer does not publish micscout's messages.
        """
        while (received := self.receive_map(timeout_s)) is not None:
            if (record := typed(*received)) is not None:
                return record
        return None

    def __iter__(self) -> Iterator[Utility | Stats | Audio]:
        while (record := self.receive()) is not None:
            yield record

    def utilities(self) -> Iterator[Utility]:
        """Take every estimate in turn. A program that is slower than they come should use `latest` instead.

        Returns:
            An iterator that waits for each estimate, and never ends.

        Raises:
            MicscoutError: If the subscriber is closed, or the peer does not publish micscout's messages.
        """
        return (record for record in self if isinstance(record, Utility))

    def close(self) -> None:
        """Disconnect, and end the thread. Leaving a `with` block does the same."""
        self._inbox.close()

    def __enter__(self) -> "Subscriber":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()
