"""Moves the recordings of a group by the few milliseconds at which all their pairs agree on the direct sound."""

from collections.abc import Mapping

import numpy as np

from .arrival import Arrival, Pair
from .blocks import ECHO, widened
from .direct_lag import CELL_LAGS, FINE_CELL
from .echoes import summit
from .passages import MS

_LAGS = np.arange(-ECHO, ECHO)
_FAIR = 20 * MS
"""The most that two recordings move against each other. The followed lag is seldom further from the direct sound."""
_SAME_PEAK, _ANYWHERE = np.ones(5), 1e-3
"""The cells whose chances are added up, and the chance that is left to every lag, since the network can be wrong."""
_IN_REACH = 1 / (1 + np.exp(np.abs(np.subtract.outer(CELL_LAGS, CELL_LAGS)) / MS - 19))
_REACH_WEIGHT = 60
"""What it is worth, in natural logarithms of the odds, to have all the speech within 20 ms rather than none."""
_BACK, _SAME_ECHO = -np.arange(round(16 * MS)), 2 * MS
"""Where the direct sound may lie before an echo."""
_PEAK, _SHARE = 5.0, 0.7
"""It must reach so many standard deviations, and this share of the echo's size."""
_STARTS, _ROUNDS = 4, 3
"""The search starts from the peaks of so many members, and goes so often round all of them."""


def _merits(arrival: Arrival) -> np.ndarray:
    """For each lag. It counts that the direct sound lies there, but more that it leaves no talker far away."""
    odds = np.log(np.convolve(arrival.glimpses.overall, _SAME_PEAK, "same") + _ANYWHERE)
    merits = odds + _REACH_WEIGHT * arrival.glimpses.chances.mean(axis=0) @ _IN_REACH - (CELL_LAGS / _FAIR) ** 2
    return np.interp(_LAGS, CELL_LAGS, merits - merits.min())


def _both_ways(values: dict[Pair, np.ndarray], count: int) -> list[dict[int, np.ndarray]]:
    """For each member and each of its partners, the values at its own lags against that one."""
    heard: list[dict[int, np.ndarray]] = [{} for _ in range(count)]
    for (a, b), own in values.items():
        heard[b][a], heard[a][b] = own, np.roll(own[::-1], 1)
    return heard


def _earliest(delays: np.ndarray, sizes: dict[Pair, np.ndarray]) -> np.ndarray:
    """A microphone that faces away hears an echo best. Its direct sound is an earlier peak that all partners show.

    It takes two partners, since the echo that one partner hears makes an earlier peak too.
    """
    options = [(0.0, 0, 0)]
    for i, own in enumerate(_both_ways({pair: widened(size) for pair, size in sizes.items()}, len(delays))):
        if len(own) > 1:
            before = [np.interp(delays[i] - delays[j] + _BACK, _LAGS, size) for j, size in own.items()]
            common = np.exp(np.log(np.add(before, 1e-9)).mean(axis=0))
            at = int((common * (_BACK < -_SAME_ECHO)).argmax())
            if common[at] > max(_PEAK, _SHARE * common[0]):
                options.append((common[at] / common[0], i, _BACK[at]))
    _, member, by = max(options)
    return delays + by * (np.arange(len(delays)) == member)


def _agreed(merits: dict[Pair, np.ndarray], count: int) -> np.ndarray:
    """The whole delays at which the pairs' merits add up best. A chance peak of one pair fits none of the others."""
    heard = _both_ways(merits, count)

    def search(root: int) -> np.ndarray:
        delays = np.array([_LAGS[own[root].argmax()] if root in own else 0 for own in heard])
        for _ in range(_ROUNDS):
            for i, own in enumerate(heard):
                if own:
                    fits = [np.interp(_LAGS + delays[i] - delays[j], _LAGS, merit, 0, 0) for j, merit in own.items()]
                    delays[i] += _LAGS[np.sum(fits, axis=0).argmax()]
        return delays

    return max(
        map(search, range(min(count, _STARTS))),
        key=lambda delays: sum(np.interp(delays[b] - delays[a], _LAGS, merit) for (a, b), merit in merits.items()),
    )


def _refined(delays: np.ndarray, sizes: dict[Pair, np.ndarray], reach: int) -> np.ndarray:
    """To a fraction of a sample: least squares over the tops of the pairs' peaks, the higher ones counting more."""
    rows, rests = np.zeros((len(sizes), len(delays))), np.zeros(len(sizes))
    for i, ((a, b), size) in enumerate(sizes.items()):
        lag = delays[b] - delays[a]
        near = size * (np.abs(_LAGS - lag) <= reach)
        rows[i, [a, b]] = -near.max(), near.max()
        rests[i] = near.max() * (summit(size, int(near.argmax())) - ECHO - lag)
    return delays + np.linalg.lstsq(rows, rests)[0]


def _within(delays: np.ndarray, width: float) -> np.ndarray:
    """Cut off to a range of that width, which lies where it changes them least."""
    options = [delays.clip(low, low + width) for low in (*delays, *(delays - width))]
    return min(options, key=lambda option: np.abs(option - delays).sum())


def settled(arrivals: Mapping[Pair, Arrival], count: int, apart: float) -> np.ndarray:
    """By how many samples each of so many members should move to the front, against the first.

    They come placed midway between the talkers, whose lags are up to `apart` samples apart. The further that is, the
    less one talker's direct sound may move them.
    """
    if not arrivals:
        return np.zeros(count)
    delays = _agreed({pair: _merits(arrival) for pair, arrival in arrivals.items()}, count)
    sizes = {pair: arrival.sizes for pair, arrival in arrivals.items()}
    delays = _refined(delays, sizes, len(_SAME_PEAK) * FINE_CELL // 2)
    delays = _refined(_earliest(delays, sizes), sizes, 2)
    delays = _within(delays, max(_FAIR - apart / 2, 0))
    return delays - delays[0]
