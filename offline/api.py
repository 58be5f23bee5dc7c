"""`rank()`, for programs."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ..access_point.ranking.estimators.base import Timing
from ..access_point.ranking.estimators.registry import find_recipe
from ..common import defaults
from ..common.errors import MicscoutError
from .job import Align, Job, RankedMicrophone
from .pipeline import joined
from .reading.inputs import MAX_MICROPHONES, open_files
from .recording import Recording

PathLike: TypeAlias = str | os.PathLike[str]


@dataclass(frozen=True)
class RankResult:
    microphones: list[RankedMicrophone]
    """Best first."""
    names: list[str]
    """In the order of the input, which is that of the columns of `utility`."""
    time_s: np.ndarray
    utility: np.ndarray
    """`(frames, microphones)`; NaN where a microphone has no estimate."""
    active: np.ndarray
    warnings: list[str]

    @property
    def best(self) -> str:
        return self.microphones[0].name


def rank(
    sources: PathLike | Sequence[PathLike] | np.ndarray | Sequence[np.ndarray],
    sample_rate: float | None = None,
    *,
    names: Sequence[str] | None = None,
    estimator: str = defaults.ESTIMATOR,
    model: PathLike | None = None,
    align: Align | None = None,
    timing: Timing | None = None,
) -> RankResult:
    """Rank the microphones of files and folders, or of arrays.

    One array of `(samples, microphones)` is a multichannel recording. A list of arrays is like a list
    of files: they may differ in length, and are lined up. Arrays need `sample_rate`, and take `names`.
    """
    recipe = find_recipe(estimator, None if model is None else Path(model))
    items = [sources] if isinstance(sources, str | os.PathLike | np.ndarray) else list(sources)
    paths = [Path(item) for item in items if isinstance(item, str | os.PathLike)]
    arrays = [item for item in items if isinstance(item, np.ndarray)]
    if len(paths) == len(items):
        if sample_rate is not None or names is not None:
            raise MicscoutError("sample_rate and names are for arrays: files bring their own")
        recordings = open_files(paths)
    elif len(arrays) == len(items):
        recordings = _from_arrays(arrays, sample_rate, names)
    else:
        raise MicscoutError("give either paths or NumPy arrays")
    job = Job(recordings, recipe, align, timing)
    ranking = joined(job)
    microphones, warnings = job.summary()
    return RankResult(microphones, job.names, job.times_s(ranking), ranking.utility, ranking.active, warnings)


def _from_arrays(arrays: list[np.ndarray], rate: float | None, names: Sequence[str] | None) -> list[Recording]:
    if rate is None:
        raise MicscoutError("arrays need a sample_rate")
    for array in arrays:
        if array.ndim not in (1, 2) or not array.size or (array.ndim == 2 and array.shape[1] > MAX_MICROPHONES):
            raise MicscoutError(f"audio must be (samples,) or (samples, microphones), not {array.shape}")
    arrays = [array.reshape(len(array), -1) for array in arrays]
    count = sum(array.shape[1] for array in arrays)
    labels = [str(i) for i in range(count)] if names is None else list(names)
    if len(labels) != count or len(set(labels)) != count:
        raise MicscoutError(f"names must be {count} different names, one a microphone")
    ends = np.cumsum([array.shape[1] for array in arrays])
    return [Recording.from_array(a, rate, labels[end - a.shape[1] : end]) for a, end in zip(arrays, ends, strict=True)]
