"""The latest of what was published, for the log and the dashboard."""

import logging
import math
import time
from collections import deque
from typing import Any

from ..client.messages import ranking_line

log = logging.getLogger(__name__)

HISTORY_S = 60.0
_HISTORY_STEP_S = 0.25
_STALE_S = 2.0
_LOG_CHANGE_S, _LOG_ANYWAY_S = 1.0, 10.0


class View:
    """One thread writes and others read. Maps are replaced whole and never changed, so no lock is needed."""

    def __init__(self) -> None:
        self.stats: dict[str, Any] = {"nodes": {}}
        self.history: deque[dict[str, Any]] = deque(maxlen=round(HISTORY_S / _HISTORY_STEP_S))
        self._utility: dict[str, Any] | None = None
        self._utility_at = self._kept_at = self._logged_at = -math.inf
        self._stats_at = time.monotonic()
        self._logged: list[str] = []

    @property
    def utility(self) -> dict[str, Any] | None:
        return self._utility if time.monotonic() - self._utility_at < _STALE_S else None

    @property
    def running(self) -> bool:
        """Whether the main loop still turns."""
        return time.monotonic() - self._stats_at < 2 * _STALE_S

    def take(self, topic: str, values: dict[str, Any]) -> None:
        now = time.monotonic()
        if topic == "stats":
            self.stats, self._stats_at = values, now
        elif topic == "utility":
            self._utility, self._utility_at = values, now
            if now - self._kept_at > 0.9 * _HISTORY_STEP_S:
                self._kept_at = now
                self.history.append(values)
            if now - self._logged_at > (_LOG_ANYWAY_S if values["selected"] == self._logged else _LOG_CHANGE_S):
                self._logged, self._logged_at = values["selected"], now
                log.info("%s", ranking_line(values))
