"""Finding an estimator by its name, or in a user's own file or module."""

import importlib
import sys
import types
from dataclasses import dataclass
from pathlib import Path

from ....common.errors import MicscoutError
from ....common.nn.models import Model, load_model, shipped_model
from ....common.protocol.streams import SCOUT_STREAMS, STREAMS, Stream
from ....common.text import read_text
from .base import Estimator, Setup, Timing
from .envelope_variance import EnvelopeVariance
from .loudest import Loudest
from .model_based import ModelKf, ModelKfEntropy, ModelSmooth, ModelSmoothEntropy
from .paper_networks import Hybrid, Ml
from .scout import Scout, Scout2

ESTIMATORS: dict[str, tuple[type[Estimator], str | None]] = {
    "scout": (Scout2, "scout-2"),
    "scout-1": (Scout, "scout"),
    "model-kf": (ModelKf, None),
    "model-smooth": (ModelSmooth, None),
    "model-kf-entropy": (ModelKfEntropy, None),
    "model-smooth-entropy": (ModelSmoothEntropy, None),
    "hybrid": (Hybrid, "hybrid-2"),
    "hybrid-joint": (Hybrid, "hybrid-joint"),
    "hybrid-sim": (Hybrid, "hybrid-sim"),
    "hybrid-tuned": (Hybrid, "hybrid-tuned"),
    "ml": (Ml, "ml-2"),
    "ml-joint": (Ml, "ml-joint"),
    "ml-sim": (Ml, "ml-sim"),
    "ml-tuned": (Ml, "ml-tuned"),
    "envelope-variance": (EnvelopeVariance, None),
    "loudest": (Loudest, None),
}
"""For each name: the class, and the shipped model that it runs. A model's name is never given to other weights,
since the first release's nodes look it up."""
_SCOUTS = {1: "scout-1", 2: "scout"}
"""By the version of the inputs. Either name runs a `scout` model of either version."""
_FIRST_RELEASES = {"scout": "scout-1", "ml": "ml-joint"}
"""What each name meant in the first release, where its nodes would need weights that they do not have."""
_STREAM_MODELS = {"scout": "scout", "scout-2": "scout-2", "ml": "ml-joint"}
"""For a user's own estimator. It was written for the values of one model, so these never change."""


@dataclass(frozen=True)
class Recipe:
    """All it takes to make an estimator, also in a process that cannot see the user's files."""

    name: str
    model: Model | None = None
    source: str | None = None
    """The text of the user's file."""

    @property
    def stream(self) -> Stream:
        return STREAMS[self._find().stream]

    def make(self, timing: Timing) -> Estimator:
        if timing not in ("exact", "loose"):
            raise MicscoutError(f"timing must be 'exact' or 'loose', not {timing!r}")
        return self._find()(Setup(timing, self.model))

    def _find(self) -> type[Estimator]:
        if self.name in ESTIMATORS:
            return _entry(self.name, self.model)[0]
        place, _, attribute = self.name.rpartition(":")
        try:
            module = importlib.import_module(place) if self.source is None else _run(self.source, place)
        except Exception as error:
            raise MicscoutError(f"cannot load {place}: {type(error).__name__}: {error}") from error
        found = getattr(module, attribute, None)
        if not (isinstance(found, type) and issubclass(found, Estimator)):
            raise MicscoutError(f"{place} has no subclass of micscout.access_point.Estimator named '{attribute}'")
        if getattr(found, "stream", None) not in STREAMS:
            raise MicscoutError(f"{attribute}.stream must be one of {', '.join(STREAMS)}")
        if found.__abstractmethods__:
            raise MicscoutError(f"{attribute} needs an update method")
        return found


def _entry(name: str, model: Model | None) -> tuple[type[Estimator], str | None]:
    is_scout = name in _SCOUTS.values() and model is not None and model.kind == "scout"
    return ESTIMATORS[_SCOUTS[model.inputs] if model is not None and is_scout else name]


def _run(source: str, path: str) -> types.ModuleType:
    name = f"micscout_estimator_{hash(source):x}"
    if name not in sys.modules:
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = path
        try:
            exec(compile(source, path, "exec"), module.__dict__)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _layout(model: Model) -> dict[str, object]:
    """The paper's estimator has sizes that follow the number of microphones, so only its names count."""
    fixed = model.kind == "scout"
    return {
        key: array.shape if fixed or not key.startswith("ap.") else array.ndim for key, array in model.weights.items()
    }


def find_recipe(name: str, model_path: Path | None = None) -> Recipe:
    """`name` is in the table, or is `FILE.py:Class` or `module:Class`."""
    model = load_model(model_path) if model_path else None
    if name in ESTIMATORS:
        default = _entry(name, model)[1]
        if default is None:
            if model is not None:
                raise MicscoutError(f"the estimator '{name}' takes no model file")
            return Recipe(name)
        kind = default.partition("-")[0]
        if model is not None and model.kind != kind:
            raise MicscoutError(f"{model_path} is a '{model.kind}' model, but '{name}' needs a '{kind}' model")
        shipped = shipped_model(default)
        if model is not None and shipped is not None and _layout(model) != _layout(shipped):
            raise MicscoutError(f"{model_path} does not have the layers of a '{kind}' model")
        return Recipe(name, model or shipped)
    place = name.rpartition(":")[0]
    if not place:
        raise MicscoutError(
            f"unknown estimator '{name}': choose from {', '.join(ESTIMATORS)}, or give FILE.py:Class. "
            "The baselines that need the audio run in `micscout evaluate` only"
        )
    source = read_text(Path(place)) if place.endswith(".py") else None
    stream = Recipe(name, model, source).stream
    if stream.learned and model is None:
        model = shipped_model(_STREAM_MODELS[stream.name])
    elif stream.learned and model is not None and model.kind == "scout" and SCOUT_STREAMS[model.inputs] != stream.name:
        raise MicscoutError(f"{model_path} makes '{SCOUT_STREAMS[model.inputs]}' features, not '{stream.name}'")
    return Recipe(name, model, source)


def older_recipe(recipe: Recipe) -> Recipe | None:
    """What stands in for a shipped model at a node of the first release. A user's own choice has no stand-in."""
    if recipe.name not in _FIRST_RELEASES or recipe.model is None:
        return None
    shipped = shipped_model(ESTIMATORS[recipe.name][1] or "")
    is_shipped = shipped is not None and shipped.hash == recipe.model.hash
    return find_recipe(_FIRST_RELEASES[recipe.name]) if is_shipped else None
