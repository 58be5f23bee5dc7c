"""What a satellite is told of its wake-word service's events. It does no I/O, and takes time as an argument."""

import math

from wyoming.audio import AudioStart, AudioStop
from wyoming.event import Event
from wyoming.wake import Detection, NotDetected

from ...common.grid import Seconds


class Gate:
    """For one connection. Each method gives the events to send to the satellite.

    A client that stops its audio waits for `detection` or `not-detected`. A service that has detected something sends
    no `not-detected`, so where every detection was held back, the gate owes one.
    """

    def __init__(self) -> None:
        self._granted, self._decided_at = False, -math.inf
        self._begin_stream()

    def _begin_stream(self) -> None:
        self._stopped = self._held_back = self._passed = self._said_none = False

    def from_satellite(self, event: Event) -> list[Event]:
        if AudioStart.is_type(event.type):
            self._begin_stream()
        self._stopped |= AudioStop.is_type(event.type)
        return self._owed()

    def needs_claim(self, event: Event, came_at: Seconds) -> bool:
        """Some services report one word several times. What came while a claim was open shares its answer."""
        return Detection.is_type(event.type) and came_at >= self._decided_at

    def decide(self, granted: bool, now: Seconds) -> None:
        self._granted, self._decided_at = granted, now

    def from_service(self, event: Event) -> list[Event]:
        if Detection.is_type(event.type):
            self._passed |= self._granted
            self._held_back |= not self._granted
            return [event] if self._granted else self._owed()
        if NotDetected.is_type(event.type):
            repeated, self._said_none = self._said_none and self._held_back, True
            return [] if repeated else [event]
        return [event]

    def _owed(self) -> list[Event]:
        if not (self._stopped and self._held_back) or self._passed or self._said_none:
            return []
        self._said_none = True
        return [NotDetected().event()]
