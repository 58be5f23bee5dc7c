"""What an estimator is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from ....common.nn.models import Model
from ....common.protocol.streams import Fault

Timing = Literal["exact", "loose"]


@dataclass(frozen=True)
class Setup:
    """The options that an estimator is made with.

    Attributes:
        timing: "exact" if every microphone's delay is known within 1 ms, so that the estimator may use which one hears
            a sound first. Otherwise it is "loose".
        model: The model of `--model`, or the shipped one where the stream is learned, or None. `model["name"]` gives
            one of its arrays of weights.
    """

    timing: Timing = "loose"
    model: Model | None = None


class Estimate(NamedTuple):
    """What `Estimator.update` returns if it knows more than the utilities.

    Attributes:
        utility: The utilities, shaped `(frames, microphones)`. Higher is better.
        active: For each frame, whether someone is talking. The ranking holds still once this has been false for 0.6 s.
            With None, the nodes' levels decide whether someone talks, and the ranking never holds.
        faults: For each fault that the estimator recognises, booleans shaped `(frames, microphones)` that say where.
        another_talker: A function that tells people apart who talk at once. It takes one microphone's column for each
            frame, and returns booleans shaped `(frames, microphones)`. They are true where a microphone hears somebody
            who talks now, and who is not the person that the given microphone hears best.
    """

    utility: np.ndarray
    active: np.ndarray | None = None
    faults: dict[Fault, np.ndarray] | None = None
    another_talker: Callable[[np.ndarray], np.ndarray] | None = None


class Estimator(ABC):
    """Turns the features of all microphones into their utilities, using only the frames that have come so far.

    To write your own, make a subclass that sets `stream` and has an `update` method.

    Args:
        setup: The timing and the model that the user chose. It is kept as the attribute `setup`.

    Attributes:
        stream: The name of the stream of features that the nodes must send, such as "energy" or "bands".
        microphones: The one number of microphones that the estimator works for, or None if it takes any number.
    """

    stream: ClassVar[str]
    microphones: int | None = None

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    def reindex(self, origin: np.ndarray) -> None:  # noqa: B027 - an estimator without state needs none
        """Rearrange the estimator's state, because microphones have come or gone.

        It is also called before the first `update`. `carry` rearranges one array of state.

        Args:
            origin: An integer for each microphone that there is now. Column `i` was column `origin[i]` before, or is
                new if that is -1.
        """

    @abstractmethod
    def update(self, features: np.ndarray, present: np.ndarray) -> np.ndarray | Estimate:
        """Estimate the utilities of the next frames. The result must not depend on how frames are divided among calls.

        Args:
            features: The features of the stream, shaped `(frames, microphones, features)`.
            present: Booleans shaped `(frames, microphones)`. They are false where a frame is missing and, in every
                stream but "scout-2", where it is silent. The features there mean nothing, and the utilities there are
                ignored.

        Returns:
            The utilities, shaped `(frames, microphones)`, or an `Estimate` that holds them. Higher is better. A
            microphone whose utility is not finite gets the status "invalid", and any other shape is an error.
        """


def origin_of(names: tuple[str, ...], before: tuple[str, ...]) -> np.ndarray:
    """What `Estimator.reindex` is given when the microphones change from `before` to `names`."""
    column = {name: i for i, name in enumerate(before)}
    return np.array([column.get(name, -1) for name in names], int)


def carry(state: np.ndarray, origin: np.ndarray, fill: float = 0, axis: int = 0) -> np.ndarray:
    """Rearrange an array that has one entry for each microphone, after microphones have come or gone.

    Args:
        state: The array, in the old order of the microphones.
        origin: What `Estimator.reindex` was given: the old column of each microphone, or -1 for a new one.
        fill: The value that new microphones start with.
        axis: The axis of `state` that runs over the microphones, counted from 0.

    Returns:
        A new array in the new order, with `len(origin)` entries along that axis.
    """
    fresh = np.full((*state.shape[:axis], 1, *state.shape[axis + 1 :]), fill, state.dtype)
    return np.concatenate([state, fresh], axis=axis).take(origin, axis=axis)
