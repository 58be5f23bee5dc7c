"""Runs an estimator over a recorded feature stream."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

from ...common.errors import MicscoutError
from ..client.messages import utility_maps
from .estimators.base import Timing
from .estimators.registry import ESTIMATORS, find_recipe
from .feature_log import Playback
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
    header = playback.header
    if estimator is None and header.estimator not in ESTIMATORS:
        # A file that names some code is no reason to run that code.
        raise MicscoutError(f"this was recorded with the estimator {header.estimator!r}: name it with --estimator")
    recipe = find_recipe(estimator or header.estimator, model)
    if recipe.stream.name != header.stream:
        raise MicscoutError(
            f"the recording holds '{header.stream}' features, but '{recipe.name}' needs '{recipe.stream.name}'"
        )
    must_match = recipe.stream.learned or (estimator is None and model is None)
    if recipe.model is not None and must_match and recipe.model.hash != header.model_hash:
        raise MicscoutError(f"this was recorded with another model ({header.model_hash!r}): pass it with --model")
    ranker, selector = Ranker(recipe, cast(Timing, header.timing)), Selector(header.select)
    for batch, grid_origin in playback:
        ranking = ranker.process(batch)
        yield from utility_maps(ranking, selector(ranking), grid_origin)
