"""Makes and scores every mix of one trial, and sums trials up."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import soxr

from ...access_point.ranking.estimators.base import Timing
from ...access_point.ranking.estimators.registry import Recipe
from ...common.grid import SAMPLE_RATE
from ...mixing.channel_selection import DEFAULT_CHANNEL_COUNT
from ...offline.ranking.job import Job
from ...offline.ranking.pipeline import rank_array
from ...offline.reading.recording import Recording
from ...offline.writing.denoising import denoised
from ...offline.writing.mixdown import Mixdown
from ...scenarios.scene import Scene
from ...scenarios.simulate import Simulation
from ..metrics import dnsmos
from ..metrics.mix_scores import TurnScorer
from ..metrics.people_scores import has_meeteval
from ..metrics.recognition import Recogniser
from .people_trial import MIX, in_true_time, score_people
from .simple_mixes import following, gain_sharing, hindsight_switch, plain_sum

BEST_MICROPHONE, HINDSIGHT, DENOISED = "best microphone", "hindsight switch", f"{MIX} --denoise"
_LATEST_START_S = 0.5
_EVEN_DB = 4
"""Turns that were spoken this near to a trial's median level are within 8 dB of each other."""


class Mixes(NamedTuple):
    """Stands where an estimator does in a run."""

    recipe: Recipe
    drift_ppm: float
    """If it is not 0, `mix` gets each microphone as a recorder of its own, whose rate is off by up to this much."""


def recorders(audio: np.ndarray, scene: Scene | None, drift_ppm: float, seed: int) -> list[Recording]:
    """The first keeps the true time. The others also start a little late. Microphones are named by their numbers."""
    names = [str(i) for i in range(audio.shape[1])]
    if not drift_ppm:
        return [Recording.from_array(audio, SAMPLE_RATE, names)]
    owners = [m.recorder or i for i, m in enumerate(scene.microphone)] if scene else list(range(len(names)))
    rng, made = np.random.default_rng([seed, 4]), list[Recording]()
    for owner in dict.fromkeys(owners):
        signals = audio[:, (channels := [i for i, own in enumerate(owners) if own == owner])]
        if made:
            late, rate = rng.integers(round(_LATEST_START_S * SAMPLE_RATE)), 1e6 + rng.uniform(-drift_ppm, drift_ppm)
            signals = soxr.resample(np.nan_to_num(signals[late:]), 1e6, rate)
        made.append(Recording.from_array(signals, SAMPLE_RATE, [names[i] for i in channels]))
    return made


def score_mixes(
    audio: np.ndarray,
    simulation: Simulation,
    voices: Sequence[np.ndarray],
    mixes: Mixes,
    timing: Timing,
    scene: Scene | None,
    recogniser: Recogniser | None,
) -> dict[str, Any]:
    """Under "mixes" the scores of each mix's turns, and under "people" those of `separate` if several people talk.

    `voices` has each talker's dry speech.
    """
    scorer = TurnScorer(voices, simulation.talking)
    best = max(audio.T, key=lambda signal: _mean(scorer(signal)["alone"]) or 0)
    made = {
        BEST_MICROPHONE: best,
        HINDSIGHT: hindsight_switch(audio, simulation),
        "plain sum": plain_sum(audio),
        "gain sharing": gain_sharing(audio),
        "rank --mix": following(audio, rank_array(audio, mixes.recipe, timing))[0],
    }
    recordings = recorders(audio, scene, mixes.drift_ppm, scene.seed if scene else 0)
    job = Job(recordings, mixes.recipe, None, "loose" if mixes.drift_ppm else timing)
    rankings = list(job.of_related())
    for combine in (1, DEFAULT_CHANNEL_COUNT):
        mixdown = Mixdown(job.related, rankings, SAMPLE_RATE, combine)
        mixdown.tell_people_apart()
        late_s = mixdown.origin_s + job.start_s
        made[f"mix --combine {combine}"] = in_true_time(np.concatenate(list(mixdown.blocks())), late_s, len(audio))
    if is_denoised := recogniser is not None and scores_denoising():
        made[DENOISED] = np.concatenate(list(denoised([made[MIX]], SAMPLE_RATE, len(audio))))
    spoken_db = np.array(scorer(simulation.dry)["level_db"])
    even = np.abs(spoken_db - np.median(spoken_db)) <= _EVEN_DB if len(spoken_db) else []
    scores: dict[str, Any] = {}
    for name, mix in made.items():
        whole = np.pad(mix, (0, max(len(audio) - len(mix), 0)))
        scores[name] = scorer(whole) | {
            "words": recogniser([whole] * len(recogniser.utterances)) if recogniser else None
        }
        scores[name]["even_db"] = np.compress(even, scores[name]["level_db"]).tolist()
        scores[name]["dnsmos"] = (
            dnsmos.overall(whole) if is_denoised and name in (BEST_MICROPHONE, MIX, DENOISED) else None
        )
    if simulation.talking.any(axis=0).sum() < 2:
        return {"mixes": scores}
    whisper = recogniser.whisper if recogniser and has_meeteval() else None
    return {"mixes": scores, "people": score_people(mixdown, late_s, made[MIX], simulation, voices, whisper)}


def scores_denoising() -> bool:
    return dnsmos.is_installed() and find_spec("pyrnnoise") is not None


def _mean(values: Sequence[float]) -> float | None:
    return float(np.mean(values)) if len(values) else None


def word_error_rate(counts: Sequence[Sequence[int] | None]) -> float | None:
    """From each trial's errors and words."""
    errors, words = np.sum([(0, 0), *filter(None, counts)], axis=0).tolist()
    return errors / words if words else None


def summed_up(trials: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """A row for each mix. Its gains compare the means of a trial's turns, where they are alone."""
    trials = [trial["mixes"] for trial in trials if trial]
    rows = []
    for name in trials[0] if trials else ():
        own = [trial[name] for trial in trials]
        spreads = [float(np.ptp(scores["level_db"])) for scores in own if scores["level_db"]]
        row = {"mix": name, "trials": len(trials), "word_errors": word_error_rate([scores["words"] for scores in own])}
        row["dnsmos"] = _mean([scores["dnsmos"] for scores in own if scores["dnsmos"]])
        row |= {f"estoi_{key}": _mean([v for scores in own for v in scores[key]]) for key in ("alone", "overlapped")}
        row |= {
            "spread_db": float(np.median(spreads)) if spreads else None,
            "worst_spread_db": max(spreads, default=None),
        }
        evens = (float(np.ptp(scores["even_db"])) for scores in own if scores["even_db"])
        row["worst_even_spread_db"] = max(evens, default=None)
        for key, other in (("best", BEST_MICROPHONE), ("hindsight", HINDSIGHT)):
            gains = [float(np.mean(t[name]["alone"]) - np.mean(t[other]["alone"])) for t in trials if t[name]["alone"]]
            row |= {f"over_{key}": _mean(gains), f"least_over_{key}": min(gains, default=None)}
        rows.append(
            row | {"turns": [{key: scores[key] for key in ("alone", "overlapped", "level_db")} for scores in own]}
        )
    return rows
