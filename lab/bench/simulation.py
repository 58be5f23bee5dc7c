"""How long the paper's 120 trials take to simulate."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import psutil

from ...common.clock import monotonic
from ...scenarios.corpus import Corpus, Material
from ...scenarios.scene import Scene
from ...scenarios.suites import suite_scenes
from ..datasets.cache import cached_simulation
from ..workers import Workers
from .harness import Figure


def _simulate(job: tuple[Scene, Material, Path]) -> float:
    """The most memory that this process has held, in MB."""
    cached_simulation(*job)
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def paper_suite() -> Iterator[Figure]:
    corpus, start = Corpus(), monotonic()
    with tempfile.TemporaryDirectory() as cache:
        jobs = ((scene, corpus.material(scene), Path(cache)) for scene in suite_scenes("paper", corpus))
        peak_mb = max(Workers(2).map(_simulate, jobs))
    yield Figure("120 paper trials simulated and cached by two processes", monotonic() - start, "s", at_most=600)
    yield Figure("  peak memory of a process", peak_mb, "MB", at_most=2000)
