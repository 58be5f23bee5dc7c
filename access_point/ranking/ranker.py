"""From aligned frames to utilities and statuses. Live runs, replays, `rank` and `evaluate` all use this."""

from typing import NamedTuple

import numpy as np

from ...common.errors import MicscoutError
from ...common.grid import block_end_s
from ...common.streams import LEVEL_BITS, LEVEL_MASK, LEVEL_STEP_DB, Fault
from ..network.aligner import Batch
from .estimators.base import Estimate, Timing, carry, origin_of
from .estimators.registry import Recipe
from .statuses import FaultTracker, demoted

STALE_S = 1.0
"""A microphone keeps its last utility for this long without frames."""
PAUSE_S = 0.6
"""Gaps between words shorter than this still count as talking."""
_SPEECH_OVER_FLOOR_DB = 9


class Ranking(NamedTuple):
    names: tuple[str, ...]
    frames: np.ndarray
    """Grid stamps, `(frames,)`."""
    utility: np.ndarray
    """`(frames, microphones)`; NaN for a microphone with no estimate."""
    faults: np.ndarray
    """`Fault` codes, `(frames, microphones)`."""
    active: np.ndarray
    """`(frames,)`: someone is talking."""


def _latest(values: np.ndarray, valid: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Each column's newest valid value at every frame, starting from `before`."""
    if valid.all():
        return values
    rows = np.maximum.accumulate(valid * np.arange(1, len(valid) + 1)[:, None])
    return np.take_along_axis(np.concatenate([before[None], values]), rows, axis=0)


class Ranker:
    """Its output depends on the batches alone, and not on how the frames are divided among them."""

    def __init__(self, recipe: Recipe, timing: Timing) -> None:
        self.recipe, self.stream = recipe, recipe.stream
        self._estimator = recipe.make(timing)
        self.microphones = self._estimator.microphones
        self._faults = FaultTracker(self.stream.frame_s)
        self._names: tuple[str, ...] = ()
        self._utility = np.zeros(0)
        self._heard_s = np.zeros(0)
        self._speech_s = -np.inf

    def count_problem(self, count: int) -> str | None:
        """Why the estimator cannot rank this many microphones, if it cannot."""
        needed = self.microphones
        if needed in (None, count):
            return None
        return (
            f"'{self.recipe.name}' is trained for exactly {needed} microphones, not {count}; 'scout' takes any number"
        )

    def _reindex(self, names: tuple[str, ...]) -> None:
        origin = origin_of(names, self._names)
        self._estimator.reindex(origin)
        self._faults.reindex(origin)
        self._utility = carry(self._utility, origin, fill=np.nan)
        self._heard_s = carry(self._heard_s, origin, fill=-np.inf)
        self._names = names

    def process(self, batch: Batch) -> Ranking:
        if problem := self.count_problem(len(batch.names)):
            raise MicscoutError(problem)
        if batch.names != self._names:
            self._reindex(batch.names)
        time_s = block_end_s(batch.frames)
        header = batch.data[..., 0] * batch.present
        reported = header >> LEVEL_BITS
        usable = batch.present & (reported != Fault.SILENT)
        estimate = self._estimate(self.stream.codec.decode(batch.data[..., 1:]), usable)
        faults = self._faults.update(time_s, reported, estimate.faults or {})

        speech = estimate.active
        if speech is None:
            speech = ((header & LEVEL_MASK) * LEVEL_STEP_DB >= _SPEECH_OVER_FLOOR_DB).any(axis=1)
        speech_s = np.maximum.accumulate(np.where(speech & usable.any(axis=1), time_s, self._speech_s))
        self._speech_s = speech_s[-1]
        active = time_s - speech_s < PAUSE_S

        fresh = usable & np.isfinite(estimate.utility)
        if estimate.active is not None and not active.all():
            # In a pause the ranking holds; only a microphone that has no utility yet gets one.
            first = fresh & (fresh.cumsum(axis=0) == 1) & np.isnan(self._utility)
            fresh = fresh & (active | np.isneginf(speech_s))[:, None] | first
        utility = _latest(estimate.utility, fresh, self._utility)
        heard_s = _latest(np.broadcast_to(time_s[:, None], utility.shape), batch.present, self._heard_s)
        self._utility, self._heard_s = utility[-1], heard_s[-1]
        utility = np.where(time_s[:, None] - heard_s < STALE_S, np.where(np.isnan(utility), 0, utility), np.nan)
        return Ranking(
            batch.names,
            batch.frames,
            demoted(utility, faults > 0) if faults.any() else utility,
            faults,
            active,
        )

    def _estimate(self, features: np.ndarray, usable: np.ndarray) -> Estimate:
        result = self._estimator.update(features, usable)
        estimate = result if isinstance(result, Estimate) else Estimate(result)
        if np.shape(estimate.utility) != usable.shape:
            raise MicscoutError(
                f"'{self.recipe.name}' gave utilities shaped {np.shape(estimate.utility)}, "
                f"not (frames, microphones) = {usable.shape}"
            )
        return estimate._replace(utility=np.asarray(estimate.utility, float))
