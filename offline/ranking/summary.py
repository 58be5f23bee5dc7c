"""Sums up the estimates of a whole recording: each microphone's mean utility, and the faults that lasted."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...access_point.ranking.ranker import Ranking
from ...common.grid import Seconds
from ...common.protocol.streams import Fault

_LASTING = 0.2
"""A fault becomes a microphone's status once it covers this share of the speech."""
_WORTH_A_WARNING = 0.02
"""From this share of the speech on, a fault gets a warning."""
_HEARD_S = 2.0
"""A microphone that heard this much talk, or half of it, works. Its silences are a gate, or a caller who listens."""


class Verdict(NamedTuple):
    utility: float
    fault: str | None
    """The status, if a fault or a lack of audio decides it."""
    warning: str | None


class UtilitySummary:
    """Running sums over the estimates that it is given, in constant memory."""

    def __init__(self, names: Sequence[str], frame_s: Seconds) -> None:
        self._names, self._frame_s = names, frame_s
        # The first axis of these is: all frames, and the frames with speech. The last of `_faults` is the code.
        self._sums, self._counts = np.zeros((2, 2, len(names)))
        self._faults = np.zeros((2, len(names), 8))
        self._silent_since_heard = np.zeros(len(names))

    @property
    def has_estimates(self) -> bool:
        return bool(self._counts.any())

    @property
    def has_speech(self) -> bool:
        return bool(self._counts[1].any())

    def add(self, ranking: Ranking) -> None:
        known = ~np.isnan(ranking.utility)
        counted = np.stack([known, known & ranking.active[:, None]])
        self._sums += np.where(counted, ranking.utility, 0).sum(axis=1)
        self._counts += counted.sum(axis=1)
        if ranking.faults.any():
            self._faults += (counted[..., None] & (ranking.faults[..., None] == np.arange(8))).sum(axis=1)
        silent = ranking.faults == Fault.SILENT
        heard_later = np.logical_or.accumulate((counted[1] & ~silent)[::-1])[::-1]
        self._silent_since_heard *= ~heard_later[0]
        self._silent_since_heard += (counted[1] & ~heard_later).sum(axis=0)

    def verdicts(self) -> list[Verdict]:
        return [self._verdict(i, name) for i, name in enumerate(self._names)]

    def _verdict(self, i: int, name: str) -> Verdict:
        if not self._counts[0, i]:
            return Verdict(0.0, "too-short", None)
        row = int(self._counts[1, i] > 0)
        count, faults, warning = self._counts[row, i], self._faults[row, i].copy(), None
        utility, faults[Fault.OK] = float(self._sums[row, i] / count), 0
        if row and count - faults[Fault.SILENT] >= min(_HEARD_S / self._frame_s, count / 2):
            faults[Fault.SILENT] = 0
            if (share := self._silent_since_heard[i] / count) > _WORTH_A_WARNING:
                warning = f"{name} is silent for the last {share:.0%} of the speech"
        fault, share = Fault(faults.argmax()).name.lower(), faults.sum() / count
        if share >= _LASTING:
            return Verdict(utility, fault, None)
        if share > _WORTH_A_WARNING:
            warning = f"{name} shows '{fault}' for {share:.0%} of the speech"
        return Verdict(utility, None, warning)
