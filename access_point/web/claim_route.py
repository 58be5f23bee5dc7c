"""`POST /claim/NAME`: holds each request until the arbiter has decided. It runs in the web server's thread."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Container
from typing import Any, cast

from aiohttp import web

from ...common.grid import Seconds
from ...common.protocol.wire import MAX_NAME_BYTES
from ...common.text import printable
from ..ranking.claims import MAX_WAITING, Answer, Arbiter, TooManyClaimsError

log = logging.getLogger(__name__)

MAX_BODY_BYTES = 1024
"""A claim needs no body, and none is read. Some clients always send a little."""


class ClaimRoute:
    def __init__(self, arbiter: Arbiter, nodes: Container[str], clock: Callable[[], Seconds]) -> None:
        """`nodes` holds the names that may claim, and `clock` gives the grid's time."""
        self._arbiter, self._nodes, self._clock = arbiter, nodes, clock

    async def post(self, request: web.Request) -> web.Response:
        name = request.match_info["name"]
        if (size := request.content_length or 0) > MAX_BODY_BYTES:
            raise web.HTTPRequestEntityTooLarge(MAX_BODY_BYTES, size, text="A claim needs no body.\n")
        if name not in self._nodes:
            shown = printable(name[:MAX_NAME_BYTES])
            raise web.HTTPNotFound(text=f"No node is named '{shown}'. Claim under the name that the dashboard shows.\n")
        loop, is_first = asyncio.get_running_loop(), math.isinf(self._arbiter.due_s)
        answer: asyncio.Future[Answer] = loop.create_future()
        try:
            self._arbiter.claim(name, answer, self._clock())
        except TooManyClaimsError:
            text = f"This node has {MAX_WAITING} claims waiting already.\n"
            raise web.HTTPTooManyRequests(text=text, headers={"Retry-After": "1"}) from None
        if is_first:
            loop.call_later(self._arbiter.due_s - self._clock(), self._decide)
        return web.json_response((await answer)._asdict())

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
        for ticket, answer in self._arbiter.decide(self._arbiter.due_s).items():
            if not (future := cast("asyncio.Future[Answer]", ticket)).done():
                future.set_result(answer)
            if answer.granted:
                log.info("'%s' may answer the wake word", answer.winner)
