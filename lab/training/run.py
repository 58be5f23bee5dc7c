"""`micscout train`: from a plan to a model file and its learning curve."""

import hashlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import torch
from matplotlib.figure import Figure

from ...common.errors import MicscoutError
from ...common.files import make_folder, replacing
from ...common.models import Model, load_model, shipped_model
from ...scenarios.corpus import Corpus
from ..references import OwnRecordings
from ..workers import Progress, Workers
from .dataset import examples
from .examples import Example, paper_example, scout_example
from .loop import fit
from .paper_networks import HybridTask, MlTask
from .scenes import DURATION_S, PAPER_DURATION_S
from .scout_task import ScoutTask

Regime = Literal["sim", "tuned", "joint"]


@dataclass(frozen=True)
class Defaults:
    """What the shipped models were trained with."""

    task: type[ScoutTask | MlTask]
    scenes: int
    steps: int
    rate: float
    tuning_rate: float
    validation_share: float


_KINDS = {
    "scout": Defaults(ScoutTask, 12_000, 60_000, 3e-3, 5e-5, 0.025),
    "ml": Defaults(MlTask, 300, 1_600, 1e-3, 1e-3, 0.3),
    "hybrid": Defaults(HybridTask, 300, 3_000, 1e-3, 1e-3, 0.3),
}
_MEASURED_SHARE = 36 / 120  # as the paper's recordings are to its simulations
_TUNING_STEPS = 600


@dataclass(frozen=True)
class Plan:
    kind: str
    regime: Regime = "joint"
    scenes: int | None = None
    steps: int | None = None
    seed: int = 0


def _split(found: list[Example], share: float) -> tuple[list[Example], list[Example]]:
    if len(found) < 2:
        raise MicscoutError("training takes at least two scenes, or 30 s of recordings, so that one can validate")
    held = max(round(len(found) * share), 1)
    return found[held:], found[:held]


def _own_examples(own: OwnRecordings, plan: Plan) -> list[Example]:
    if plan.kind != "scout":
        return [paper_example(piece) for piece in own.pieces(PAPER_DURATION_S)]
    rng = np.random.default_rng(plan.seed)
    return [scout_example(piece, rng) for piece in own.pieces(DURATION_S)]


def train(
    plan: Plan,
    out: Path,
    corpus: Corpus,
    cache: Path,
    workers: Workers,
    progress: Progress,
    start: Path | None = None,
    own: OwnRecordings | None = None,
) -> list[dict[str, float]]:
    """Write the model to `out`, and its learning curve beside it. Running it again resumes it."""
    defaults = _KINDS[plan.kind]
    if out.suffix != ".npz":
        raise MicscoutError(f"{out} must end in .npz")
    make_folder(out.parent)
    if own is None and corpus.speech is None:
        raise MicscoutError("training needs real speech: pass --speech DIR, or --recordings to fine-tune")
    if any(folder is not None and folder.name == "test" for folder in (corpus.speech, corpus.noise)):
        raise MicscoutError("a folder named `test` is for reported figures, and is never trained on")
    tuning = plan.regime == "tuned" or own is not None
    initial = None
    if start is not None or tuning:
        name = "scout" if plan.kind == "scout" else f"{plan.kind}-{'joint' if own else 'sim'}"
        initial = shipped_model(name) if start is None else load_model(start)
        if initial is None or initial.kind != plan.kind:
            raise MicscoutError(f"{start or name} is no '{plan.kind}' model")

    scenes = plan.scenes or defaults.scenes
    if own is not None:
        parts = [_split(_own_examples(own, plan), 0.2)]
    else:
        measured = max(round(scenes * _MEASURED_SHARE), 2)
        wanted = {"sim": {"simulated": scenes}, "tuned": {"measured": measured}}
        wanted["joint"] = wanted["sim"] | wanted["tuned"]
        counts = {"varied": scenes} if plan.kind == "scout" else wanted[plan.regime]
        parts = [
            _split(examples(kind, count, plan.seed, corpus, cache, workers, progress), defaults.validation_share)
            for kind, count in counts.items()
        ]
    training, validation = ([example for part in parts for example in part[i]] for i in (0, 1))

    torch.set_num_threads(1)  # more gain little on a network this small, and change the rounding
    torch.manual_seed(plan.seed)
    task = defaults.task(training, validation, defaults.tuning_rate if tuning else defaults.rate)
    if initial is not None:
        task.start_from(initial)
    steps = plan.steps or (_TUNING_STEPS if tuning else defaults.steps)
    facts = asdict(plan) | {"scenes": len(training) + len(validation), "steps": steps}
    facts["started_from"] = initial and initial.hash
    identity = repr((facts, [float(example["coherence"].sum()) for example in training])).encode()
    checkpoint = make_folder(cache / "checkpoints") / f"{plan.kind}-{hashlib.sha256(identity).hexdigest()[:16]}.pt"
    curve = fit(task, steps, plan.seed, checkpoint, progress)
    Model(out.stem, plan.kind, task.weights(), facts | {"curve": curve}).save(out)
    _plot(curve, out.with_suffix(".png"))
    checkpoint.unlink()
    return curve


def _plot(curve: list[dict[str, float]], path: Path) -> None:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    steps = [point["step"] for point in curve]
    left.plot(steps, [point["loss"] for point in curve], color="#333333")
    left.set(xlabel="step", ylabel="training loss", yscale="log")
    for timing, colour in (("exact", "#0072b2"), ("loose", "#d55e00")):
        if timing in curve[0]:
            right.plot(steps, [point[timing] for point in curve], color=colour, label=f"{timing} timing")
    right.set(xlabel="step", ylabel="median PCC on validation scenes")
    right.legend(frameon=False)
    right.grid(alpha=0.3)
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=110)
