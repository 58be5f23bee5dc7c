"""Where a recording lies on a time line."""

from dataclasses import dataclass, field

import numpy as np

from ...common.grid import Seconds


@dataclass(frozen=True, eq=False)
class TimeMap:
    """A piecewise linear map from a time line to a recording's own time."""

    knots: np.ndarray = field(default_factory=lambda: np.array([[0.0, 0.0], [1.0, 1.0]]))
    """Rising rows of (time line, own time) in seconds. Where one column stands still, it misses what the other has."""

    @property
    def running(self) -> np.ndarray:
        """For each line between two knots, whether both times move."""
        return np.diff(self.knots, axis=0).min(axis=1) > 0

    @property
    def slope(self) -> float:
        """The mean rate of its own time against the time line, with the steps left out."""
        line_s, own_s = np.diff(self.knots, axis=0)[self.running].sum(axis=0)
        return float(own_s / line_s)

    @property
    def inverse(self) -> "TimeMap":
        return TimeMap(self.knots[:, ::-1])

    def __call__(self, times_s: np.ndarray) -> np.ndarray:
        """Beyond the ends it goes on at the mean slope."""
        inside_s = np.clip(times_s, self.knots[0, 0], self.knots[-1, 0])
        return np.interp(inside_s, *self.knots.T) + self.slope * (times_s - inside_s)

    def pieces(self) -> list[np.ndarray]:
        """The knots of each stretch between two steps."""
        return [part for part in np.split(self.knots, np.flatnonzero(~self.running) + 1) if len(part) > 1]

    def with_knots_at(self, times_s: np.ndarray) -> "TimeMap":
        """The same map, with knots at those times of the time line that fall between two."""
        knots = self.knots
        times_s = np.unique(times_s[(times_s > knots[0, 0]) & (times_s < knots[-1, 0])])
        after = np.searchsorted(knots[:, 0], times_s)
        apart = np.minimum(knots[after, 0] - times_s, times_s - knots[after - 1, 0]) > 1e-6
        return TimeMap(np.insert(knots, after[apart], np.stack([times_s, self(times_s)], axis=1)[apart], axis=0))

    def between(self, start_s: Seconds, end_s: Seconds) -> "TimeMap":
        """The part between two of its own times."""
        knots = self.inverse.with_knots_at(np.array([start_s, end_s])).inverse.knots
        return TimeMap(knots[(knots[:, 1] > start_s - 1e-6) & (knots[:, 1] < end_s + 1e-6)])

    def with_gap(self, at_s: Seconds, gap_s: Seconds) -> "TimeMap":
        """The map after `gap_s` has been put into the time line, none of which this recording has."""
        if not self.knots[0, 0] + 1e-6 < at_s < self.knots[-1, 0] - 1e-6:
            return TimeMap(self.knots + [gap_s * (at_s < self.knots[:, 0].mean()), 0])
        knots = self.with_knots_at(np.array([at_s])).knots
        nearest = int(np.abs(knots[:, 0] - at_s).argmin())
        return TimeMap(np.concatenate([knots[: nearest + 1], knots[nearest:] + [gap_s, 0]]))

    def delayed(self, by_s: Seconds) -> "TimeMap":
        """With its sound a few milliseconds later on the time line. Its gaps stay, as other recordings share them."""
        knots = self.knots + [by_s, 0]
        if np.diff(knots, axis=0)[[0, -1]].min() > 2 * abs(by_s):
            knots[1:-1] -= by_s
        return TimeMap(knots)

    def later(self, lag_s: Seconds) -> "TimeMap":
        """For a channel of the same recording that has each sound `lag_s` later. Its gaps stay at their samples."""
        return TimeMap(self.knots - [lag_s / self.slope, 0])
