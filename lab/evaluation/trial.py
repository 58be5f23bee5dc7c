"""Scores estimators on one trial. A job carries all that it needs, so it can run on any machine."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...access_point.ranking.estimators.base import Timing
from ...access_point.ranking.estimators.registry import Recipe
from ...access_point.ranking.ranker import Ranker, Ranking
from ...access_point.ranking.spans import SpanRanker
from ...common.grid import BLOCK_S, HOP, HOP_S, SAMPLE_RATE, block_end_s
from ...common.protocol.streams import Fault
from ...offline.ranking.pipeline import rank_array
from ...scenarios.corpus import Material
from ...scenarios.scene import Scene
from ...scenarios.scores import (
    SETTLING_FRAMES,
    causal,
    conversation_counts,
    leaders,
    score_frames,
    scored_frames,
    true_turns,
    turn_counts,
)
from ...scenarios.simulate import Simulation, delayed
from ..datasets.cache import cached_simulation
from ..metrics.intelligibility import Estoi
from ..metrics.recognition import Recogniser
from .baselines import BASELINES, Oracle
from .mix_trial import Mixes, score_mixes
from .simple_mixes import following

GIVE_UP_S = 5.0
_SECOND = round(1 / HOP_S)


class Condition(NamedTuple):
    timing: Timing
    delay_ms: float
    """Each microphone gets an unknown delay, evenly drawn from plus or minus this."""

    def __str__(self) -> str:
        return f"{self.timing} timing" + (f", ±{self.delay_ms:g} ms" if self.delay_ms else "")


class Run(NamedTuple):
    key: str
    method: Recipe | str | Mixes
    """An estimator, the name of a baseline, or the mixes."""
    condition: Condition


@dataclass(frozen=True)
class TrialJob:
    scene: Scene | None
    """None for a piece of a user's recordings."""
    source: Material | Simulation
    runs: list[Run]
    cache: Path | None
    asr: Path | None = None
    """The folder of a recogniser, if word errors are wanted."""


def run_trial(job: TrialJob) -> dict[str, dict[str, Any]]:
    """For each run's key, its scores; none where the estimator cannot take this many microphones."""
    scene, simulation = job.scene, job.source
    voices = simulation.speech if isinstance(simulation, Material) else [simulation.dry]
    if isinstance(simulation, Material):
        assert scene is not None
        simulation = cached_simulation(scene, simulation, job.cache)
    recogniser, seed = Recogniser(job.asr, simulation.dry) if job.asr else None, scene.seed if scene else 0
    scorer, count = _Scorer(scene, simulation, recogniser), simulation.audio.shape[1]
    draws = np.random.default_rng([seed, 3]).uniform(-1, 1, count)
    steady_ms = np.array([m.delay_ms for m in scene.microphone] if scene else 0)
    positions_m = np.array([m.position_m for m in scene.microphone]) if scene and scene.room.size_m else None
    results: dict[str, dict[str, Any]] = {}
    for condition in dict.fromkeys(run.condition for run in job.runs):
        audio, oracle = delayed(simulation.audio, steady_ms + draws * condition.delay_ms), None
        for key, method, _ in (run for run in job.runs if run.condition == condition):
            if isinstance(method, str):
                oracle = oracle or Oracle(audio, positions_m)
                results[key] = scorer(BASELINES[method](oracle), audio)
            elif Ranker(method.recipe if isinstance(method, Mixes) else method, condition.timing).count_problem(count):
                results[key] = {}
            elif isinstance(method, Mixes):
                results[key] = score_mixes(audio, simulation, voices, method, condition.timing, scene, recogniser)
            else:
                results[key] = scorer(rank_array(audio, method, condition.timing), audio)
    return results


class _Scorer:
    def __init__(self, scene: Scene | None, simulation: Simulation, recogniser: Recogniser | None) -> None:
        self._scene, self._truth, self._recogniser = scene, simulation, recogniser
        self._scored = scored_frames(scene, len(simulation.coherence))
        self._estoi = Estoi(simulation.dry)
        self._heard = self._estoi.time_s >= SETTLING_FRAMES * HOP_S
        self._segments = np.stack([self._estoi(signal) for signal in simulation.audio.T], axis=1)[self._heard]
        self._segment_frames = (self._estoi.time_s[self._heard] / HOP_S - 1).astype(int)
        self._changes_s = [*scene.walks(), *((time_s, time_s) for time_s in scene.turns())] if scene else []
        self._turns = true_turns(scene, simulation.quality, simulation.talking) if scene else []

    def __call__(self, ranking: Ranking, audio: np.ndarray) -> dict[str, Any]:
        coherence, snr_db = self._truth.coherence, self._truth.snr_db
        utility = causal(ranking.frames, ranking.utility, len(coherence))
        top, scores = leaders(utility), score_frames(utility, coherence)
        scored, listed = self._scored, causal(ranking.frames, ranking.talkers, len(coherence)) > 0
        faults = ranking.faults[ranking.frames >= SETTLING_FRAMES]
        broken = [i for i, m in enumerate(self._scene.microphone if self._scene else ()) if m.fault]
        result = {
            "pcc": scores.pcc.round(5).tolist(),
            "unscored": np.flatnonzero(~scored).tolist(),
            "counts": conversation_counts(top, listed, self._truth.quality, self._truth.talking)
            | turn_counts(self._turns, self._chosen_for_turns(ranking)),
            "hit": float(scores.hit[scored].mean()),
            "hit_snr": None if np.isnan(snr_db).any() else float((top == snr_db.argmax(axis=1))[scored].mean()),
            "kept": float(scores.kept[scored].mean()),
            "recovery_s": self._recoveries(top),
            "false_alarms": float(
                (np.delete(faults, broken, axis=1) > 0).sum() / max(faults[:, len(broken) :].size, 1)
            ),
            "words": self._words(utility, audio),
            **self._listening(ranking, audio, top),
        }
        if self._scene and len(broken) == 1 and (fault := self._scene.microphone[broken[0]].fault):
            first = max(SETTLING_FRAMES, int(fault.start_s / HOP_S))
            if first < len(top):
                named = Fault[{"dead": "SILENT", "nan": "INVALID"}.get(fault.kind, fault.kind.upper())]
                result["fault"] = fault.kind
                result["broken_first"] = float((top[first:] == broken[0]).mean())
                result["named"] = float((ranking.faults[ranking.frames >= first - 4, broken[0]] == named).mean())
        return result

    def _chosen_for_turns(self, ranking: Ranking) -> list[int | None]:
        """What `rank --segments` puts first, given the true turns with a label for each talker."""
        spans = [(turn.start_s, turn.end_s, str(turn.talker)) for turn in self._turns]
        ranker = SpanRanker(ranking.names, spans, float(np.diff(ranking.frames[:2]).sum()) * HOP_S)
        ranker.add(block_end_s(ranking.frames), ranking)
        return [ranking.names.index(span.microphones[0][0]) if span.microphones else None for span in ranker.rankings()]

    def _words(self, utility: np.ndarray, audio: np.ndarray) -> list[int] | None:
        """With each utterance taken from the microphone whose mean utility in it is highest."""
        if self._recogniser is None:
            return None
        blocks = (slice(utterance.start // HOP, utterance.stop // HOP) for utterance in self._recogniser.utterances)
        return self._recogniser([audio[:, np.nan_to_num(utility[own]).sum(axis=0).argmax()] for own in blocks])

    def _recoveries(self, top: np.ndarray) -> list[float]:
        """For each walk or turn that changes the best microphone: how long after its end the new one leads."""
        coherence, found = self._truth.coherence, []
        for start_s, end_s in self._changes_s:
            start, end = (round((time_s - BLOCK_S) / HOP_S) for time_s in (start_s, end_s))
            # The truth is an average over two seconds, so it is clear of a walk a second to either side.
            if start >= _SECOND and end + _SECOND < len(top):
                new = coherence[end + _SECOND].argmax()
                if new != coherence[start - _SECOND].argmax():
                    leading = np.flatnonzero(top[end:] == new)
                    found.append(min(float(leading[0]) * HOP_S, GIVE_UP_S) if len(leading) else GIVE_UP_S)
        return found

    def _listening(self, ranking: Ranking, audio: np.ndarray, top: np.ndarray) -> dict[str, Any]:
        if not len(self._segments):
            return {}
        mix, switches = following(audio, ranking)
        still = np.arange(len(top) + 2) >= SETTLING_FRAMES
        for start_s, end_s in self._changes_s:
            still[max(round(start_s / HOP_S) - _SECOND, 0) : round(end_s / HOP_S) + _SECOND] = False
        rows, frames = np.arange(len(self._segments)), np.minimum(self._segment_frames, len(top) - 1)
        return {
            "estoi_chosen": float(self._segments[rows, top[frames]].mean()),
            "estoi_best": float(self._segments[rows, self._truth.coherence[frames].argmax(axis=1)].mean()),
            "estoi_best_fixed": float(self._segments.mean(axis=0).max()),
            "estoi_random": float(self._segments.mean()),
            "estoi_mix": float(self._estoi(mix)[self._heard].mean()),
            "still_switches": int(still[switches].sum()),
            "still_s": float(still.sum() * HOP / SAMPLE_RATE),
        }
