"""`micscout train`: from a plan to a model file and its learning curve."""

import hashlib
from dataclasses import asdict
from pathlib import Path

import numpy as np
import torch
from matplotlib.figure import Figure

from ...access_point.ranking.estimators.registry import find_recipe
from ...common.audio_io.files import check_output, make_folder, replacing
from ...common.errors import MicscoutError
from ...common.nn.models import NEWEST_INPUTS, Model, load_model
from ...scenarios.corpus import Corpus
from ...scenarios.protocols import SPLIT_SUITES
from ..datasets.references import OwnRecordings
from ..workers import Progress, Workers
from .dataset import examples
from .examples import Example, paper_example, scout_example
from .held_out import refuse_test_data
from .loop import fit
from .paper_networks import Estimator
from .paper_tasks import HybridTask, MlTask
from .plans import TUNING_STEPS, Plan
from .scenes import DURATION_S, PAPER_DURATION_S
from .scout_task import ScoutTask
from .tying import tie_microphones

_TASKS: dict[str, type[ScoutTask | MlTask]] = {"scout": ScoutTask, "ml": MlTask, "hybrid": HybridTask}
_MOST_FOR_VALIDATION = 300


def _split(found: list[Example], share: float, kind: str = "") -> tuple[list[Example], list[Example]]:
    """Those for training and those for validation. A suite of the paper's protocol has a split of its own."""
    held = min(max(round(len(found) * share), 1), _MOST_FOR_VALIDATION)
    validates = SPLIT_SUITES.get(kind, lambda index: index < held)
    training, validation = ([e for i, e in enumerate(found) if validates(i) == wanted] for wanted in (False, True))
    if not training or not validation:
        least = "three scenes" if kind in SPLIT_SUITES else "two scenes, or 30 s of recordings"
        raise MicscoutError(f"training takes at least {least}, so that one can validate")
    return training, validation


def _own_examples(own: OwnRecordings, plan: Plan, version: int) -> list[Example]:
    if plan.kind != "scout":
        return [paper_example(piece) for piece in own.pieces(PAPER_DURATION_S)]
    rng = np.random.default_rng(plan.seed)
    return [scout_example(piece, version, rng) for piece in own.pieces(DURATION_S)]


def _first_weights(plan: Plan, start: Path | None, tuning: bool, on_recordings: bool) -> Model | None:
    if start is not None:
        model = load_model(start)
        if model.kind != plan.kind:
            raise MicscoutError(f"{start} is no '{plan.kind}' model")
        return model
    if plan.kind == "scout":
        return find_recipe("scout" if tuning else "scout-1").model
    if tuning and plan.protocol == "paper":
        raise MicscoutError("under the paper's protocol, name the `sim` model to be tuned with --from")
    return find_recipe(plan.kind if on_recordings else f"{plan.kind}-sim").model if tuning else None


def _set_up(task: MlTask, plan: Plan) -> None:
    task.objective, task.shuffles = plan.loss or "mse", plan.protocol == "unseen"
    if plan.regime == "varied":
        task.anneals = task.orthogonalises = True
        estimator = task.network.ap
        assert isinstance(estimator, Estimator)
        tie_microphones(estimator, estimator.memory.hidden_size)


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
    plan = plan.settled(on_recordings=own is not None)
    defaults = plan.defaults
    if out.suffix != ".npz":
        raise MicscoutError(f"{out} must end in .npz")
    make_folder(out.parent)
    check_output(out, role=None)
    if own is None and corpus.speech is None:
        raise MicscoutError("training needs real speech: pass --speech DIR, or --recordings to fine-tune")
    refuse_test_data(corpus)
    tuning = plan.regime == "tuned" or own is not None
    initial = _first_weights(plan, start, tuning, own is not None)
    # A user's model keeps its inputs. Only the shipped recipe grows the first `scout` into the newest.
    version = initial.inputs if initial is not None and (start or tuning) else NEWEST_INPUTS.get(plan.kind, 1)

    if own is not None:
        parts = [_split(_own_examples(own, plan, version), 0.2)]
    else:
        parts = [
            _split(examples(kind, count, plan.seed, corpus, cache, workers, progress), defaults.validation_share, kind)
            for kind, count in plan.scene_counts(version).items()
        ]
    training, validation = ([example for part in parts for example in part[i]] for i in (0, 1))

    torch.set_num_threads(1)  # more gain little on a network this small, and change the rounding
    torch.manual_seed(plan.seed)
    task = _TASKS[plan.kind](training, validation, defaults.tuning_rate if tuning else defaults.rate)
    if initial is not None:
        task.start_from(initial)
    if isinstance(task, MlTask):
        _set_up(task, plan)
    elif not tuning and (teacher := find_recipe("scout-1").model):
        task.learn_also_from(teacher)
        task.orthogonalises = True
    steps = plan.steps or (TUNING_STEPS if tuning else defaults.steps)
    facts = asdict(plan) | {"scenes": len(training) + len(validation), "steps": steps}
    facts["started_from"] = initial and initial.hash
    identity = repr((facts, [float(example["coherence"].sum()) for example in training])).encode()
    checkpoint = make_folder(cache / "checkpoints") / f"{plan.kind}-{hashlib.sha256(identity).hexdigest()[:16]}.pt"
    curve = fit(task, steps, plan.seed, checkpoint, progress)
    Model(out.stem, plan.kind, task.weights(), facts | {"curve": curve}, task.inputs).save(out)
    _plot(curve, out.with_suffix(".png"))
    checkpoint.unlink()
    return curve


def _plot(curve: list[dict[str, float]], path: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    steps = [point["step"] for point in curve]
    left.plot(steps, [point["loss"] for point in curve], color="#333333")
    left.set(xlabel="step", ylabel="training loss", yscale="log")
    for key, colour, label in (
        ("exact", "#0072b2", "median PCC, exact timing"),
        ("loose", "#d55e00", "median PCC, loose timing"),
        ("processed", "#009e73", "median PCC, through devices"),
        ("follows", "#cc79a7", "follows a conversation"),
    ):
        if key in curve[0]:
            right.plot(steps, [point[key] for point in curve], color=colour, label=label)
    right.set(xlabel="step", ylabel="on validation scenes")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    right.grid(alpha=0.3)
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=110)
