"""Makes training examples on all cores, and keeps them on disk, so that a run can be resumed or repeated."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ...common.audio_io.files import make_folder, replacing
from ...node.features.learned import SCOUT_INPUTS
from ...scenarios.corpus import Corpus
from ...scenarios.protocols import SPLIT_SUITES
from ...scenarios.scene import Scene
from ...scenarios.simulate import SIMULATOR_VERSION, simulate
from ...scenarios.suites import SUITES
from ..workers import Progress, Workers
from .examples import Example, paper_example, scout_example
from .recipe import varied_scene
from .scenes import household_training_scene, measured_training_scene, paper_training_scene
from .timing import travel_times_ms

EXAMPLE_VERSION = 2


def _varied(version: int, index: int, seed: int, corpus: Corpus) -> Example:
    scene = varied_scene(index, seed, corpus)
    material = corpus.material(scene)
    rng = np.random.default_rng([scene.seed, 2])
    return scout_example(simulate(scene, material), version, rng, scene, travel_times_ms(scene, material.responses))


def _for_the_paper(recipe: Callable[[int, int, Corpus], Scene], index: int, seed: int, corpus: Corpus) -> Example:
    scene = recipe(index, seed, corpus)
    return paper_example(simulate(scene, corpus.material(scene)))


_MAKERS: dict[str, Callable[[int, int, Corpus], Example]] = {
    **{f"varied-{version}": partial(_varied, version) for version in SCOUT_INPUTS},
    **{name: partial(_for_the_paper, SUITES[name].scene) for name in SPLIT_SUITES},
    "simulated": partial(_for_the_paper, paper_training_scene),
    "measured": partial(_for_the_paper, measured_training_scene),
    "household": partial(_for_the_paper, household_training_scene),
}


@dataclass(frozen=True)
class _Job:
    kind: str
    index: int
    seed: int
    corpus: Corpus
    path: Path


def _make(job: _Job) -> None:
    example = _MAKERS[job.kind](job.index, job.seed, job.corpus)
    with replacing(job.path) as file:
        np.savez(file, allow_pickle=False, **example)


def examples(
    kind: str, count: int, seed: int, corpus: Corpus, cache: Path, workers: Workers, progress: Progress
) -> list[Example]:
    """The first `count` examples of a kind, in memory."""
    key = hashlib.sha256(repr((SIMULATOR_VERSION, EXAMPLE_VERSION, corpus.listing())).encode()).hexdigest()[:16]
    folder = make_folder(cache / "examples" / f"{kind}-{seed}-{key}")
    jobs = [_Job(kind, index, seed, corpus, folder / f"{index}.npz") for index in range(count)]
    missing = [job for job in jobs if not job.path.exists()]
    for done, _ in enumerate(workers.map(_make, missing), count - len(missing) + 1):
        progress(f"making {kind} scenes", done, count)
    loaded = []
    for job in jobs:
        with np.load(job.path) as arrays:
            loaded.append(dict(arrays))
    return loaded
