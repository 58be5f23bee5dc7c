"""Turns faults seen in single frames into statuses that last, and keeps broken microphones from winning."""

import numpy as np

from ...common.grid import Seconds
from ...common.protocol.streams import Fault
from .estimators.base import carry

_RULES: dict[Fault, tuple[Seconds, Seconds]] = {
    # fault: (how much of it is needed, how long the status stays afterwards)
    Fault.CLIPPING: (0.2, 10.0),
    Fault.SILENT: (0.0, 0.3),
    Fault.DROPOUTS: (0.0, 10.0),
    Fault.INVALID: (0.0, 30.0),
    Fault.HUM: (0.3, 3.0),
    Fault.KNOCKS: (0.2, 5.0),
}
_EVIDENCE_FADES_S = 5.0
_HEARING_PROVEN_S = 0.6
"""Longer than the estimator takes to notice that a dead microphone does not hear a talker who sets in."""
_MOST_MISSED_S = 30.0
"""Of other people's talk. Its utility falls at once, so it is only the status that waits."""


class FaultTracker:
    def __init__(self, frame_s: Seconds) -> None:
        self._frame_s = frame_s
        self._needed_s, self._stays_s = np.array([_RULES[fault] for fault in sorted(_RULES)]).T
        self._codes = np.array(sorted(_RULES), np.uint8)
        self._evidence_s = np.zeros((0, len(_RULES)))
        self._until_s = np.zeros((0, len(_RULES)))
        self._time_s = 0.0

    def reindex(self, origin: np.ndarray) -> None:
        self._evidence_s = carry(self._evidence_s, origin)
        self._until_s = carry(self._until_s, origin, fill=-np.inf)

    def update(self, time_s: np.ndarray, reported: np.ndarray, found: dict[Fault, np.ndarray]) -> np.ndarray:
        """From the codes that nodes report and what the estimator found to codes `(frames, microphones)`."""
        seen = reported[..., None] == self._codes
        for fault, where in found.items():
            seen[..., fault - 1] |= where
        until_s = np.full(seen.shape, -np.inf)
        until_s[0] = self._until_s
        for frame in np.flatnonzero(seen.any(axis=(1, 2))):
            self._evidence_s *= np.exp((self._time_s - time_s[frame]) / _EVIDENCE_FADES_S)
            self._evidence_s += seen[frame] * self._frame_s
            self._time_s = time_s[frame]
            proven = seen[frame] & (self._evidence_s >= self._needed_s)
            until_s[frame] = np.where(proven, self._time_s + self._stays_s, until_s[frame])
        until_s = np.maximum.accumulate(until_s)
        self._until_s = until_s[-1]
        return ((time_s[:, None, None] < until_s) * self._codes).max(axis=2)


class SilenceJudge:
    """For a stream that keeps silence. A gate, or a caller who listens, is silent too, and nothing is wrong with it.

    So a microphone is `silent` only until it has first heard someone, or once it has missed a great deal of talk.
    """

    def __init__(self, frame_s: Seconds) -> None:
        self._frame_s = frame_s
        self._heard_s, self._missed_s = np.zeros(0), np.zeros(0)

    def reindex(self, origin: np.ndarray) -> None:
        self._heard_s, self._missed_s = carry(self._heard_s, origin), carry(self._missed_s, origin)

    def update(self, deaf: np.ndarray, present: np.ndarray, speech: np.ndarray) -> np.ndarray:
        """All are `(frames, microphones)` of bool, but for `speech`, which is `(frames,)`."""
        talk_s = (present & speech[:, None]) * self._frame_s
        heard_s = self._heard_s + np.cumsum(talk_s * ~deaf, axis=0)
        all_missed_s = self._missed_s + np.cumsum(talk_s * deaf, axis=0)
        missed_s = all_missed_s - np.maximum.accumulate(all_missed_s * (talk_s * ~deaf > 0))
        self._heard_s, self._missed_s = heard_s[-1], missed_s[-1]
        return deaf & ((heard_s < _HEARING_PROVEN_S) | (missed_s > _MOST_MISSED_S))


def demoted(utility: np.ndarray, broken: np.ndarray) -> np.ndarray:
    """Put broken microphones just under the worst sound one. NaN marks a microphone with no estimate."""
    worst = np.where(broken | np.isnan(utility), np.inf, utility).min(axis=1, keepdims=True)
    ceiling = np.where(worst > 0, 0.9 * worst, 1.1 * worst - 1e-6)
    return np.where(broken, np.minimum(utility, ceiling), utility)
