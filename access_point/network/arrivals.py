"""Notes when a node's messages came, so that each of them can serve it as the way out of a probe."""

from collections import deque

from ...common.grid import Seconds
from ...common.protocol import wire


class Arrivals:
    def __init__(self) -> None:
        self._since_probe_us: deque[int] = deque(maxlen=wire.PROBE_NUMBERS)
        self._last_number: int | None = None

    def note(self, now: Seconds) -> None:
        """For `Frames` and `Report`."""
        self._since_probe_us.append(round(now * 1e6))

    def echo(self, number: int, now: Seconds) -> wire.Echo:
        """A probe's number counts the timed messages. With one missing, nobody could tell which time is whose."""
        now_us, earlier = round(now * 1e6), self._since_probe_us
        complete = self._last_number == (number - len(earlier) - 1) % wire.PROBE_NUMBERS
        ages = wire.pack_ages([now_us - at_us for at_us in earlier]) if complete else b""
        self._last_number = number
        earlier.clear()
        return wire.Echo(number, now_us, ages)
