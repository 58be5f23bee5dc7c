"""The gate's main loop, for either kind of satellite."""

import asyncio
import contextlib
import logging
import threading
from collections.abc import Callable
from typing import Protocol

from .addresses import Address, Streams, connect, listen, uri_of
from .claims import Claimant, cause_of

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 64
_CONNECTS_WITHIN_S = 5.0
_LOOK_FOR_STOP_S = 0.1


class Proxy(Protocol):
    client: str
    """What the log calls those who connect to the gate."""
    upstream: str
    """What the log calls that which the gate stands in front of."""

    async def serve(self, client: Streams, upstream: Streams, /) -> None:
        """One connection, until it ends."""

    async def watch(self) -> None:
        """Follows the satellite's state for as long as the gate runs."""


class _Connections:
    """A client is hung up on if it cannot be served, so that it tries again."""

    def __init__(self, upstream: Address, proxy: Proxy) -> None:
        self._upstream, self._proxy = upstream, proxy
        self._complaint: str | None = None
        self._room = asyncio.Semaphore(MAX_CONNECTIONS)

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        # Some releases of Python log a traceback for a connection's task that is cancelled at the end.
        with contextlib.closing(writer), contextlib.suppress(asyncio.CancelledError):
            if self._room.locked():
                self._complain(f"refused a connection: the limit of {MAX_CONNECTIONS} is reached")
                return
            async with self._room:
                if upstream := await self._connect():
                    log.info("%s has connected", self._proxy.client)
                    with contextlib.closing(upstream[1]):
                        await self._proxy.serve((reader, writer), upstream)

    async def _connect(self) -> Streams | None:
        try:
            upstream = await asyncio.wait_for(connect(self._upstream), _CONNECTS_WITHIN_S)
        except OSError as error:
            self._complain(f"cannot reach {self._proxy.upstream} at {uri_of(self._upstream)} ({cause_of(error)})")
            return None
        self._complaint = None
        return upstream

    def _complain(self, text: str) -> None:
        if text != self._complaint:
            log.warning("%s", text)
        self._complaint = text


async def run_gate(
    own: Address,
    upstream: Address,
    make_proxy: Callable[[Claimant], Proxy],
    access_point: str,
    name: str,
    token: str | None,
    stop: threading.Event,
) -> None:
    """Serve until `stop` is set."""
    async with contextlib.aclosing(Claimant(access_point, name, token)) as claimant:
        proxy = make_proxy(claimant)
        server, place = await listen(own, _Connections(upstream, proxy).serve)
        log.info("the gate of '%s' listens on %s, in front of %s", name, uri_of(place), uri_of(upstream))
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(part) for part in (claimant.check(), claimant.tell_mutes(), proxy.watch())]
            while not stop.is_set():
                await asyncio.sleep(_LOOK_FOR_STOP_S)
            for task in tasks:
                task.cancel()
        server.close()
