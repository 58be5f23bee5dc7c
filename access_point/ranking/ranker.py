"""From aligned frames to utilities and statuses. Live runs, replays, `rank` and `evaluate` all use this."""

import logging
from typing import NamedTuple

import numpy as np

from ...common.errors import MicscoutError
from ...common.grid import block_end_s
from ...common.protocol.streams import LEVEL_BITS, LEVEL_MASK, LEVEL_STEP_DB, Fault
from ..network.aligner import Batch
from .estimators.base import Estimate, Timing, carry, origin_of
from .estimators.registry import Recipe
from .statuses import FaultTracker, SilenceJudge, demoted
from .talkers import talkers_of

log = logging.getLogger(__name__)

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
    talkers: np.ndarray
    """`(frames, microphones)`: it is the best microphone for one of the people who talk."""

    @classmethod
    def plain(cls, names: tuple[str, ...], frames: np.ndarray, utility: np.ndarray, active: np.ndarray) -> "Ranking":
        """Of microphones without faults, and one talker."""
        faults = np.zeros(utility.shape, np.uint8)
        return cls(names, frames, utility, faults, active, talkers_of(utility, faults > 0, active))

    def talker_names(self) -> list[list[str]]:
        """For each frame, the microphones in `talkers`, the best first."""
        return [
            [self.names[i] for i in sorted(np.flatnonzero(named).tolist(), key=lambda i: -utility[i])]
            for named, utility in zip(self.talkers, self.utility, strict=True)
        ]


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
        self._silence = SilenceJudge(self.stream.frame_s)
        self._names: tuple[str, ...] = ()
        self._utility = np.zeros(0)
        self._heard_s = np.zeros(0)
        self._speech_s = -np.inf
        self._warned = False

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
        self._silence.reindex(origin)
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
        sounding = batch.present & (reported != Fault.SILENT)
        usable = batch.present if self.stream.keeps_silence else sounding
        estimate = self._estimate(self.stream.codec.decode(batch.data[..., 1:]), usable)

        speech = estimate.active
        if speech is None:
            speech = ((header & LEVEL_MASK) * LEVEL_STEP_DB >= _SPEECH_OVER_FLOOR_DB).any(axis=1)
        speech = speech & sounding.any(axis=1)
        speech_s = np.maximum.accumulate(np.where(speech, time_s, self._speech_s))
        self._speech_s = speech_s[-1]
        active = time_s - speech_s < PAUSE_S
        faults = self._statuses(time_s, reported, estimate.faults or {}, batch.present, speech, speech_s)

        fresh = usable & np.isfinite(estimate.utility)
        if (unanswered := usable & ~fresh).any():
            self._warn_once(estimate.utility[unanswered][0])
            faults = np.where(unanswered, np.uint8(Fault.INVALID), faults)
        if estimate.active is not None and not active.all():
            # In a pause the ranking holds; only a microphone that has no utility yet gets one.
            first = fresh & (fresh.cumsum(axis=0) == 1) & np.isnan(self._utility)
            fresh = fresh & (active | np.isneginf(speech_s))[:, None] | first
        utility = _latest(estimate.utility, fresh, self._utility)
        heard_s = _latest(np.broadcast_to(time_s[:, None], utility.shape), batch.present, self._heard_s)
        self._utility, self._heard_s = utility[-1], heard_s[-1]
        utility = np.where(time_s[:, None] - heard_s < STALE_S, np.where(np.isnan(utility), 0, utility), np.nan)
        broken = faults > 0
        utility = demoted(utility, broken) if broken.any() else utility
        talkers = talkers_of(utility, broken, active, estimate.another_talker)
        return Ranking(batch.names, batch.frames, utility, faults, active, talkers)

    def _statuses(
        self,
        time_s: np.ndarray,
        reported: np.ndarray,
        found: dict[Fault, np.ndarray],
        present: np.ndarray,
        speech: np.ndarray,
        speech_s: np.ndarray,
    ) -> np.ndarray:
        """`Fault` codes, from what the nodes report and what the estimator found. `speech_s` is the last speech."""
        found = dict(found)
        if self.stream.finds_hum:
            # The node knows that the lines are those of the mains, and the estimator that they rival the speech.
            found[Fault.HUM] = (reported == Fault.HUM) & found.get(Fault.HUM, True) & speech[:, None]
            reported = reported * (reported != Fault.HUM)
        if not self.stream.keeps_silence:
            return self._faults.update(time_s, reported, found)
        constant = reported == Fault.SILENT
        deaf = found.pop(Fault.SILENT, False) & np.isfinite(speech_s)[:, None]  # nobody can be missed before they talk
        silent = self._silence.update(constant | deaf, present, speech)
        return np.maximum(self._faults.update(time_s, reported * ~constant, found), silent * np.uint8(Fault.SILENT))

    def _estimate(self, features: np.ndarray, usable: np.ndarray) -> Estimate:
        result = self._estimator.update(features, usable)
        estimate = result if isinstance(result, Estimate) else Estimate(result)
        if np.shape(estimate.utility) != usable.shape:
            raise MicscoutError(
                f"'{self.recipe.name}' gave utilities shaped {np.shape(estimate.utility)}, "
                f"not (frames, microphones) = {usable.shape}"
            )
        return estimate._replace(utility=np.asarray(estimate.utility, float))

    def _warn_once(self, value: float) -> None:
        if not self._warned:
            self._warned = True
            log.warning(
                "'%s' gave %s as a utility; a microphone is 'invalid' while it gets no finite one",
                self.recipe.name,
                value,
            )
