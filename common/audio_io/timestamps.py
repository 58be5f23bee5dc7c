"""Finds where a container's timestamps show that audio is missing."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..grid import Seconds

_LEAST_GAP_S = 0.009
"""Just under the shortest packet in common use, Opus's 10 ms, and well over Matroska's rounding to 1 ms."""
_WITNESSES = 16
"""Phones and browsers stamp packets when they get round to it. Only a delay that this many packets share is a gap."""
_WORST_JITTER_S = 0.1
"""The last few packets lack those witnesses, so there a gap must be longer than any such delay."""


class Piece(NamedTuple):
    samples: np.ndarray
    """`(samples, channels)`."""
    rate: int
    time_s: Seconds | None


def with_gaps(pieces: Iterable[Piece]) -> Iterator[tuple[Seconds, Piece]]:
    """Each piece, after the length of the gap before it.

    Samples are never dropped or stretched: stamps that go back, as in joined files, and stamps that creep away
    from the count of samples, as two clocks do, make no gap.
    """
    waiting: deque[Piece] = deque()
    lags: deque[Seconds] = deque()  # how far each waiting piece's stamp is ahead of the samples before it
    counted_s = lag = 0.0
    level: Seconds | None = None

    def release() -> tuple[Seconds, Piece]:
        nonlocal level
        low, high = min(lags), max(lags)
        level = lags[0] if level is None else level
        gap_s = low - level
        least_s = _LEAST_GAP_S if len(lags) == _WITNESSES else _WORST_JITTER_S
        if gap_s > least_s or len(lags) == _WITNESSES:
            level = min(max(level, low), high)
        lags.popleft()
        return (gap_s if gap_s > least_s else 0.0), waiting.popleft()

    for piece in pieces:
        lag = lag if piece.time_s is None else piece.time_s - counted_s
        counted_s += len(piece.samples) / piece.rate
        waiting.append(piece)
        lags.append(lag)
        if len(waiting) == _WITNESSES:
            yield release()
    while waiting:
        yield release()
