"""When a node probes the grid, and what it makes of the echoes. It does no I/O, and takes time as an argument.

A probe and its echo cost four packets with TCP's acknowledgements. So once the clock has settled, the frames serve as
the way out, and only now and then does one of them ask for an echo, which tells when they all came.
"""

import math

from ...common.grid import Seconds
from ...common.protocol import wire
from .sync import PROBES_NEEDED, GridClock

FIRST_PROBES_EVERY_S = 0.03
PROBE_EVERY_S = 0.25
"""Until the clock has settled, and whenever no frames go, since the access point misses a node after 0.8 s."""
SETTLED_PROBE_EVERY_S = 2.0
"""An echo costs about 160 bytes, so this adds 8 % to the frames. It is also how long a dead link can go unnoticed."""
QUIET_REPORT_EVERY_S = 8.0
"""All nodes' frames come at once, and a busy access point is then slow to echo. So a report, which keeps another beat,
carries a probe too."""
_REPORTS_IN_AN_AGE = 5
"""The fit ignores the newest fifth of its span. While it is young, reports keep a prompt echo within that."""
_ECHO_LATE_S = 0.6
"""Half of the node's patience, so that one probe dropped from a full queue does not end the connection."""
_FRAMES_LATE_S = 0.1
"""A batch that is this overdue is no longer counted on to carry a probe."""


class Prober:
    def __init__(self, grid: GridClock, sets_clock: bool = True) -> None:
        """Of the connections that share a clock, one sets it. The others probe only to see that they are alive."""
        self._grid, self._sets_clock = grid, sets_clock
        self._number = 0
        self._sent_at: dict[int, Seconds] = {}
        """By number, for the timed messages that no echo has covered."""
        self.begin(None)

    def begin(self, batch_s: Seconds | None) -> None:
        """On a new connection. `batch_s` is the time between frames, or None if probes cannot ride with them."""
        self._batch_s = batch_s
        self._sent_at.clear()
        self._probed_at = self._frames_at = self._reported_at = -math.inf
        self._reported_overruns = 0
        self.waiting_since: Seconds | None = None
        """When the first probe since the last echo left."""

    @property
    def riding(self) -> bool:
        return self._batch_s is not None and (self._grid.settled or not self._sets_clock)

    @property
    def due_at(self) -> Seconds:
        """When a probe has to go on its own."""
        if self._sets_clock and self._grid.probes < 2 * PROBES_NEEDED:
            return self._probed_at + FIRST_PROBES_EVERY_S
        if self._batch_s is None or not self.riding:
            return self._probed_at + PROBE_EVERY_S
        without_frames = max(self._probed_at + PROBE_EVERY_S, self._frames_at + self._batch_s + _FRAMES_LATE_S)
        return without_frames if self.waiting_since is None else min(without_frames, self._probed_at + _ECHO_LATE_S)

    def probe(self, now: Seconds) -> wire.Probe:
        self._probed_at = now
        if self.waiting_since is None:
            self.waiting_since = now
        self._note(now)
        return wire.Probe(self._number)

    def carry(self, frames: wire.Frames, now: Seconds) -> wire.Frames | wire.ProbingFrames:
        """What to send for frames that leave now."""
        self._frames_at = now
        if self.riding and now >= self._probed_at + SETTLED_PROBE_EVERY_S:
            return wire.ProbingFrames(*frames, self.probe(now).number)
        self._note(now)
        return frames

    def report(self, report: wire.Report, now: Seconds) -> wire.Report | wire.ProbingReport | None:
        """What to send, if anything, for a report that could leave now."""
        if not self.riding:
            self._note(now)
            return report
        pause_s = min(self._grid.age_s / _REPORTS_IN_AN_AGE, QUIET_REPORT_EVERY_S)
        if now < self._reported_at + pause_s and report.overruns == self._reported_overruns:
            return None
        self._reported_at, self._reported_overruns = now, report.overruns
        return wire.ProbingReport(*report, self.probe(now).number)

    def _note(self, now: Seconds) -> None:
        """A timed message leaves."""
        self._number = (self._number + 1) % wire.PROBE_NUMBERS
        self._sent_at[self._number] = now

    def take(self, echo: wire.Echo, now: Seconds) -> None:
        if (sent := self._sent_at.pop(echo.number, None)) is None:
            return
        self.waiting_since = None
        if not self._sets_clock:
            return
        ages_us = wire.unpack_ages(echo.earlier)
        earlier = [
            (left, (echo.grid_us - age_us) / 1e6)
            for number, age_us in enumerate(ages_us, echo.number - len(ages_us))
            if (left := self._sent_at.pop(number % wire.PROBE_NUMBERS, math.inf)) <= sent
        ]
        self._grid.add_probe(sent, echo.grid_us / 1e6, now, earlier)
