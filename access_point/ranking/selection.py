"""Keeps the best few microphones, without flickering between near-equals or moving in pauses."""

import numpy as np

from ...common.errors import MicscoutError
from ...common.grid import Seconds, block_end_s
from .ranker import Ranking

_SLIGHT_LEAD, _SLIGHT_FOR_S = 0.06, 0.75
_CLEAR_LEAD, _CLEAR_FOR_S = 0.3, 0.2
_REST_S = 2.0
"""After a switch, only a clear lead causes another this soon."""


class Selector:
    """A challenger takes the weakest place once it has led clearly for a moment, or slightly for a while."""

    def __init__(self, count: int) -> None:
        if count < 1:
            raise MicscoutError(f"at least one microphone must be selected, not {count}")
        self._count = count
        self._selected: list[str] = []
        self._switched_s = self._not_slight_s = self._not_clear_s = -np.inf

    def __call__(self, ranking: Ranking) -> list[list[str]]:
        """For each frame, the selected names. A name keeps its place in the list until it is replaced."""
        column = {name: i for i, name in enumerate(ranking.names)}
        rows = zip(ranking.frames.tolist(), ranking.utility, ranking.faults, ranking.active, strict=True)
        found = []
        for frame, utility, faults, active in rows:
            chosen = [column[name] for name in self._selected if name in column]
            chosen = self._step(chosen, block_end_s(frame), utility, faults, active)
            self._selected = [ranking.names[i] for i in chosen]
            found.append(self._selected)
        return found

    def _step(
        self, chosen: list[int], time_s: Seconds, utility: np.ndarray, faults: np.ndarray, active: bool
    ) -> list[int]:
        values = utility.tolist()
        order = [i for i in np.argsort(-utility, kind="stable").tolist() if values[i] == values[i]]
        chosen = [i for i in chosen if values[i] == values[i]]
        others = [i for i in order if i not in chosen]
        while others and len(chosen) < self._count:
            chosen.append(others.pop(0))
        if not others:
            return chosen
        weakest, challenger = min(chosen, key=values.__getitem__), others[0]
        best, worst = values[order[0]], values[order[-1]]
        lead = (values[challenger] - values[weakest]) / (max(abs(best), best - worst) + 1e-12)
        if not active or lead < _SLIGHT_LEAD:
            self._not_slight_s = time_s
        if not active or lead < _CLEAR_LEAD:
            self._not_clear_s = time_s
        if (
            (faults[weakest] and not faults[challenger])
            or time_s - self._not_clear_s > _CLEAR_FOR_S
            or (time_s - self._not_slight_s > _SLIGHT_FOR_S and time_s - self._switched_s >= _REST_S)
        ):
            chosen[chosen.index(weakest)] = challenger
            self._switched_s = self._not_slight_s = self._not_clear_s = time_s
        return chosen
