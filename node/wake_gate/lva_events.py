"""Follows LVA's peripheral API, a WebSocket whose events tell of a wake word before the chime."""

import asyncio
import json
import logging
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

import aiohttp

from ...common.errors import MicscoutError
from ...common.net.endpoints import Endpoint
from .claims import cause_of

log = logging.getLogger(__name__)

_RETRY_S = 1.0
_CONNECTS_WITHIN_S = 5.0
_HEARTBEAT_S = 10.0
_MAX_EVENT_BYTES = 1 << 20


def parse_events_url(text: str) -> str:
    try:
        parts = urlsplit(text)
        if parts.scheme in ("ws", "wss") and Endpoint.parse(parts.netloc):
            return text
    except (MicscoutError, ValueError):
        pass
    raise MicscoutError(f"--events '{text}' is no WebSocket's address: use one such as ws://127.0.0.1:6055")


def _parse(text: object) -> tuple[str, dict[str, Any]] | None:
    try:
        values = json.loads(text) if isinstance(text, str) else None
    except (ValueError, RecursionError):
        return None
    if not isinstance(values, dict) or not isinstance(event := values.get("event"), str):
        return None
    return event, data if isinstance(data := values.get("data"), dict) else {}


class Events:
    def __init__(self, url: str, on_event: Callable[[str, dict[str, Any]], None]) -> None:
        self._url, self._on_event = url, on_event
        self.connected = False

    async def follow(self) -> None:
        """For ever. It says once that the satellite is away, and once that it is back."""
        warned = False
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(_CONNECTS_WITHIN_S)) as session:
            while True:
                try:
                    async with session.ws_connect(
                        self._url, heartbeat=_HEARTBEAT_S, max_msg_size=_MAX_EVENT_BYTES
                    ) as ws:
                        log.info("following the satellite's events at %s", self._url)
                        self.connected, warned = True, False
                        async for message in ws:
                            if event := _parse(message.data):
                                self._on_event(*event)
                except (aiohttp.ClientError, OSError) as error:
                    if not warned:
                        log.warning(
                            "cannot reach the satellite's events at %s (%s); until then, every wake word is passed on",
                            self._url,
                            cause_of(error),
                        )
                    warned = True
                self.connected = False
                await asyncio.sleep(_RETRY_S)
