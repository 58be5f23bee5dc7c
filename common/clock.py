"""A machine's two clocks, as one object, so that the emulator can stand in for them."""

import sys
import time

monotonic = time.perf_counter if sys.platform == "win32" else time.monotonic
"""Seconds that never jump, alike in all processes. Before Python 3.13, Windows' `time.monotonic` ticks at 15.6 ms."""


class Clock:
    def monotonic(self) -> float:
        """All timing rests on this."""
        return monotonic()

    def wall(self) -> float:
        """For display and start times only: on a board without a battery it jumps."""
        return time.time()
