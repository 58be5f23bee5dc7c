"""Where the access point's grid lies in this node's samples.

Two lines are fitted: from the sample counter to the node's monotonic clock, and from that to the grid.
"""

from collections import deque

from ...common.grid import Seconds
from .cutter import Timeline
from .line_fit import LowerEnvelope

PROBES_NEEDED = 8
"""Enough that one in each direction has probably met an empty queue. They take a quarter of a second."""
_WINDOW_S = 400.0
"""A longer fit averages more jitter away, but trails a crystal that warms up by half its length."""
_CLOCK_STEP_S = 0.02
"""The fit is never this wrong while both clocks run, so a larger error means that one of them stood still."""
_SLIP_S = 0.015
"""Half a hop. Samples that keep coming this much later than the fit allows mean that some went missing."""
_SLIP_PROVEN_S = 1.5
"""How long they must keep coming late: a busy machine is late now and then, but not at every read."""


class GridClock:
    """Each probe bounds the grid from both sides: it was stamped after it left, and before it returned."""

    def __init__(self) -> None:
        self._round_trips: deque[Seconds] = deque(maxlen=16)
        self.reset()

    def reset(self) -> None:
        self._up, self._down = LowerEnvelope(_WINDOW_S), LowerEnvelope(_WINDOW_S)

    def add_probe(self, sent: Seconds, grid: Seconds, received: Seconds) -> None:
        if self.ready and not sent - _CLOCK_STEP_S < self.to_local(grid) < received + _CLOCK_STEP_S:
            self.reset()  # no delay can explain this: one of the machines was suspended
        self._up.add(sent, grid - sent)
        self._down.add(received, received - grid)
        self._round_trips.append(received - sent)

    @property
    def probes(self) -> int:
        return self._up.points

    @property
    def ready(self) -> bool:
        return self._up.points >= PROBES_NEEDED

    @property
    def round_trip_s(self) -> Seconds:
        return sorted(self._round_trips)[len(self._round_trips) // 2]

    def to_local(self, grid: Seconds) -> Seconds:
        return (grid - (self._up.offset - self._down.offset) / 2) / self.rate

    @property
    def rate(self) -> float:
        """Grid seconds in a local second."""
        return 1 + (self._up.slope - self._down.slope) / 2


class SampleClock:
    """Samples are read some time after they were captured, and never before."""

    def __init__(self) -> None:
        self._delay = LowerEnvelope(_WINDOW_S)
        self._behind_since: Seconds | None = None

    def restart(self) -> None:
        """After a gap of uncertain length. The crystal is the same, so its rate is kept."""
        self._delay = LowerEnvelope(_WINDOW_S, self._delay.slope)
        self._behind_since = None

    def add(self, position_s: Seconds, read_at: Seconds) -> bool:
        """Note when the audio up to a position was read. True if samples turn out to have gone missing."""
        slipped = False
        if not self.ready or read_at - self.to_local(position_s) < _SLIP_S:
            self._behind_since = None
        elif self._behind_since is None:
            self._behind_since = position_s
        elif position_s - self._behind_since > _SLIP_PROVEN_S and self._steady(position_s, read_at):
            self.restart()
            slipped = True
        if self._behind_since in (None, position_s):
            self._behind_read_at = read_at
        self._delay.add(position_s, read_at - position_s)
        return slipped

    def _steady(self, position_s: Seconds, read_at: Seconds) -> bool:
        """A backlog is read faster than real time, and is no slip."""
        assert self._behind_since is not None
        return read_at - self._behind_read_at > 0.8 * (position_s - self._behind_since)

    @property
    def ready(self) -> bool:
        return self._delay.points > 0

    def to_local(self, position_s: Seconds) -> Seconds:
        return position_s + self._delay.at(position_s)

    def to_position(self, local: Seconds) -> Seconds:
        return (local - self._delay.offset) * self.rate

    @property
    def rate(self) -> float:
        """Seconds of samples in a local second."""
        return 1 / (1 + self._delay.slope)


class Synchroniser:
    def __init__(self) -> None:
        self.grid, self.samples = GridClock(), SampleClock()

    @property
    def ready(self) -> bool:
        return self.grid.ready and self.samples.ready

    @property
    def drift_ppm(self) -> float:
        """How much faster than nominal the microphone samples, by the access point's clock."""
        return (self.samples.rate / self.grid.rate - 1) * 1e6

    def timeline(self, latency_s: Seconds) -> Timeline:
        """`latency_s` is the time that a sound takes to become a sample that can be read."""
        offset_s = self.samples.to_position(self.grid.to_local(latency_s))
        return Timeline(offset_s, self.samples.rate / self.grid.rate)
