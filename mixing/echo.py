"""In a call, tells a room's own talk from its copy of another room's, as Geigel's double-talk detector does.

The copy may be a loudspeaker's sound in a microphone, or a voice in the recording of the whole call.
"""

from itertools import permutations

import numpy as np

from ..common.dsp.stft import moving_mean

_LOUD_QUANTILE, _FLOOR_QUANTILE = 0.99, 0.05
_TALK = 10 ** (-15 / 10)
"""A cell with this share of a microphone's loud power holds talk."""
_COUPLING_QUANTILE = 0.2
"""The copy is as weak as it is in this share of the other's talk. In the rest, both may talk."""
_MARGIN = 10 ** (5 / 10)
_OVER_FLOOR = 10.0
_LATEST_CELLS = 6
"""A copy comes at most a line's round trip after its source."""
_AT_ANY_LAG = 10 ** (-10 / 10)
"""Only a copy of up to this strength is expected at all those lags. A stronger one would hide every overlap."""
_LEAST_CELLS = 16


def _coupling(own: np.ndarray, source: np.ndarray) -> float:
    """The share of a source's power that a microphone has. Means over a second do not depend on the lag."""
    talk = (source > _TALK) & (own > 0)
    ratios = (moving_mean(own, _LATEST_CELLS) / (moving_mean(source, _LATEST_CELLS) + 1e-30))[talk]
    return float(np.quantile(ratios, _COUPLING_QUANTILE)) if len(ratios) >= _LEAST_CELLS else 0.0


def _highest(values: np.ndarray, before: int, after: int) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(np.pad(values, (before, after)), before + after + 1).max(axis=1)


def own_and_copied(powers: np.ndarray, rooms: np.ndarray, is_guide: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Masks of `(cells, microphones)`: where each has talk of its own room, and where it has only another's.

    Args:
        powers: `(microphones, cells)`, and 0 where a microphone was not recording.
        rooms: `(microphones,)`, the same number for those in one room.
        is_guide: `(microphones,)`. A guide is the source of nothing.
    """
    louds, floors = np.array(
        [np.quantile(own[own > 0], [_LOUD_QUANTILE, _FLOOR_QUANTILE]) if own.any() else (1, 0) for own in powers]
    ).T[..., None]
    powers = powers / louds
    couplings = {
        (own, source): _coupling(powers[own], powers[source])
        for own, source in permutations(range(len(powers)), 2)
        if not is_guide[source] and (is_guide[own] or rooms[own] != rooms[source])
    }
    copied = np.zeros(powers.shape, bool)
    for _ in range(2):  # a copy is not copied back
        sources, copies = powers * ~copied, np.zeros(powers.shape)
        for (own, source), coupling in couplings.items():
            in_step, late = _highest(sources[source], 1, 1), _highest(sources[source], _LATEST_CELLS, 0)
            copies[own] = np.maximum(copies[own], np.maximum(coupling * in_step, min(coupling, _AT_ANY_LAG) * late))
        copied = (powers < _MARGIN * copies) & (_MARGIN * copies > _OVER_FLOOR * floors / louds)
    copied &= is_guide[:, None] | ((powers > 0) & ~copied & ~is_guide[:, None]).any(axis=0)  # one must be the source
    return ((powers > _TALK) & ~copied).T, copied.T
