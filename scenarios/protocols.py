"""How trials are divided between training and evaluation.

Under `unseen`, training makes scenes of its own, and every trial of a suite is scored. Under `paper`, both take the
same layouts: 70 % of a suite's trials train, and the rest are scored (Günther et al. 2023, section 5).
"""

from collections.abc import Callable
from typing import Literal

from ..common.errors import MicscoutError
from .corpus import Corpus
from .scene import Scene
from .suites import MATERIALS, suite_scenes

Protocol = Literal["unseen", "paper"]


def _paper_is_scored(index: int) -> bool:
    """Six of the 20 paths in each room, with both talkers. Each is trained on in the other two rooms."""
    path, room = index // 6, index % 3
    return (path + 7 * room) % 20 >= 14


def _obstructed_is_scored(index: int) -> bool:
    """One material at each of the four places, with all three talkers."""
    place, material = divmod(index // 3, len(MATERIALS))
    return material == place % len(MATERIALS)


SPLIT_SUITES: dict[str, Callable[[int], bool]] = {"paper": _paper_is_scored, "obstructed": _obstructed_is_scored}
"""The suites whose microphones stay in place from trial to trial, and which of their trials are scored."""


def scored_scenes(name: str, corpus: Corpus, seed: int, trials: int | None = None) -> list[Scene]:
    """The first `trials` of a suite's scenes that training under the paper's protocol leaves out."""
    if name not in SPLIT_SUITES:
        raise MicscoutError(f"the paper's protocol takes the suites {' and '.join(SPLIT_SUITES)}, not '{name}'")
    return [scene for i, scene in enumerate(suite_scenes(name, corpus, seed)) if SPLIT_SUITES[name](i)][:trials]
