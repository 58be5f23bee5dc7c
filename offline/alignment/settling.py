"""Moves the recordings of a group by the few milliseconds at which all their pairs agree on the direct sound."""

from collections.abc import Sequence

import numpy as np

from .arrival import Pair, hear_pairs
from .blocks import ECHO, widened
from .echoes import summit
from .overlay import Member
from .passages import MS
from .rises import RATE

_LAGS = np.arange(-ECHO, ECHO)
_LIKELY = np.interp(np.abs(_LAGS), [0, 20 * MS, ECHO], [1, 0.8, 0.4])
"""The followed lag is mostly the direct sound's, and seldom over 20 ms from it, so a peak further out counts less."""
_FAIR = 12 * MS
"""The most that two recordings move against each other: the sharpest attacks may be a drum's and not the talker's."""
_BACK, _SAME_PEAK = -np.arange(round(16 * MS)), 2 * MS
"""Where the direct sound may lie before an echo."""
_PEAK, _SHARE = 4.0, 0.55
"""It must reach so many standard deviations, and this share of the echo's size."""
_STARTS, _ROUNDS = 4, 3
"""The search starts from the peaks of so many members, and goes so often round all of them."""


def _earliest(delays: np.ndarray, heard: Sequence[dict[int, np.ndarray]]) -> np.ndarray:
    """A microphone that faces away hears an echo best. Its direct sound is an earlier peak that all partners show.

    It takes two partners, since the echo that one partner hears makes an earlier peak too.
    """
    options = [(0.0, 0, 0)]
    for i, own in enumerate(heard):
        if len(own) > 1:
            sizes = [np.interp(delays[i] - delays[j] + _BACK, _LAGS, size) for j, size in own.items()]
            common = np.exp(np.log(np.add(sizes, 1e-9)).mean(axis=0))
            at = int((common * (_BACK < -_SAME_PEAK)).argmax())
            if common[at] > max(_PEAK, _SHARE * common[0]):
                options.append((common[at] / common[0], i, _BACK[at]))
    _, member, by = max(options)
    return delays + by * (np.arange(len(delays)) == member)


def _agreed(sizes: dict[Pair, np.ndarray], count: int) -> np.ndarray:
    """The whole delays at which the pairs' sizes add up best. A chance peak of one pair fits none of the others."""
    # Delays in whole samples add up round a triangle only to within one.
    wide = {pair: widened(size) for pair, size in sizes.items()}
    heard: list[dict[int, np.ndarray]] = [{} for _ in range(count)]
    for (a, b), size in wide.items():
        heard[b][a], heard[a][b] = size, np.roll(size[::-1], 1)

    def search(root: int) -> np.ndarray:
        delays = np.array([_LAGS[own[root].argmax()] if root in own else 0 for own in heard])
        for _ in range(_ROUNDS):
            for i, own in enumerate(heard):
                if own:
                    fits = [np.interp(_LAGS + delays[i] - delays[j], _LAGS, size, 0, 0) for j, size in own.items()]
                    delays[i] += _LAGS[np.sum(fits, axis=0).argmax()]
        return delays

    best = max(
        map(search, range(min(count, _STARTS))),
        key=lambda delays: sum(np.interp(delays[b] - delays[a], _LAGS, size) for (a, b), size in wide.items()),
    )
    return _earliest(best, heard)


def _refined(delays: np.ndarray, sizes: dict[Pair, np.ndarray]) -> np.ndarray:
    """To a fraction of a sample: least squares over the tops of the pairs' peaks, the higher ones counting more."""
    rows, rests = np.zeros((len(sizes), len(delays))), np.zeros(len(sizes))
    for i, ((a, b), size) in enumerate(sizes.items()):
        lag = delays[b] - delays[a]
        near = size * (np.abs(_LAGS - lag) <= 2)
        rows[i, [a, b]] = -near.max(), near.max()
        rests[i] = near.max() * (summit(size, int(near.argmax())) - ECHO - lag)
    return delays + np.linalg.lstsq(rows, rests)[0]


def _within(delays: np.ndarray, width: float) -> np.ndarray:
    """Cut off to a range of that width, which lies where it changes them least."""
    options = [delays.clip(low, low + width) for low in (*delays, *(delays - width))]
    return min(options, key=lambda option: np.abs(option - delays).sum())


def delays_s(members: Sequence[Member], apart: float) -> np.ndarray:
    """How much later than in the first member the direct sound lies in each, as they are placed.

    The members come placed midway between the talkers, whose lags are up to `apart` samples apart. The further that
    is, the less one talker's direct sound may move them.
    """
    sizes = {pair: size * _LIKELY for pair, size in hear_pairs(members) if size.any()} if apart < _FAIR else {}
    if not sizes:
        return np.zeros(len(members))
    delays = _within(_refined(_agreed(sizes, len(members)), sizes), _FAIR - apart)
    return (delays - delays[0]) / RATE
