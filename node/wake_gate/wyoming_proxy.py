"""Stands between a Wyoming satellite and its wake-word service. Each satellite gets its own connection to that."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator

from wyoming.event import Event, async_read_event, async_write_event

from ...common.clock import monotonic
from ...common.grid import Seconds
from .addresses import Streams
from .claims import Claimant, shown
from .wyoming_gate import Gate
from .wyoming_state import SatelliteState

log = logging.getLogger(__name__)

_LOOK_FOR_MUTE_S = 0.2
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
        self.state = SatelliteState()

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
            self.state.sent(event, monotonic())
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
                granted = await self._may_answer(str((event.data or {}).get("name") or ""))
                self._gate.decide(granted, monotonic())
            await self._tell_satellite(self._gate.from_service(event))
        if not self._satellite[0].at_eof():
            log.warning("the wake-word service hung up")

    async def _may_answer(self, word: str) -> bool:
        if self.state.is_stranded(monotonic()):
            # If it is in order after all, Home Assistant takes the first to report, and it comes back.
            log.warning("heard '%s': not claimed, since the satellite seems to have lost Home Assistant", shown(word))
            return True
        verdict = await self._claimant.claim(word)
        self._claimant.report(word, verdict)
        if verdict.granted:
            self.state.woken(monotonic())
        return verdict.granted

    async def _tell_satellite(self, events: list[Event]) -> None:
        for event in events:
            await async_write_event(event, self._satellite[1])


class WyomingProxy:
    client, upstream = "a satellite", "the wake-word service"

    def __init__(self, claimant: Claimant) -> None:
        self._claimant = claimant
        self._connections: set[_Connection] = set()

    async def serve(self, satellite: Streams, service: Streams) -> None:
        self._connections.add(connection := _Connection(satellite, service, self._claimant))
        try:
            await connection.run()
        finally:
            self._connections.remove(connection)

    async def watch(self) -> None:
        while True:
            if known := {connection.state.is_muted(monotonic()) for connection in self._connections} - {None}:
                self._claimant.set_muted(all(known))
            await asyncio.sleep(_LOOK_FOR_MUTE_S)
