"""The access point's main loop."""

import logging
import threading
import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..common import defaults
from ..common.clock import monotonic
from ..common.errors import MicscoutError
from ..common.net.endpoints import Endpoint
from ..common.net.keys import dashboard_token
from .coordinator import Coordinator
from .network.sockets import Sockets, check_exposure
from .ranking.estimators.base import Timing
from .ranking.estimators.registry import Recipe
from .ranking.feature_log import Recorder
from .web.view import View

log = logging.getLogger(__name__)

_LONGEST_WAIT_S = 0.2


@dataclass(frozen=True)
class Settings:
    recipe: Recipe
    listen: Endpoint
    publish: Endpoint
    timing: Timing = "loose"
    select: int = 1
    batch_ms: float = defaults.BATCH_MS
    record: Path | None = None
    keys: Path | None = None
    insecure: bool = False
    http: Endpoint | None = None
    token: str | None = None
    stage: Path | None = None
    """A description of an emulated room. It goes to the dashboard unread."""


def _dashboard_token(settings: Settings, http: Endpoint) -> str | None:
    if settings.token is not None and len(settings.token) < 16:
        raise MicscoutError("a token must have at least 16 characters")
    token = settings.token
    if token is None and settings.keys is not None and not http.is_loopback():
        token = dashboard_token(settings.keys)
    check_exposure(http, token is not None, settings.insecure, remedy="--token TEXT or --keys DIR")
    return token


def run_access_point(settings: Settings, stop: threading.Event) -> None:
    """Serve until `stop` is set."""
    secured = settings.keys is not None
    for endpoint in (settings.listen, settings.publish):
        check_exposure(endpoint, secured, settings.insecure)
    token = None if settings.http is None else _dashboard_token(settings, settings.http)
    view, start = View(), monotonic()
    with ExitStack() as stack:
        sockets = stack.enter_context(closing(Sockets(settings.listen, settings.publish, settings.keys)))

        def publish(topic: str, values: dict[str, Any]) -> None:
            sockets.publish(topic, values)
            view.take(topic, values)

        coordinator = Coordinator(
            settings.recipe,
            sockets.send,
            publish,
            settings.timing,
            settings.select,
            settings.batch_ms,
            secured,
        )
        if settings.http is not None:
            from .web.claim_route import ClaimRoute  # the web server takes a while to import
            from .web.dashboard import Dashboard

            claims = ClaimRoute(coordinator.arbiter, coordinator.protocol.members, lambda: monotonic() - start)
            dashboard = stack.enter_context(closing(Dashboard(view, claims, settings.http, token, settings.stage)))
            log.info("the dashboard is at %s", dashboard.url)
        if settings.record is not None:
            coordinator.recorder = stack.enter_context(closing(Recorder(settings.record, coordinator.header)))
        log.info(
            "'%s' takes nodes on %s and publishes on %s",
            settings.recipe.name,
            sockets.listening,
            sockets.publishing,
        )
        while not stop.is_set():
            now = monotonic() - start
            coordinator.combine = max(sockets.combining, default=1)
            due = coordinator.tick(now, time.time() - now)
            now = monotonic() - start
            for peer, data, key_name in sockets.receive(min(due - now, _LONGEST_WAIT_S), now):
                coordinator.protocol.receive(peer, data, monotonic() - start, key_name)
