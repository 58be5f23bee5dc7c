"""Runs an estimator over a recorded feature stream."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from ...common.errors import MicscoutError
from ...common.nn.models import shipped_with_hash
from ..client.messages import utility_maps
from .estimators.base import Timing
from .estimators.registry import ESTIMATORS, find_recipe
from .feature_log import Header, Playback
from .ranker import Ranker
from .selection import Selector


def replay(path: Path, estimator: str | None = None, model: Path | None = None) -> Iterator[dict[str, Any]]:
    """The `utility` maps that were published, or those of another estimator of the same features."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise MicscoutError(f"cannot read {path}: {error.strerror}") from None
    with file:
        yield from replay_from(Playback(file, str(path)), estimator, model)


def replay_from(playback: Playback, estimator: str | None, model: Path | None) -> Iterator[dict[str, Any]]:
    header, selector = playback.header, Selector(playback.header.select)
    ranker = _ranker_for(header, estimator, model)
    for batch, grid_origin in playback:
        if playback.header is not header:
            header, ranker = playback.header, _ranker_for(playback.header, estimator, model)
        ranking = ranker.process(batch)
        yield from utility_maps(ranking, selector(ranking), grid_origin)


def _ranker_for(header: Header, estimator: str | None, model: Path | None) -> Ranker:
    if estimator is None and header.estimator not in ESTIMATORS:
        # A file that names some code is no reason to run that code.
        raise MicscoutError(f"this was recorded with the estimator {header.estimator!r}: name it with --estimator")
    recipe = find_recipe(estimator or header.estimator, model)
    must_match = recipe.stream.learned or (estimator is None and model is None)
    if recipe.model is not None and model is None and estimator in (None, header.estimator):
        # The name may have come to mean other weights since.
        recorded = shipped_with_hash(header.model_hash, recipe.model.name)
        if recorded is not None and recorded.kind == recipe.model.kind:
            recipe = replace(recipe, model=recorded)
    other_model = recipe.model is not None and must_match and recipe.model.hash != header.model_hash
    if other_model and (estimator in (None, header.estimator) or recipe.stream.name == header.stream):
        raise MicscoutError(f"this was recorded with another model ({header.model_hash!r}): pass it with --model")
    if recipe.stream.name != header.stream:
        raise MicscoutError(
            f"the recording holds '{header.stream}' features, but '{recipe.name}' needs '{recipe.stream.name}'"
        )
    return Ranker(recipe, cast(Timing, header.timing))
