"""`micscout evaluate`: every estimator on every trial, resumable, summed up into one table of results."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ...access_point.ranking.estimators.registry import Recipe, find_recipe
from ...common.audio_io.files import make_folder, replacing
from ...common.errors import MicscoutError
from ...common.extras import require
from ...common.grid import RAW_BITS_PER_SECOND
from ...common.nn.models import Model, load_model
from ...offline.writing.recogniser import check_model_folder
from ...scenarios.corpus import Corpus, Material
from ...scenarios.protocols import SPLIT_SUITES, Protocol, scored_scenes
from ...scenarios.scene import Scene
from ...scenarios.scene_file import load_scene
from ...scenarios.simulate import Simulation
from ...scenarios.suites import SUITES, suite_scenes
from ..datasets.cache import trial_key
from ..datasets.references import OwnRecordings
from ..machine import hardware
from ..metrics.people_scores import has_meeteval
from ..workers import Progress, Workers
from .baselines import BASELINES
from .mix_trial import Mixes, scores_denoising, summed_up, word_error_rate
from .people_trial import summed_up_people
from .trial import Condition, Run, TrialJob, run_trial

RESULTS_VERSION = 1
USUAL_ESTIMATORS = (
    "scout", "envelope-variance", "loudest", "model-kf", "model-smooth", "hybrid", "ml", *BASELINES,
)  # fmt: skip
RECORDINGS = "recordings"
_MIXES = ""
"""Stands for the mixes among the names of the estimators."""
_PIECE_S = 28.0
_SCORES_VERSION = 5
"""Part of the key of a finished trial: raise it when a trial gains a score."""
_MEANS = (
    "hit", "hit_snr", "kept", "false_alarms",
    "estoi_chosen", "estoi_best", "estoi_best_fixed", "estoi_random", "estoi_mix",
)  # fmt: skip


@dataclass(frozen=True)
class Study:
    suites: Sequence[str]
    """Names of suites, or scene files."""
    estimators: Sequence[str]
    conditions: Sequence[Condition]
    corpus: Corpus
    model: Path | None = None
    trials: int | None = None
    seed: int = 0
    own: OwnRecordings | None = None
    mixes: bool = False
    """Whether to score mixes too. They are made with the first of the estimators."""
    drift_ppm: float = 0.0
    asr: Path | None = None
    protocol: Protocol = "unseen"


def possible_suites(corpus: Corpus, protocol: Protocol = "unseen") -> list[str]:
    """Those that the protocol, the folders and the packages at hand allow."""
    offered = SPLIT_SUITES if protocol == "paper" else SUITES
    names = [name for name in offered if all(getattr(corpus, folder) for folder in SUITES[name].needs)]
    return [name for name in names if name != "phones" or find_spec("webrtc_noise_gain")]


def _method(name: str) -> Recipe | str:
    if name.endswith(".npz"):
        return find_recipe(load_model(Path(name)).kind, Path(name))
    return name if name in BASELINES else find_recipe(name)


def _methods(study: Study) -> dict[str, Recipe | str | Mixes]:
    """A model file goes to the estimators that run its kind, and to the user's own."""
    methods: dict[str, Recipe | str | Mixes] = {name: _method(name) for name in study.estimators}
    if study.model is not None:
        kind = load_model(study.model).kind
        takers = [
            n
            for n, m in methods.items()
            if isinstance(m, Recipe) and m.name == n and (":" in n or (m.model and m.model.kind == kind))
        ]
        if not takers:
            raise MicscoutError(f"{study.model} is a '{kind}' model, and none of the estimators runs one")
        methods |= {name: find_recipe(name, study.model) for name in takers}
    if study.mixes and (first := next((m for m in methods.values() if isinstance(m, Recipe)), None)):
        methods[_MIXES] = Mixes(first, study.drift_ppm)
    return methods


def _check_protocol(study: Study, model: Model) -> None:
    """A model that was trained under the paper's protocol belongs to the layouts of one seed, and knows most trials."""
    if model.training.get("protocol") != "paper":
        return
    seed = model.training.get("seed")
    if study.protocol == "paper" and seed != study.seed:
        raise MicscoutError(f"the model '{model.name}' was trained in the layouts of another seed: pass --seed {seed}")
    seen = [name for name in study.suites if name == "obstructed" or (name == "paper" and seed == study.seed)]
    if study.protocol != "paper" and seen:
        raise MicscoutError(
            f"the model '{model.name}' was trained under the paper's protocol, which takes its trials from the suite "
            f"'{seen[0]}': pass --protocol paper to score only the others"
        )


def _scenes(study: Study, name: str) -> list[Scene]:
    if study.protocol == "paper":
        return scored_scenes(name, study.corpus, study.seed, study.trials)
    if name not in SUITES and Path(name).suffix:
        return [load_scene(Path(name))]
    return suite_scenes(name, study.corpus, study.seed, study.trials)


def _fingerprint(method: Recipe | str | Mixes) -> str:
    if isinstance(method, Mixes):
        return repr((_fingerprint(method.recipe), method.drift_ppm, scores_denoising(), has_meeteval()))
    return method if isinstance(method, str) else repr((method.name, method.model and method.model.hash, method.source))


def evaluate(study: Study, out: Path, workers: Workers, cache: Path | None, progress: Progress) -> dict[str, Any]:
    """Scores of finished trials are kept in `out/trials`, and are not computed again."""
    methods, recogniser = _methods(study), None
    if study.asr is not None:
        check_model_folder(study.asr)
        require("faster_whisper", "asr")
        with (study.asr / "model.bin").open("rb") as weights:
            recogniser = hashlib.file_digest(weights, "sha256").hexdigest()[:16]
    for method in methods.values():
        if isinstance(method, Recipe) and method.model is not None:
            _check_protocol(study, method.model)
    suites: dict[str, Sequence[Scene | Simulation]] = {name: _scenes(study, name) for name in study.suites}
    for name, trials in suites.items():
        if isinstance(first := trials[0], Scene):
            for scene in trials[:2]:  # a missing folder is reported now, not after the suites before it
                assert isinstance(scene, Scene)
                study.corpus.material(scene)
            if len(first.names) < 2:
                raise MicscoutError(f"{name} has one microphone, and a correlation takes two")
    if study.own is not None:
        suites[RECORDINGS] = study.own.pieces(_PIECE_S)
    store = make_folder(out / "trials")
    keys: dict[tuple[str, Condition, str], list[str]] = {}
    total, done = sum(map(len, suites.values())), 0

    def jobs() -> Iterator[TrialJob]:
        nonlocal done
        for suite, trials in suites.items():
            for trial in trials:
                scene = trial if isinstance(trial, Scene) else None
                source: Material | Simulation = study.corpus.material(trial) if isinstance(trial, Scene) else trial
                if isinstance(source, Material):
                    assert scene is not None
                    identity = trial_key(scene, source)
                else:
                    identity = hashlib.sha256(source.coherence.tobytes()).hexdigest()
                runs = []
                for condition, name in product(study.conditions, methods):
                    how = (tuple(condition), _fingerprint(methods[name]), recogniser)
                    text = repr((version("micscout"), _SCORES_VERSION, identity, *how))
                    key = hashlib.sha256(text.encode()).hexdigest()[:24]
                    keys.setdefault((suite, condition, name), []).append(key)
                    if not (store / f"{key}.json").exists():
                        runs.append(Run(key, methods[name], condition))
                if runs:
                    yield TrialJob(scene, source, runs, cache, study.asr)
                else:
                    done += 1
                progress("trials", done, total)

    for results in workers.map(run_trial, jobs()):
        for key, scores in results.items():
            with replacing(store / f"{key}.json") as file:
                file.write(json.dumps(scores).encode())
        done += 1
        progress("trials", done, total)

    rows, mixes, people = [], [], []
    for (suite, condition, name), found in keys.items():
        method, scored = methods[name], [json.loads((store / f"{key}.json").read_bytes()) for key in found]
        if isinstance(method, Mixes):
            about = {"suite": suite, "estimator": method.recipe.name, "drift_ppm": method.drift_ppm}
            mixes += [about | condition._asdict() | scores for scores in summed_up(scored)]
            conversations = [trial["people"] for trial in scored if "people" in trial]
            people += [about | condition._asdict() | scores for scores in summed_up_people(conversations)]
            continue
        row = {"suite": suite, "estimator": name, **condition._asdict()}
        row["bits_per_second"] = RAW_BITS_PER_SECOND if isinstance(method, str) else method.stream.bits_per_second
        row["model"] = None if isinstance(method, str) or method.model is None else method.model.hash
        variants = SUITES[suite].variants if suite in SUITES else ()
        row["variants"] = {variant: _pooled(scored[i :: len(variants)]) for i, variant in enumerate(variants)}
        rows.append(row | _summary(scored))
    return {
        "version": RESULTS_VERSION,
        "micscout": version("micscout"),
        "hardware": hardware(),
        "seed": study.seed,
        "protocol": study.protocol,
        "speech": "synthetic" if study.corpus.speech is None and study.suites else "recorded",
        "walks_s": {name: t[0].walks() if isinstance(t[0], Scene) else [] for name, t in suites.items()},
        "recogniser": recogniser,
        "results": rows,
        "mixes": mixes,
        "people": people,
    }


def _pooled(trials: list[dict[str, Any]]) -> dict[str, float | None]:
    """The scores that pool frames or overlaps over all trials. Empty if none of them was scored."""
    trials = [trial for trial in trials if trial]
    pcc = np.concatenate([[], *(np.delete(trial["pcc"], trial["unscored"]) for trial in trials)])
    if not len(pcc):
        return {}
    median, lower = np.quantile(pcc, [0.5, 0.25]).tolist()
    pooled = {"median_pcc": median, "lower_quartile_pcc": lower, "reversed": float((pcc < 0).mean())}
    for key in trials[0]["counts"]:
        met, possible = np.sum([trial["counts"][key] for trial in trials], axis=0).tolist()
        pooled[key] = met / possible if possible else None
    return pooled


def _summary(trials: list[dict[str, Any]]) -> dict[str, Any]:
    skipped, trials = sum(not trial for trial in trials), [trial for trial in trials if trial]
    summary: dict[str, Any] = {"trials": len(trials), "skipped": skipped}
    if not trials:
        return summary
    summary |= _pooled(trials)
    for key in _MEANS:
        values = [trial[key] for trial in trials if trial.get(key) is not None]
        summary[key] = float(np.mean(values)) if values else None
    summary["word_errors"] = word_error_rate([trial["words"] for trial in trials])
    recoveries = [time_s for trial in trials for time_s in trial["recovery_s"]]
    summary["changes"] = len(recoveries)
    summary["recovery_s"] = float(np.median(recoveries)) if recoveries else None
    still_s = sum(trial.get("still_s", 0) for trial in trials)
    summary["switches_per_minute"] = 60 * sum(t.get("still_switches", 0) for t in trials) / still_s if still_s else None
    summary["faults"] = {
        kind: {
            key: float(np.mean([t[key] for t in trials if t.get("fault") == kind])) for key in ("broken_first", "named")
        }
        for kind in dict.fromkeys(trial["fault"] for trial in trials if "fault" in trial)
    }
    summary["pcc_quartiles"] = (
        np.quantile([trial["pcc"] for trial in trials], [0.25, 0.5, 0.75], axis=0).round(3).tolist()
    )
    return summary
