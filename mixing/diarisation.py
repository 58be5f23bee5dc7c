"""Who talks when, in one room: from the sources of each window, and from the estimator's word on what is talk."""

from collections.abc import Iterator, Sequence
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from ..common.dsp.stft import moving_mean
from .places import Place, add_place, people_among
from .sources import CELL_FRAMES, STFT, Source, sounding
from .turns import CELL_S, Plan, bridged, runs

FRAME_S = STFT.frame_s
MOST_MICROPHONES = 8
_WINDOW_CELLS = 250
"""At most 32 s."""
_SHORTEST_GAP_CELLS = 12
"""A microphone that is away for under 1.5 s stays in use."""
_LEAST_WINDOW_CELLS = 4
_LEAST_PRESENT_CELLS = 32
"""A microphone that works for under 4 s in all, as a broken one does until it is found out, would only cut a window."""
_WORD_S = 0.55
"""A voice sounds for so long on end at least once, and for so long alone."""
_SYLLABLE_FRAMES, _MODULATION = 8, 0.12
"""A voice's share varies by this much of itself around its mean over a syllable either way."""
_PEAK_SHARE = 0.35
"""A voice has this share of the bins in its best frames."""
_LEAST_UTILITY = 0.5
"""While a voice sounds, the estimator gives at least this share of the utility that it gives the best one."""
_RANGE_DB = 13.5
"""A voice is at most so far under the loudest."""
_LEAST_TALK_S, _LEAST_TALK_SHARE = 0.5, 0.002
"""A person talks for so long, and for this share of all talk on top."""
_MOST_PLACES = 80


class Talk(NamedTuple):
    """Both have a value for each frame of `FRAME_S`."""

    sure: np.ndarray
    likely: np.ndarray
    """Also where they may go on under another voice."""


class Window(NamedTuple):
    cells: range
    microphones: list[int]


def preferred(plan: Plan, microphones: Sequence[int]) -> list[int]:
    """Those that are the best for somebody come first, and then those that hear the talk best."""
    talk = plan.talking.any(axis=1)
    utility, leads = np.nan_to_num(plan.utility[talk]).sum(axis=0), plan.talking.sum(axis=0)
    return sorted(microphones, key=lambda i: (-leads[i] * (leads[i] > 0.01 * talk.sum()), -utility[i]))


def windows(plan: Plan, microphones: Sequence[int]) -> Iterator[Window]:
    """They end wherever one of the preferred microphones comes or goes. Those with fewer than two are left out."""
    cells = np.isfinite(plan.utility).sum(axis=0)
    least = min(_LEAST_PRESENT_CELLS, cells[list(microphones)].max() / 2)
    order = np.array(preferred(plan, [i for i in microphones if cells[i] >= least]))
    present = np.array(
        [bridged(np.r_[True, ~np.isnan(plan.utility[:, i]), True], _SHORTEST_GAP_CELLS)[1:-1] for i in order]
    )
    used = present & (present.cumsum(axis=0) <= MOST_MICROPHONES)
    edges = [0, *(np.flatnonzero(np.diff(used, axis=1).any(axis=0)) + 1).tolist(), used.shape[1]]
    for start, end in pairwise(edges):
        if used[:, start].sum() > 1 and end - start >= _LEAST_WINDOW_CELLS:
            cuts = np.linspace(start, end, -(-(end - start) // _WINDOW_CELLS) + 1).round().astype(int).tolist()
            yield from (Window(range(*cells), sorted(order[used[:, start]].tolist())) for cells in pairwise(cuts))


def _is_spoken(source: Source, active: np.ndarray, alone: np.ndarray) -> bool:
    """Whether it is plainly heard for a word, and comes and goes with syllables, as a gust of noise does not."""
    syllables = moving_mean(source.shares, 1) - moving_mean(source.shares, _SYLLABLE_FRAMES)
    return bool(
        max(end - start for start, end in runs(active)) * FRAME_S > _WORD_S
        and alone.sum() * FRAME_S > _WORD_S
        and np.quantile(source.shares[active], 0.9) > _PEAK_SHARE
        and syllables[active].std() > _MODULATION * source.shares[active].mean()
    )


class Diariser:
    """Takes the windows in order."""

    def __init__(self, plan: Plan, microphones: Sequence[int]) -> None:
        room = np.nan_to_num(plan.utility[:, microphones]) * plan.talking[:, microphones].any(axis=1, keepdims=True)
        self._utility, self._places = room.max(axis=1), list[Place]()
        self._usual = np.median(self._utility[self._utility > 0]) if self._utility.any() else 0.0

    def add(self, window: Window, sources: Sequence[Source]) -> None:
        utility = np.repeat(self._utility[window.cells], CELL_FRAMES)
        total = sum(source.shares for source in sources) + 1e-9
        actives = [sounding(source.shares) for source in sources]
        alones = [active & (source.shares > 0.6 * total) for source, active in zip(sources, actives, strict=True)]
        utilities = [utility[alone].mean() if alone.any() else 0 for alone in alones]
        are_spoken = [_is_spoken(*own) for own in zip(sources, actives, alones, strict=True)]
        loudest_db = max((source.level_db for source in compress(sources, are_spoken)), default=0)
        best = max([self._usual, *compress(utilities, are_spoken)])
        for source, active, is_spoken, own_utility in zip(sources, actives, are_spoken, utilities, strict=True):
            is_voice = is_spoken and own_utility > _LEAST_UTILITY * best and source.level_db > loudest_db - _RANGE_DB
            heard = [(window.cells.start * CELL_FRAMES, (255 * source.shares).astype(np.uint8))]
            add_place(
                self._places, Place(window.microphones, source.signature, active.sum() * FRAME_S, is_voice, heard)
            )
        # Stray sounds pile up in a long recording. Where the least of them was a word, a neighbour's track holds it.
        self._places = sorted(self._places, key=lambda place: (not place.is_voice, -place.talk_s))[:_MOST_PLACES]

    def talking(self, count: int | None = None) -> list[Talk]:
        """For each person. `count` overrides their number."""
        least_s = _LEAST_TALK_S + _LEAST_TALK_SHARE * np.count_nonzero(self._utility) * CELL_S
        people = []
        for places in people_among(self._places, least_s, count):
            shares = np.zeros(len(self._utility) * CELL_FRAMES, np.float32)
            for first, own in (heard for place in places for heard in place.heard):
                shares[first : first + len(own)] += own / 255
            people.append(shares)
        talking = [sounding(shares) for shares in people]
        total = np.sum(talking, axis=0)
        return [Talk(own, sounding(shares, total > own)) for shares, own in zip(people, talking, strict=True)]
