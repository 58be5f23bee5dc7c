"""The web server. It runs in a thread of its own, and browsers poll it, so none can hold it up."""

import asyncio
import hmac
import ipaddress
import logging
import socket
import threading
import time
from pathlib import Path
from typing import Any
from urllib.parse import quote

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest

from ...common.net.endpoints import Endpoint, bind_error
from .claim_route import MAX_BODY_BYTES, ClaimRoute
from .metrics import ViewCollector
from .view import View

STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_PRIVATE = ("/state.json", "/history.json", "/stage.json", "/metrics")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_HISTORY_NODES = 64


def _is_local_name(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


class Dashboard:
    def __init__(
        self, view: View, claims: ClaimRoute, address: Endpoint, token: str | None, stage: Path | None
    ) -> None:
        self._view, self._claims, self._token, self._stage = view, claims, token, stage
        self._registry = CollectorRegistry()
        self._registry.register(ViewCollector(view))
        self._host, self._local_only = address.host, token is None and address.is_loopback()
        place = address.resolved()
        try:
            # Only the long form of an IPv6 address has room for its zone.
            family, _, _, _, whole = socket.getaddrinfo(place.host, place.port, type=socket.SOCK_STREAM)[0]
            listener = socket.create_server(whole, family=family)
        except OSError as error:
            raise bind_error(address, error.errno, error.strerror, "--http") from None
        shown = Endpoint("localhost" if address.host in ("0.0.0.0", "::") else address.host, listener.getsockname()[1])
        self.url = f"http://{shown.address.replace('%', '%25')}/" + (f"#token={quote(token, safe='')}" if token else "")

        app = web.Application(middlewares=[self._guard], client_max_size=MAX_BODY_BYTES)
        for path, handler in (
            ("/state.json", self._state),
            ("/history.json", self._history),
            ("/stage.json", self._stage_file),
            ("/metrics", self._metrics),
            ("/healthz", self._health),
            ("/healthz/{node}", self._health),
            ("/{file:[a-z.]*}", self._static),
        ):
            app.router.add_get(path, handler)
        app.router.add_post("/claim/{name:.+}", claims.post)
        app.router.add_put("/mute/{name:.+}", claims.mute)
        app.router.add_delete("/mute/{name:.+}", claims.unmute)
        logging.getLogger("aiohttp.server").setLevel(logging.CRITICAL)  # a stranger's bad request is no news
        self._loop = asyncio.new_event_loop()
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1, keepalive_timeout=15)
        self._loop.run_until_complete(self._runner.setup())
        self._loop.run_until_complete(web.SockSite(self._runner, listener).start())
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.run_until_complete(self._runner.cleanup())
        self._loop.close()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        # A page from elsewhere can point a name of its own at 127.0.0.1, and so read a loopback server.
        host = request.host.rpartition(":")[0] if request.host.rpartition(":")[2].isdigit() else request.host
        if self._local_only and host != self._host and not _is_local_name(host):
            raise web.HTTPForbidden(text="Open this page as localhost, or start the access point with --token.\n")
        acts = request.method not in ("GET", "HEAD")
        if acts and self._is_from_another_site(request):
            raise web.HTTPForbidden(text="A page on another site cannot use this.\n")
        if self._token is not None and (acts or request.path in _PRIVATE):
            given = request.headers.get("Authorization", "").removeprefix("Bearer ") or request.query.get("token", "")
            if not hmac.compare_digest(given.encode(errors="replace"), self._token.encode()):
                raise web.HTTPUnauthorized(text="This needs the token.\n", headers={"WWW-Authenticate": "Bearer"})
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    def _is_from_another_site(self, request: web.Request) -> bool:
        """A browser lets any page post anywhere, but always says where the page came from."""
        if (origin := request.headers.get("Origin")) is None:
            return request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        # Where neither a token nor the host's name is checked, a stranger's name may lead here and pass for ours.
        guarded = self._token is not None or self._local_only
        return not guarded or origin.partition("://")[2] != request.host

    async def _static(self, request: web.Request) -> web.Response:
        path = STATIC / (request.match_info["file"] or "index.html")
        if path.suffix not in _TYPES or not path.is_file():
            raise web.HTTPNotFound
        return web.Response(body=path.read_bytes(), content_type=_TYPES[path.suffix], charset="utf-8")

    async def _state(self, request: web.Request) -> web.Response:
        state = {"v": 1, "time": time.time(), "utility": self._view.utility, "stats": self._view.stats}
        return web.json_response(state | {"emulated": self._stage is not None, "claim": self._claims.last()})

    async def _history(self, request: web.Request) -> web.Response:
        """The last minute, of the best nodes only, so that its size is bounded."""
        history: list[dict[str, Any]] = []
        for values in self._view.history.copy():
            best = sorted(zip(values["utility"], values["nodes"], strict=True), reverse=True)[:_HISTORY_NODES]
            kept = {"nodes": [name for _, name in best], "utility": [round(value, 4) for value, _ in best]}
            history.append(kept | {key: values[key] for key in ("time", "selected", "active")})
        return web.json_response(history)

    async def _stage_file(self, request: web.Request) -> web.Response:
        if self._stage is None or not self._stage.is_file():
            raise web.HTTPNotFound
        return web.Response(body=self._stage.read_bytes(), content_type="application/json")

    async def _metrics(self, request: web.Request) -> web.Response:
        return web.Response(body=generate_latest(self._registry), headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def _health(self, request: web.Request) -> web.Response:
        healthy = self._view.running
        if (name := request.match_info.get("node")) is not None:
            status = self._view.stats["nodes"].get(name, {}).get("status", "lost")
            healthy = healthy and status not in ("lost", "syncing", "late", "no-audio")
        return web.Response(text="ok\n" if healthy else "not ok\n", status=200 if healthy else 503)
