"""Stands between Home Assistant and LVA. Each client that connects gets its own connection to the satellite.

LVA reports a wake word as an event, plays its chime, and then asks Home Assistant for a run. The gate claims on the
event, so the answer is usually there before the request, which it then passes on or ends itself.
"""

import asyncio
import contextlib
import logging
import math
import socket
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...common.clock import monotonic
from ...common.grid import Seconds
from ...common.protocol.claims import MAX_AGO_S
from . import esphome
from .addresses import Streams
from .claims import Claimant, Verdict
from .esphome import Kind, Message
from .lva_events import Events

log = logging.getLogger(__name__)

_OVERTAKEN_S = 0.5
"""With `--listen-during-wake-sound` the request is sent at once, and its event may come this much after it."""
_KEEPALIVE = {"TCP_KEEPIDLE": 4, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 10_000}
"""A Home Assistant that vanishes without hanging up is missed after 10 s."""


class _Wake(NamedTuple):
    time_s: Seconds
    playing: bool
    verdict: asyncio.Task[Verdict]


@dataclass(eq=False)
class _Client:
    streams: Streams
    satellite: Streams
    takes_runs: bool = False


class LvaProxy:
    client, upstream = "Home Assistant", "the satellite"

    def __init__(self, events_url: str, claimant: Claimant) -> None:
        self._claimant, self._events = claimant, Events(events_url, self._on_event)
        self._clients: list[_Client] = []
        self._wake: _Wake | None = None
        self._unannounced_at = -math.inf
        self._speaks = self._plays_media = False
        self._naming: asyncio.Task[Verdict] | None = None

    async def watch(self) -> None:
        await self._events.follow()

    def _on_event(self, event: str, data: dict[str, Any]) -> None:
        if event in ("snapshot", "muted"):
            self._claimant.set_muted(data.get("muted", event == "muted") is True)
        if event in ("tts_speaking", "timer_ringing"):
            self._speaks = True
        elif event in ("snapshot", "tts_finished", "idle", "muted", "disconnected"):
            self._speaks = False
        elif event == "wake_word_detected" and (now := monotonic()) - self._unannounced_at > _OVERTAKEN_S:
            playing, self._speaks, self._wake = self._speaks or self._plays_media, False, None
            # LVA sends its requests to the client that came last.
            if self._clients and self._clients[-1].takes_runs:
                self._wake = _Wake(now, playing, asyncio.create_task(self._claimant.claim(playing=playing)))
            else:
                log.info("heard the wake word: not claimed, since Home Assistant is not connected")

    async def _may_answer(self, phrase: str) -> bool:
        wake, self._wake = self._wake, None
        if wake is not None and monotonic() - wake.time_s < MAX_AGO_S:
            verdict = await wake.verdict
            if verdict.problem is None and (ago_s := monotonic() - wake.time_s) < MAX_AGO_S:
                # The event had no phrase. A winner must tell it, and a loser may have lost to another word.
                again = self._claimant.claim(phrase, ago_s, wake.playing)
                if verdict.granted:
                    self._naming = asyncio.create_task(again)
                elif (second := await again).problem is None:
                    verdict = second
        elif self._events.connected:
            self._unannounced_at = monotonic()
            verdict = await self._claimant.claim(phrase, playing=self._speaks or self._plays_media)
        else:
            # A claim now would be judged by the chime.
            verdict = Verdict(True, problem="the satellite's events cannot be reached")
        self._claimant.report(phrase, verdict)
        return verdict.granted

    async def serve(self, home_assistant: Streams, satellite: Streams) -> None:
        """Ends with either side, so that each sees the other go as it would without the gate."""
        _keep_alive(home_assistant[1].get_extra_info("socket"))
        self._clients.append(client := _Client(home_assistant, satellite))
        tasks = [asyncio.create_task(part) for part in (self._to_satellite(client), self._to_home_assistant(client))]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                with contextlib.suppress(OSError, EOFError):
                    task.result()
        finally:
            self._clients.remove(client)
            self._plays_media &= bool(self._clients)  # LVA stops its music when the last one goes
            for task in tasks:
                task.cancel()

    async def _to_satellite(self, client: _Client) -> None:
        async with _hanging_up_on_nonsense("a client"):
            while True:
                message = await esphome.read_message(client.streams[0])
                if message.kind == Kind.SUBSCRIBE_VOICE:
                    client.takes_runs = esphome.subscribes(message)
                await _send(client.satellite, message)

    async def _to_home_assistant(self, client: _Client) -> None:
        """What follows a request waits behind it in the socket, so no sound is lost and the order is kept."""
        refused = False
        async with _hanging_up_on_nonsense("the satellite"):
            while True:
                message = await esphome.read_message(client.satellite[0])
                if message.kind == Kind.MEDIA_PLAYER_STATE:
                    self._plays_media = esphome.is_audible(message)
                elif message.kind == Kind.VOICE_REQUEST and (phrase := esphome.started_phrase(message)) is not None:
                    refused = bool(phrase) and client.takes_runs and not await self._may_answer(phrase)
                    if refused:
                        await _send(client.satellite, *esphome.duplicate_run(phrase))
                        continue
                if not (refused and message.kind == Kind.VOICE_AUDIO):
                    await _send(client.streams, message)


@contextlib.asynccontextmanager
async def _hanging_up_on_nonsense(sender: str) -> AsyncIterator[None]:
    try:
        yield
    except esphome.MalformedError as error:
        log.warning("%s sent %s; hanging up", sender, error)


async def _send(streams: Streams, *messages: Message) -> None:
    streams[1].write(b"".join(message.encode() for message in messages))
    await streams[1].drain()


def _keep_alive(link: socket.socket) -> None:
    if link.family in (socket.AF_INET, socket.AF_INET6):
        with contextlib.suppress(OSError):  # it has been closed already
            link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for option in (option for option in _KEEPALIVE if hasattr(socket, option)):
                link.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), _KEEPALIVE[option])
