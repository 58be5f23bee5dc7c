"""The gate's connections and its main loop. Each satellite that connects gets its own connection to the service."""

import asyncio
import contextlib
import logging
import threading
from collections.abc import AsyncIterator

from wyoming.event import Event, async_read_event, async_write_event

from ...common.clock import monotonic
from ...common.grid import Seconds
from .addresses import Address, Streams, connect, listen, uri_of
from .claims import Claimant, cause_of
from .gate import Gate

log = logging.getLogger(__name__)

_CONNECTS_WITHIN_S = 5.0
_LOOK_FOR_STOP_S = 0.1
_FINISHES_WITHIN_S = 30.0
"""For a service to work off the audio of a client that has half-closed."""
_WAITING_EVENTS = 64
"""What a service may send while a claim is open, before it is made to wait. It is usually nothing."""


async def _events(reader: asyncio.StreamReader, sender: str) -> AsyncIterator[Event]:
    """Until the connection ends."""
    try:
        while (event := await async_read_event(reader)) is not None:
            if not isinstance(event.data, dict | None):
                raise TypeError
            yield event
        if reader.at_eof():
            return
    except (OSError, EOFError):
        return
    except (KeyError, TypeError, AttributeError):  # wyoming checks nothing of what it reads
        pass
    log.warning("%s sent something that is no Wyoming event; hanging up", sender)


class _Connection:
    """Audio goes on flowing to the service while a claim is open. What comes back keeps its order."""

    def __init__(self, satellite: Streams, service: Streams, claimant: Claimant) -> None:
        self._satellite, self._service, self._claimant, self._gate = satellite, service, claimant, Gate()
        self._waiting: asyncio.Queue[tuple[Event, Seconds] | None] = asyncio.Queue(_WAITING_EVENTS)

    async def run(self) -> None:
        """Ends with either side. A satellite that is hung up on connects again, and says anew what to detect."""
        tasks = [asyncio.create_task(part) for part in (self._send_up(), self._send_down(), self._read_service())]
        try:
            done, _ = await asyncio.wait(tasks[:2], return_when=asyncio.FIRST_COMPLETED)
            with contextlib.suppress(OSError):
                await asyncio.gather(*done)
                # A client that has only finished sending still waits for its detection.
                if tasks[1] not in done and self._satellite[0].at_eof():
                    with contextlib.suppress(OSError):
                        self._service[1].write_eof()
                    await asyncio.wait_for(tasks[1], _FINISHES_WITHIN_S)
        finally:
            for task in tasks:
                task.cancel()

    async def _send_up(self) -> None:
        async for event in _events(self._satellite[0], "the satellite"):
            await self._tell_satellite(self._gate.from_satellite(event))
            if not self._service[1].is_closing():
                with contextlib.suppress(OSError):  # a service that has hung up may have left a detection to pass on
                    await async_write_event(event, self._service[1])

    async def _read_service(self) -> None:
        async for event in _events(self._service[0], "the wake-word service"):
            await self._waiting.put((event, monotonic()))
        await self._waiting.put(None)

    async def _send_down(self) -> None:
        while (came := await self._waiting.get()) is not None:
            event, came_at = came
            if self._gate.needs_claim(event, came_at):
                granted = await self._claimant.may_answer(str((event.data or {}).get("name") or "the wake word"))
                self._gate.decide(granted, monotonic())
            await self._tell_satellite(self._gate.from_service(event))
        if not self._satellite[0].at_eof():
            log.warning("the wake-word service hung up")

    async def _tell_satellite(self, events: list[Event]) -> None:
        for event in events:
            await async_write_event(event, self._satellite[1])


class _Proxy:
    def __init__(self, service: Address, claimant: Claimant) -> None:
        self._service, self._claimant = service, claimant
        self._complaint: str | None = None

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        # Some releases of Python log a traceback for a connection's task that is cancelled at the end.
        with contextlib.closing(writer), contextlib.suppress(asyncio.CancelledError):
            if service := await self._connect():
                log.info("a satellite has connected")
                with contextlib.closing(service[1]):
                    await _Connection((reader, writer), service, self._claimant).run()

    async def _connect(self) -> Streams | None:
        try:
            service = await asyncio.wait_for(connect(self._service), _CONNECTS_WITHIN_S)
        except OSError as error:
            if (complaint := cause_of(error)) != self._complaint:
                log.warning("cannot reach the wake-word service at %s (%s)", uri_of(self._service), complaint)
            self._complaint = complaint
            return None
        self._complaint = None
        return service


async def run_gate(
    own: Address, service: Address, access_point: str, name: str, token: str | None, stop: threading.Event
) -> None:
    """Serve until `stop` is set."""
    async with contextlib.aclosing(Claimant(access_point, name, token)) as claimant:
        server, place = await listen(own, _Proxy(service, claimant).serve)
        log.info("the gate of '%s' listens on %s, in front of %s", name, uri_of(place), uri_of(service))
        check = asyncio.create_task(claimant.check())
        while not stop.is_set():
            await asyncio.sleep(_LOOK_FOR_STOP_S)
        check.cancel()
        server.close()
