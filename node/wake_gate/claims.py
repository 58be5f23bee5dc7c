"""Asks the access point whether this satellite may answer, and tells it of mutes. Anything but a clear no is a yes."""

import asyncio
import contextlib
import json
import logging
import math
import os
from typing import Any, NamedTuple
from urllib.parse import quote, urlencode, urlsplit

import aiohttp
from yarl import URL

from ...common.clock import monotonic
from ...common.defaults import HTTP_PORT
from ...common.errors import MicscoutError
from ...common.grid import Seconds
from ...common.net.endpoints import Endpoint
from ...common.protocol.claims import MAX_PHRASE

log = logging.getLogger(__name__)

PATIENCE_S = 0.8
"""The access point's longest wait, and 250 ms for the network. Any longer, and a command's first words are lost."""
_CHECK_PATIENCE_S = 5.0
"""Nobody waits for the check at the start, and a first look-up of a `.local` name can take seconds."""
_SAME_WORD_S = 3.0
"""The access point refuses a word for 2 s after it was first claimed, and takes a moment to say so."""
_MUTE_EVERY_S = 0.5
_QUOTED = 200


class _NoAnswerError(Exception):
    """Why the access point gave no usable answer."""


class _UnreachableError(_NoAnswerError):
    """It gave none at all."""


class Verdict(NamedTuple):
    granted: bool
    winner: str = ""
    problem: str | None = None
    """Why the word is passed on unchecked, if it is."""


def shown(phrase: str) -> str:
    return phrase[:MAX_PHRASE] or "the wake word"


def parse_url(text: str) -> str:
    """The dashboard's address, without a closing slash. `HOST[:PORT]` is read as `ap --http` reads it."""
    try:
        if "://" not in text:
            return f"http://{Endpoint.parse(text, HTTP_PORT).address}"
        parts = urlsplit(text)
        Endpoint.parse(parts.netloc)
        if parts.scheme in ("http", "https") and not parts.query and not parts.fragment:
            return str(URL(text)).rstrip("/")
    except (MicscoutError, ValueError):
        pass
    raise MicscoutError(f"--ap needs the dashboard's address, such as http://hub.local:{HTTP_PORT}, without its token")


class Claimant:
    def __init__(self, url: str, name: str, token: str | None) -> None:
        self._url, self._name = url, name
        # A fresh connection each time, since one kept for hours is often dead. The address is kept until it fails.
        self._connector = aiohttp.TCPConnector(force_close=True, ttl_dns_cache=None)
        headers = {} if token is None else {"Authorization": f"Bearer {token}"}
        self._session = aiohttp.ClientSession(connector=self._connector, headers=headers)
        self._passed_at = -math.inf
        self._muted: bool | None = None
        self._mute_changed = asyncio.Event()

    async def claim(self, phrase: str = "", ago_s: Seconds = 0.0, playing: bool = False) -> Verdict:
        """`ago_s` is the time since the detection, and `playing` says that the satellite's loudspeaker was on."""
        details = {"phrase": phrase[:MAX_PHRASE], "ago_ms": round(1000 * ago_s), "playing": "true" * playing}
        query = urlencode({key: value for key, value in details.items() if value}, errors="replace")
        try:
            answer = await self._ask("POST", f"/claim/{quote(self._name, safe='')}?{query}".rstrip("?"), PATIENCE_S)
            if not isinstance(granted := answer.get("granted"), bool):
                raise _NoAnswerError("gave an answer without `granted`")
        except _NoAnswerError as error:
            return Verdict(True, problem=f"the access point at {self._url} {error}")
        return Verdict(granted, str(answer.get("winner")))

    def report(self, phrase: str, verdict: Verdict) -> None:
        """Logs what became of a word."""
        word = shown(phrase)
        if verdict.problem is not None:
            log.warning("heard '%s': passed on unchecked, since %s", word, verdict.problem)
        elif verdict.granted:
            log.info("heard '%s': passed on", word)
        elif verdict.winner != self._name:
            log.info("heard '%s': held back, since '%s' answers", word, verdict.winner)
        elif monotonic() - self._passed_at < _SAME_WORD_S:
            log.info("heard '%s' again: it was passed on already", word)
        else:
            log.warning(
                "heard '%s': held back, since another gate named '%s' answers: give each satellite its own --name",
                word,
                self._name,
            )
        if verdict.granted:
            self._passed_at = monotonic()

    def set_muted(self, muted: bool) -> None:
        if muted != self._muted:
            if muted or self._muted:
                log.info("the satellite is %s", "muted" if muted else "no longer muted")
            self._muted = muted
            self._mute_changed.set()

    async def tell_mutes(self) -> None:
        """For ever. A mute is repeated, for an access point that restarts, and its end until that has arrived."""
        path, repeats, warned = f"/mute/{quote(self._name, safe='')}", False, False
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_MUTE_EVERY_S if repeats else None):
                    await self._mute_changed.wait()
            self._mute_changed.clear()
            repeats = muted = bool(self._muted)
            try:
                await self._ask("PUT" if muted else "DELETE", path, _CHECK_PATIENCE_S)
                warned = False
            except _NoAnswerError as error:
                repeats |= isinstance(error, _UnreachableError)
                if muted and not warned:
                    log.warning("a node with --share-audio is not muted, since the access point %s", error)
                warned = muted

    async def check(self) -> None:
        """A gate that is set up wrongly passes everything, and so seems to work. This says so at the start."""
        try:
            stats = (await self._ask("GET", "/state.json", _CHECK_PATIENCE_S)).get("stats")
        except _NoAnswerError as error:
            log.warning("the access point at %s %s; while that lasts, every wake word is passed on", self._url, error)
            return
        if isinstance(stats, dict) and self._name in (stats.get("nodes") or ()):
            log.info("the access point at %s knows '%s'", self._url, self._name)
        else:
            log.warning(
                "the access point has no node '%s' yet: --name must be that of this satellite's node", self._name
            )

    async def _ask(self, method: str, path: str, patience_s: float) -> dict[str, Any]:
        url, timeout = URL(self._url + path, encoded=True), aiohttp.ClientTimeout(patience_s)
        try:
            async with self._session.request(method, url, timeout=timeout, allow_redirects=False) as response:
                status, body = response.status, await response.read()
        except (aiohttp.ClientError, OSError) as error:
            self._connector.clear_dns_cache()
            if isinstance(error, TimeoutError):
                raise _UnreachableError(f"did not answer within {patience_s:g} s") from None
            raise _UnreachableError(f"cannot be reached ({cause_of(error)})") from None
        if status == 401:
            raise _NoAnswerError("wants its token: pass the text of its dashboard.token as --token")
        if status == 405:
            raise _NoAnswerError("takes no claims: upgrade its micscout")
        if status == 404 and path.startswith("/mute/"):
            raise _NoAnswerError("takes no mutes: upgrade its micscout")
        try:
            if status == 200 and isinstance(answer := json.loads(body), dict):
                return answer
        except ValueError:
            pass
        raise _NoAnswerError(f"answered {status}: {body[:_QUOTED].decode(errors='replace').strip()}")

    async def aclose(self) -> None:
        await self._session.close()


def cause_of(error: Exception) -> str:
    """In the system's words, since asyncio's only repeat the address."""
    if isinstance(cause := getattr(error, "os_error", error), ConnectionError) and cause.errno:
        return os.strerror(cause.errno)
    return getattr(error, "strerror", None) or " ".join(str(error).split())[:_QUOTED] or "no answer"
