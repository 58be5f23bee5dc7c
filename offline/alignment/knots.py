"""Maps between two times, as rising rows of (one time, the other) in seconds that straight lines join.

Where one column stands still, its recorder missed what the other has.
"""

import numpy as np


def running(knots: np.ndarray) -> np.ndarray:
    """For each line between two knots, whether both times move."""
    return np.diff(knots, axis=0).min(axis=1) > 0


def slope(knots: np.ndarray) -> float:
    """The mean rate of the second time against the first, with the steps left out."""
    first, second = np.diff(knots, axis=0)[running(knots)].sum(axis=0)
    return float(second / first)


def through(knots: np.ndarray, times: np.ndarray) -> np.ndarray:
    """From the first time to the second. Beyond the ends it goes on at the mean slope."""
    inside = np.clip(times, knots[0, 0], knots[-1, 0])
    return np.interp(inside, *knots.T) + slope(knots) * (times - inside)


def with_knots_at(knots: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The same map, with knots at those of the first times that fall between two."""
    times = np.unique(times[(times > knots[0, 0]) & (times < knots[-1, 0])])
    after = np.searchsorted(knots[:, 0], times)
    apart = np.minimum(knots[after, 0] - times, times - knots[after - 1, 0]) > 1e-6
    return np.insert(knots, after[apart], np.stack([times, np.interp(times, *knots.T)], axis=1)[apart], axis=0)


def with_gap(knots: np.ndarray, at_s: float, gap_s: float) -> np.ndarray:
    """The map after `gap_s` has been put into the first time, none of which the second has."""
    if not knots[0, 0] + 1e-6 < at_s < knots[-1, 0] - 1e-6:
        return knots + [gap_s * (at_s < knots[:, 0].mean()), 0]
    knots = with_knots_at(knots, np.array([at_s]))
    nearest = int(np.abs(knots[:, 0] - at_s).argmin())
    return np.concatenate([knots[: nearest + 1], knots[nearest:] + [gap_s, 0]])


def earlier(knots: np.ndarray, by_s: float) -> np.ndarray:
    """The map with its second time so much earlier in the first. Its gaps stay where they are, as others share them."""
    moved = knots - [by_s, 0]
    if np.diff(knots, axis=0)[[0, -1]].min() > 2 * abs(by_s):
        moved[1:-1] += by_s
    return moved


def stretches(knots: np.ndarray) -> list[np.ndarray]:
    """The knots of each stretch between two steps."""
    return [part for part in np.split(knots, np.flatnonzero(~running(knots)) + 1) if len(part) > 1]
