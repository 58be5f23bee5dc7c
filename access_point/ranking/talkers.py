"""Names the best microphone for each person who talks."""

from collections.abc import Callable

import numpy as np

MAX_TALKERS = 4


def talkers_of(
    utility: np.ndarray,
    broken: np.ndarray,
    active: np.ndarray,
    another_talker: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """`(frames, microphones)` of bool.

    The top microphone serves the first person. Of the sound microphones that hear somebody else, the best serves the
    second, and so on. An estimator that cannot tell people apart names the top microphone alone.
    """
    named, frames = np.zeros(utility.shape, bool), np.arange(len(utility))
    free = ~np.isnan(utility) & active[:, None]
    for _ in range(MAX_TALKERS):
        best = np.where(free, utility, -np.inf).argmax(axis=1)
        named[frames, best] |= free[frames, best]
        if another_talker is None or not (free := free & ~named & ~broken & another_talker(best)).any():
            break
    return named
