"""Where the access point's grid lies in this node's samples.

Two lines are fitted: from the sample counter to the node's monotonic clock, and from that to the grid.
"""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise

from ...common.grid import Seconds
from .cutter import Timeline
from .line_fit import LowerEnvelope

PROBES_NEEDED = 8
"""Enough that one in each direction has probably met an empty queue. They take a quarter of a second."""
_WINDOW_S = 400.0
"""A longer fit averages more jitter away, but trails a crystal that warms up by half its length."""
_SETTLED_WITHIN_S = 4e-4
"""The clock has settled when its `PROBES_NEEDED` fastest round trips agree this well, since then they met empty queues.
How slow the others were does not matter. Half of it is three samples, and the fit does better than any one probe."""
_SETTLING_PROBES = (32, 1600)
"""At least a few seconds' worth, for a first slope, and at most a window's."""
_REVIEW_EVERY_S = 8.0
"""As often as the lines are refitted."""
_REVIEWS_KEPT = 400
"""A round trip does not drift as a clock does, so it is sought over 53 minutes, which hold 1600 thinned-out echoes."""
_LUCK = 0.6
"""The line of few echoes can lie this share of the jitter too high by chance."""
_CLOCK_STEP_S = 0.02
"""The fit is never this wrong while both clocks run, so a larger error means that one of them stood still."""
_SLIP_S = 0.015
"""Half a hop. Samples that keep coming this much later than the fit allows mean that some went missing."""
_SLIP_PROVEN_S = 1.5
"""How long they must keep coming late: a busy machine is late now and then, but not at every read."""


def _middle(values: Sequence[float]) -> float:
    return sorted(values)[len(values) // 2]


class GridClock:
    """Each probe bounds the grid from both sides: it was stamped after it left, and before it returned.

    Either leg's line lies half of the least round trip from the truth. With as many timings of each, the estimate is
    midway. Where the way out has more, it counts for more, and the way back mostly serves to find that round trip.
    """

    def __init__(self) -> None:
        self._round_trips: deque[Seconds] = deque(maxlen=16)
        self.epoch: int | None = None
        self.reset()

    def follow(self, epoch: int) -> None:
        """Each start of the access point begins a new grid."""
        if epoch != self.epoch:
            self.epoch = epoch
            self.reset()

    def reset(self) -> None:
        self._up, self._down = LowerEnvelope(_WINDOW_S), LowerEnvelope(_WINDOW_S)
        self._least_round_trips: deque[Seconds] = deque(maxlen=_REVIEWS_KEPT)
        self._least_round_trip_s = self._reviewed_at = 0.0
        self._up_share = self._share_by_count = 0.5
        self._counts: deque[tuple[int, int]] = deque([(0, 0)], maxlen=round(_WINDOW_S / _REVIEW_EVERY_S))
        self._fastest_s: list[Seconds] = []
        self.settled = False
        """Whether so many echoes have come that the fastest way back is known."""

    def add_probe(
        self, sent: Seconds, grid: Seconds, received: Seconds, earlier: Sequence[tuple[Seconds, Seconds]] = ()
    ) -> None:
        """`earlier` has, for messages before the probe, when they left and the grid time at which they came."""
        if self.ready and not sent - _CLOCK_STEP_S < self.to_local(grid) < received + _CLOCK_STEP_S:
            self.reset()  # no delay can explain this: one of the machines was suspended
            earlier = ()
        for left, came in (*earlier, (sent, grid)):
            self._up.add(left, came - left)
        self._down.add(received, received - grid)
        self._round_trips.append(received - sent)
        if not self.settled:
            self._fastest_s = sorted([*self._fastest_s, received - sent])[:PROBES_NEEDED]
            agree = self._fastest_s[-1] - self._fastest_s[0] <= _SETTLED_WITHIN_S
            self.settled, self._reviewed_at = self.probes >= _SETTLING_PROBES[0 if agree else 1], received
        elif received - self._reviewed_at >= _REVIEW_EVERY_S:
            self._reviewed_at = received
            self._review()
        # A new route bends both lines alike, which cancels only midway. So luck must explain how far they disagree.
        apart_s = abs(self._up.at(received) + self._down.at(received) - self._least_round_trip_s)
        trust = 1.0 if apart_s <= (luck_s := _LUCK * self._jitter_s) else luck_s / apart_s
        self._up_share = 0.5 + trust * (self._share_by_count - 0.5)

    def _review(self) -> None:
        """Weigh the two legs by their timings in the window, and look for the least round trip."""
        self._counts.append((self._up.points, self._down.points))
        ups, downs = (new - old for old, new in zip(self._counts[0], self._counts[-1], strict=True))
        self._share_by_count = ups / (ups + downs)
        self._least_round_trips.append(min(self._up.least_sum(self._down), *self._round_trips))
        self._least_round_trip_s = min(self._least_round_trips)

    @property
    def probes(self) -> int:
        return self._down.points

    @property
    def age_s(self) -> Seconds:
        return self._down.age_s

    @property
    def ready(self) -> bool:
        return self.probes >= PROBES_NEEDED

    @property
    def round_trip_s(self) -> Seconds:
        return _middle(self._round_trips)

    @property
    def _jitter_s(self) -> Seconds:
        """The usual change from one round trip to the next, which a change of route does not swell."""
        return _middle([abs(a - b) for a, b in pairwise(self._round_trips)] or [0.0])

    def to_local(self, grid: Seconds) -> Seconds:
        one_way_s = self._least_round_trip_s / 2
        return (grid - self._weighed(self._up.offset - one_way_s, one_way_s - self._down.offset)) / self.rate

    @property
    def rate(self) -> float:
        """Grid seconds in a local second."""
        return 1 + self._weighed(self._up.slope, -self._down.slope)

    def _weighed(self, by_the_way_out: float, by_the_way_back: float) -> float:
        return self._up_share * by_the_way_out + (1 - self._up_share) * by_the_way_back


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
    def __init__(self, grid: GridClock | None = None) -> None:
        """The channels of one source share `grid`. They are read at the same times, so their other lines agree too."""
        self.grid, self.samples = grid or GridClock(), SampleClock()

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
