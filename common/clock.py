"""A machine's two clocks, as one object, so that the emulator can stand in for them."""

import time


class Clock:
    def monotonic(self) -> float:
        """All timing rests on this."""
        return time.monotonic()

    def wall(self) -> float:
        """For display and start times only: on a board without a battery it jumps."""
        return time.time()
