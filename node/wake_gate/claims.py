"""Asks the access point whether this satellite may answer. Anything but a clear no is a yes."""

import json
import logging
import os
from typing import Any
from urllib.parse import quote, urlsplit

import aiohttp
from yarl import URL

from ...common.defaults import HTTP_PORT
from ...common.errors import MicscoutError
from ...common.net.endpoints import Endpoint

log = logging.getLogger(__name__)

PATIENCE_S = 0.8
"""The access point's 300 ms, and half a second for the network. Any longer, and the command's first words are lost."""
_CHECK_PATIENCE_S = 5.0
"""Nobody waits for the check at the start, and a first look-up of a `.local` name can take seconds."""
_QUOTED = 200


class _NoAnswerError(Exception):
    """Why the access point gave no usable answer."""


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

    async def may_answer(self, word: str) -> bool:
        try:
            answer = await self._ask("POST", f"/claim/{quote(self._name, safe='')}", PATIENCE_S)
            if not isinstance(granted := answer.get("granted"), bool):
                raise _NoAnswerError("gave an answer without `granted`")
        except _NoAnswerError as error:
            log.warning("heard '%s': passed on unchecked, since the access point at %s %s", word, self._url, error)
            return True
        if granted:
            log.info("heard '%s': passed on", word)
        elif answer.get("winner") == self._name:
            log.info("heard '%s' again: it was passed on already", word)
        else:
            log.info("heard '%s': held back, since '%s' answers", word, answer.get("winner"))
        return granted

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
                raise _NoAnswerError(f"did not answer within {patience_s:g} s") from None
            raise _NoAnswerError(f"cannot be reached ({cause_of(error)})") from None
        if status == 401:
            raise _NoAnswerError("wants its token: pass the text of its dashboard.token as --token")
        if status == 405:
            raise _NoAnswerError("takes no claims: upgrade its micscout")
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
