"""What gates ask. `POST /claim/NAME` is held until the arbiter has decided. It runs in the web server's thread."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Container, Mapping
from typing import Any, cast

from aiohttp import web

from ...common.grid import Seconds
from ...common.protocol.claims import MAX_AGO_S, MAX_PHRASE
from ...common.protocol.wire import MAX_NAME_BYTES, name_problem
from ...common.text import printable
from ..network.members import MAX_NODES
from ..ranking.claims import MAX_WAITING, Answer, Arbiter, TooManyClaimsError

log = logging.getLogger(__name__)

MAX_BODY_BYTES = 1024
"""A claim needs no body, and none is read. Some clients always send a little."""
_FLAGS = {"true": True, "1": True, "false": False, "0": False}


def _details(query: Mapping[str, str]) -> tuple[str, Seconds, bool]:
    """The phrase, the time since the detection, and whether the device plays sound."""
    if len(phrase := query.get("phrase", "")) > MAX_PHRASE:
        raise web.HTTPBadRequest(text=f"phrase is limited to {MAX_PHRASE} characters.\n")
    try:
        ago_s = float(query.get("ago_ms", 0)) / 1000
    except ValueError:
        ago_s = math.nan
    if not 0 <= ago_s <= MAX_AGO_S:
        raise web.HTTPBadRequest(text=f"ago_ms must be a number from 0 to {MAX_AGO_S * 1000:.0f}.\n")
    if (playing := _FLAGS.get(query.get("playing", "0").lower())) is None:
        raise web.HTTPBadRequest(text="playing must be true, false, 1 or 0.\n")
    return phrase, ago_s, playing


class ClaimRoute:
    def __init__(self, arbiter: Arbiter, nodes: Container[str], clock: Callable[[], Seconds]) -> None:
        """`nodes` holds the names that may claim, and `clock` gives the grid's time."""
        self._arbiter, self._nodes, self._clock = arbiter, nodes, clock
        self._timer: asyncio.TimerHandle | None = None

    async def post(self, request: web.Request) -> web.Response:
        name = request.match_info["name"]
        if (size := request.content_length or 0) > MAX_BODY_BYTES:
            raise web.HTTPRequestEntityTooLarge(MAX_BODY_BYTES, size, text="A claim needs no body.\n")
        if name not in self._nodes:
            shown = printable(name[:MAX_NAME_BYTES])
            raise web.HTTPNotFound(text=f"No node is named '{shown}'. Claim under the name that the dashboard shows.\n")
        details = _details(request.query)
        answer: asyncio.Future[Answer] = asyncio.get_running_loop().create_future()
        try:
            self._arbiter.claim(name, answer, self._clock(), *details)
        except TooManyClaimsError:
            text = f"This node has made {MAX_WAITING} claims just now.\n"
            raise web.HTTPTooManyRequests(text=text, headers={"Retry-After": "1"}) from None
        self._decide()
        return web.json_response((await answer)._asdict())

    async def mute(self, request: web.Request) -> web.Response:
        if problem := name_problem(name := request.match_info["name"]):
            raise web.HTTPBadRequest(text=f"{problem.capitalize()}.\n")
        is_new = name not in self._arbiter.mutes
        if not self._arbiter.mutes.mute(name, self._clock()):
            raise web.HTTPTooManyRequests(text=f"{MAX_NODES} names are muted already.\n")
        if is_new:
            log.info("'%s' is muted, and is asked for no audio", name)
        return web.json_response({"muted": True})

    async def unmute(self, request: web.Request) -> web.Response:
        if (name := request.match_info["name"]) in self._arbiter.mutes:
            self._arbiter.mutes.unmute(name, self._clock())
            log.info("'%s' is no longer muted", name)
        return web.json_response({"muted": False})

    def last(self) -> dict[str, Any] | None:
        """The last decision, for the dashboard."""
        if (decision := self._arbiter.last) is None:
            return None
        return {
            "time": time.time() - (self._clock() - decision.time_s),
            "winner": decision.winner,
            "claimants": [{"name": name, "utility": utility} for name, utility in decision.utilities.items()],
            "late": decision.late,
        }

    def _decide(self) -> None:
        for ticket, answer in self._arbiter.decide(self._clock()).items():
            if not (future := cast("asyncio.Future[Answer]", ticket)).done():
                future.set_result(answer)
            if answer.granted:
                log.info("'%s' may answer the wake word", answer.winner)
        if self._timer is not None:
            self._timer.cancel()
        if math.isfinite(due_s := self._arbiter.due_s):
            self._timer = asyncio.get_running_loop().call_later(due_s - self._clock(), self._decide)
