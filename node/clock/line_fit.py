"""Fits a line under noisy timings. Queues only ever add delay, so the truth lies at the lower edge."""

from collections import deque

import numpy as np

_BUCKET_S = 2.0
"""Only the least delayed point of each stretch this long is kept: no other is likely to lie on the hull."""
_EXPECTED_SLOPE = 100e-6
"""How far crystals are usually off. Until the data say more, the slope stays near its last value."""
_MAX_SLOPE = 5000e-6
"""A bound on wild fits, five times the largest drift that a scene can ask for."""
_MARGIN = 0.22
"""The hull turns up at its ends, where it rests on single points."""


class LowerEnvelope:
    """`y = offset + slope * x + delay`, with delay >= 0, over the last `window_s` of x.

    The slope is that of the middle of the points' lower convex hull (after Moon, Skelly and
    Towsley 1999), whose error falls as 1 / points rather than as its root.
    """

    def __init__(self, window_s: float, slope: float = 0.0) -> None:
        self._window_s, self._prior = window_s, slope
        self._minima: deque[tuple[float, float]] = deque()
        self._hull = np.array([[0.0], [np.inf]])
        """As of the last refit."""
        self._bucket_end = -np.inf
        self._first_x = 0.0
        self._refit_x = self.age_s = 0.0
        self.slope, self.offset, self.points = slope, np.inf, 0

    def at(self, x: float) -> float:
        return self.offset + self.slope * x

    def least_sum(self, other: "LowerEnvelope") -> float:
        """The least that the two envelopes add up to at one x. Hulls lie above the truth whatever its slope."""
        (x, y), (other_x, other_y) = self._hull, other._hull
        both = np.concatenate([x, other_x])
        return float((np.interp(both, x, y, np.inf, np.inf) + np.interp(both, other_x, other_y, np.inf, np.inf)).min())

    def add(self, x: float, y: float) -> None:
        if not self.points:
            self._first_x = x
        self.points += 1
        age_s = self.age_s = x - self._first_x
        if x >= self._bucket_end:
            self._minima.append((x, y))
            self._bucket_end = x + min(_BUCKET_S, age_s / 16)
        elif y - self.slope * x < self._minima[-1][1] - self.slope * self._minima[-1][0]:
            self._minima[-1] = (x, y)
        self.offset = min(self.offset, y - self.slope * x)
        if x >= self._refit_x and age_s > 1:
            self._refit_x = x + min(max(age_s / 16, 0.5), 8.0)
            while self._minima[0][0] < x - self._window_s:
                self._minima.popleft()
            self._refit()

    def _refit(self) -> None:
        x, y = np.array(self._minima).T
        span_s = x[-1] - x[0]
        if len(x) >= 4:
            self._hull = _hull(self._minima)
            slope = _hull_slope(*self._hull)
            delays = np.sort(y - slope * x)
            # How far off the slope may be. With n points whose delays spread over d, the hull lies about d / n
            # above the truth at either end of the span. The second term is the clocks' own coarseness, which rules
            # the first seconds. The slope then moves from its prior as far as a Gaussian estimate would.
            doubt = 8 * (delays[len(x) // 2] - delays[0]) / (len(x) * span_s) + 1e-4 / span_s**2
            slope = self._prior + (slope - self._prior) / (1 + (doubt / _EXPECTED_SLOPE) ** 2)
            self.slope = float(min(max(slope, -_MAX_SLOPE), _MAX_SLOPE))
        self.offset = float((y - self.slope * x).min())


def _hull(points: deque[tuple[float, float]]) -> np.ndarray:
    """The corners of the lower convex hull, `(2, corners)`."""
    hull: list[tuple[float, float]] = []
    for x, y in points:
        while len(hull) > 1:
            (ax, ay), (bx, by) = hull[-2], hull[-1]
            if (by - ay) * (x - ax) < (y - ay) * (bx - ax):
                break
            hull.pop()
        hull.append((x, y))
    return np.array(hull).T


def _hull_slope(xs: np.ndarray, ys: np.ndarray) -> float:
    ends = xs[0] + (xs[-1] - xs[0]) * np.array([_MARGIN, 1 - _MARGIN])
    return float(np.diff(np.interp(ends, xs, ys))[0] / (ends[1] - ends[0]))
