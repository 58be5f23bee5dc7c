"""What an estimator is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from ....common.models import Model
from ....common.streams import Fault

Timing = Literal["exact", "loose"]


@dataclass(frozen=True)
class Setup:
    timing: Timing = "loose"
    model: Model | None = None


class Estimate(NamedTuple):
    """For an estimator that knows more than utilities."""

    utility: np.ndarray
    """`(frames, microphones)`; higher is better."""
    active: np.ndarray | None = None
    """`(frames,)`: someone is talking. While it is false, the ranking holds."""
    faults: dict[Fault, np.ndarray] | None = None
    """`(frames, microphones)` of bool for each fault that it recognises."""
    another_talker: Callable[[np.ndarray], np.ndarray] | None = None
    """Given a microphone's column for each frame, `(frames, microphones)` of bool: whether a microphone hears
    somebody who talks now, and who is not the person that the given one hears best."""


class Estimator(ABC):
    """Turns the features of all microphones into their utilities, causally."""

    stream: ClassVar[str]
    """The name of the stream that the nodes must send."""
    microphones: int | None = None
    """Set by an estimator that works for one number of microphones only."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    def reindex(self, origin: np.ndarray) -> None:  # noqa: B027 - an estimator without state needs none
        """Microphones came or went: column i was column `origin[i]`, or is new if that is -1.

        It is called before the first `update`. `carry` moves an array of state accordingly.
        """

    @abstractmethod
    def update(self, features: np.ndarray, present: np.ndarray) -> np.ndarray | Estimate:
        """From `(frames, microphones, features)` to `(frames, microphones)`.

        `present` is false where a frame was missing or silent; features and utilities there are ignored.
        The result must not depend on how the frames are divided among calls.
        """


def origin_of(names: tuple[str, ...], before: tuple[str, ...]) -> np.ndarray:
    """What `Estimator.reindex` is given when the microphones change from `before` to `names`."""
    column = {name: i for i, name in enumerate(before)}
    return np.array([column.get(name, -1) for name in names], int)


def carry(state: np.ndarray, origin: np.ndarray, fill: float = 0, axis: int = 0) -> np.ndarray:
    """Reorder the microphone axis of `state` as `Estimator.reindex` describes; new ones get `fill`."""
    fresh = np.full((*state.shape[:axis], 1, *state.shape[axis + 1 :]), fill, state.dtype)
    return np.concatenate([state, fresh], axis=axis).take(origin, axis=axis)
