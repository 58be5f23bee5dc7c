"""Batches for `scout`: scenes side by side along the axis of the microphones, and what varies between showings."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...access_point.ranking.estimators.scout import LEARNED_FAULTS
from ...common.protocol.streams import Fault
from ...scenarios.truth import holding_the_floor
from .examples import Example

View = dict[str, np.ndarray]
_SETTLING_STEPS = 8
_GOOD = 0.7
"""A microphone with this share of a talker's best coherence is worth naming for that talker."""
_CHANCE = 0.04
"""Unrelated signals stay under this coherence."""
_MOST_TALKERS = 8
_BY_MICROPHONE = ("coherence", "coherence_alone", "faults")


class Batch(NamedTuple):
    """Each is `(steps, microphones, ...)`, but for `exact` and `scene_of`, which have no steps."""

    inputs: Tensor
    present: Tensor
    exact: Tensor
    scene_of: Tensor
    coherence: Tensor
    scored: Tensor
    alone: Tensor
    """The share of the step in which one person has the floor."""
    coherence_alone: Tensor
    """The coherence in that share, and 0 in the rest."""
    conversation: Tensor
    serves: Tensor
    """Of those who talk, whom a microphone hears best; -1 in a pause."""
    good: Tensor
    speech: Tensor
    speech_weight: Tensor
    faults: Tensor


def view_of(
    example: Example, exact: bool, processed: bool, rng: np.random.Generator | None, most: int | None = None
) -> View:
    """An example under one timing. With `rng`, some microphones are left out, come late, or lose frames."""
    inputs, quality = example["inputs"][0 if exact else 1], example["quality"]
    if processed and "processed" in example and example["processed_view"] == (not exact):
        taken = np.ones(len(example["processed_of"]), bool)
        if rng is not None:
            taken = rng.random(len(taken)) < rng.uniform(0.4, 1.3)
        inputs = inputs.copy()
        inputs[:, example["processed_of"][taken]] = example["processed"][:, taken]
    view = {"inputs": inputs} | {key: example[key] for key in _BY_MICROPHONE}
    if "taught" in example:
        view["coherence"] = view["coherence_alone"] = example["taught"][0 if exact else 1]
    count = inputs.shape[1]
    if rng is not None and (most or rng.random() < 0.2):
        kept = rng.permutation(count)[: rng.integers(1, (most or count) + 1)]
        view, quality, count = {key: array[:, kept] for key, array in view.items()}, quality[..., kept], len(kept)
    present = (view["inputs"][..., [0, -2, -1]] != 0).max(
        axis=2
    )  # version 1 leaves digital silence out, as a step of zeros
    if rng is not None and rng.random() < 0.1:
        present &= rng.random(present.shape) > rng.uniform(0, 0.2)
        for microphone in rng.integers(count, size=2):
            start, end = np.sort(rng.integers(-40, len(present) + 20, 2).clip(0))
            present[start:end, microphone] = False

    shares = quality / (quality.max(axis=2, keepdims=True) + 1e-6) * example["talking"][..., None]
    shares *= quality > _CHANCE
    view["serves"] = np.where(example["talking"].any(axis=1, keepdims=True), shares.argmax(axis=1), -1)
    view["good"] = shares.max(axis=1) >= _GOOD
    view |= {key: example[key][:, None].repeat(count, 1) for key in ("speech", "speech_weight", "alone", "scored")}
    view["scored"] &= present & (np.arange(len(present)) >= _SETTLING_STEPS)[:, None]
    view["conversation"] = np.full(present.shape, quality.shape[1] > 1)
    return view | {"present": present, "exact": np.full((1, count), exact)}


def two_rooms(first: View, second: View) -> View:
    """Two scenes as one network, whose rooms hear nothing of each other. It takes no simulation."""
    rooms = (first, second | {"serves": np.where(second["serves"] < 0, -1, second["serves"] + _MOST_TALKERS)})
    view = {key: np.concatenate([room[key] for room in rooms], axis=1) for key in first}
    talks = np.stack([room["serves"][:, 0] >= 0 for room in rooms], axis=1)
    floors = holding_the_floor(talks)
    own = np.repeat(floors, [room["exact"].shape[1] for room in rooms], axis=1)
    alone = (view["alone"] * own).max(axis=1, keepdims=True) * (floors.sum(axis=1, keepdims=True) == 1)
    view["coherence"] = np.where(own, view["coherence"], np.float32(_CHANCE / 2))
    view["alone"] = np.broadcast_to(alone.astype(np.float32), own.shape)
    view["coherence_alone"] = view["coherence"] * view["alone"]
    view["faults"][..., LEARNED_FAULTS.index(Fault.SILENT)] |= ~own
    view["serves"] = np.where(view["serves"] < 0, view["serves"].max(axis=1, keepdims=True), view["serves"])
    view["scored"] = view["present"] & view["scored"].any(axis=1, keepdims=True)
    view["speech"] = np.broadcast_to(view["speech"].any(axis=1, keepdims=True), own.shape)
    return view | {"conversation": np.ones_like(own)}


def collate(views: list[View]) -> Batch:
    tensors = {key: torch.from_numpy(np.concatenate([view[key] for view in views], 1)) for key in views[0]}
    scene_of = torch.cat([torch.full(view["exact"].shape[1:], i) for i, view in enumerate(views)])
    return Batch(**tensors | {"exact": tensors["exact"][0], "scene_of": scene_of})
