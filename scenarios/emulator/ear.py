"""A listener on an emulated network, whose output is kept on the scene's time line."""

from typing import Any

import numpy as np

from ...access_point.client.listener import Listener
from ...access_point.client.messages import Audio, Utility, typed
from ...common.grid import HOP, SAMPLE_RATE, Seconds, block_end_s

_NEW_GRID = SAMPLE_RATE // 50
"""Samples. The grid's origin moves by more than this only when the access point restarts."""


class Ear:
    """`start_time` is the scene's beginning, on the clock of the estimates' `time`."""

    def __init__(self, listener: Listener, duration_s: Seconds, start_time: float = 0.0) -> None:
        self._listener, self._start_time, self._origin = listener, start_time, -(2**62)
        self.sound = np.zeros(round(duration_s * SAMPLE_RATE), np.float32)

    def take(self, topic: str, values: dict[str, Any]) -> None:
        if not isinstance(message := typed(topic, values), Audio | Utility):
            return
        if isinstance(message, Utility):
            origin = round((message.time - self._start_time - block_end_s(message.frame)) * SAMPLE_RATE)
            self._origin = origin if abs(origin - self._origin) > _NEW_GRID else self._origin
        if len(samples := self._listener.take(message)):
            start = self._origin + (self._listener.mixer.next_hop or 0) * HOP - len(samples)
            place = self.sound[max(start, 0) : max(start + len(samples), 0)]
            place[:] = samples[max(-start, 0) :][: len(place)]
