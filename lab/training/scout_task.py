"""How `scout` is trained: its batches, their augmentation, and its loss."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, one_hot

from ...node.features.scout_inputs import SHAPE_INPUTS
from .examples import Example
from .loop import Task
from .scout_network import Output, Scout, State

_MICROPHONES_A_BATCH = 48
_SETTLING_STEPS = 10


class Batch(NamedTuple):
    inputs: Tensor
    present: Tensor
    exact: Tensor
    scene_of: Tensor
    coherence: Tensor
    speech: Tensor
    scored: Tensor
    faults: Tensor


def _view(example: Example, exact: bool, rng: np.random.Generator | None) -> dict[str, np.ndarray]:
    """An example under one timing. With `rng`, some microphones are left out, come late, or lose frames."""
    inputs, count = example["inputs"][0 if exact else 1], example["coherence"].shape[1]
    view = {"inputs": inputs, "coherence": example["coherence"], "faults": example["faults"]}
    if rng is not None and rng.random() < 0.2:
        kept = rng.permutation(count)[: rng.integers(1, count + 1)]
        view, count = {key: array[:, kept] for key, array in view.items()}, len(kept)
    present = view["inputs"][..., SHAPE_INPUTS.start : SHAPE_INPUTS.start + 2].any(axis=2)
    if rng is not None and rng.random() < 0.15:
        present &= rng.random(present.shape) > rng.uniform(0, 0.2)
        for microphone in rng.integers(count, size=2):
            start, end = np.sort(rng.integers(-40, len(present) + 20, 2).clip(0))
            present[start:end, microphone] = False
    scored = example["speech_share"] > 0.15
    scored[:_SETTLING_STEPS] = False
    view |= {"speech": example["speech"][:, None].repeat(count, 1), "scored": scored[:, None] & present}
    return view | {"present": present, "exact": np.full((1, count), exact)}


def _collate(views: list[dict[str, np.ndarray]]) -> Batch:
    tensors = {key: torch.cat([torch.from_numpy(view[key]) for view in views], 1) for key in views[0]}
    scene_of = torch.cat([torch.full(view["exact"].shape[1:], i) for i, view in enumerate(views)])
    return Batch(**tensors | {"exact": tensors["exact"][0], "scene_of": scene_of})


def _correlations(utility: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
    """The PCC of each step and scene, and how many microphones it is over."""
    members, scored = one_hot(batch.scene_of).float(), batch.scored.float()
    count = scored @ members
    a, b = ((x - (x * scored) @ members / count.clamp(min=1) @ members.T) * scored for x in (utility, batch.coherence))
    return (a * b) @ members / (((a * a) @ members + 1e-6) * ((b * b) @ members + 1e-6)).sqrt(), count


def _loss(output: Output, batch: Batch) -> Tensor:
    utility, scored, present = output.utility.sigmoid(), batch.scored.float(), batch.present.float()
    root_error = (((utility + 1e-4).sqrt() - (batch.coherence + 1e-4).sqrt()) ** 2 * scored).sum() / (scored.sum() + 1)
    pcc, count = _correlations(utility, batch)
    # The root keeps pressing on frames that are nearly right, which are the ones that set the median.
    weights = ((count - 1) / 5).clamp(0, 1)
    shape_error = ((1.01 - pcc).sqrt() * weights).sum() / (weights.sum() + 1)

    members = one_hot(batch.scene_of).float()
    wanted = (batch.coherence.double() + 0.01) ** 16 * scored
    wanted = (wanted / (wanted @ members.double() @ members.T.double() + 1e-40)).float()
    vote = 10 * (utility + 0.01).log()
    total = (vote.exp() * scored) @ members @ members.T + 1e-22
    leader_error = (wanted * (total.log() - vote)).sum() / (wanted.sum() + 1)

    speech_error = binary_cross_entropy_with_logits(output.speech, batch.speech.float(), present)
    fault_error = binary_cross_entropy_with_logits(output.faults, batch.faults.float(), present[..., None])
    return 20 * root_error + shape_error + 0.08 * leader_error + 0.15 * speech_error + 6 * fault_error


class ScoutTask(Task):
    kind = "scout"
    weight_decay = 0.08
    network: Scout

    def __init__(self, training: list[Example], validation: list[Example], rate: float) -> None:
        super().__init__(Scout(), rate)
        self._training, self._validation = training, validation
        self._faulty = [example for example in training if example["faults"].any()] or training
        self.carried: list[State] = []

    def loss(self, rng: np.random.Generator) -> Tensor:
        views: list[dict[str, np.ndarray]] = []
        while (room := _MICROPHONES_A_BATCH - sum(view["exact"].shape[1] for view in views)) > 0:
            pool = self._faulty if rng.random() < 0.08 else self._training
            view = _view(pool[rng.integers(len(pool))], rng.random() < 0.5, rng)
            views.append({key: array[:, :room] for key, array in view.items()})
        batch = _collate(views)
        inputs = batch.inputs.to(self.precision)
        # A microphone's frequency response changes nothing in its coherence.
        knots = torch.from_numpy(rng.normal(0, 0.2, (1, _MICROPHONES_A_BATCH, 5)).astype(np.float32))
        tilt = torch.nn.functional.interpolate(knots, len(SHAPE_INPUTS), mode="linear", align_corners=True)
        inputs[..., SHAPE_INPUTS.start : SHAPE_INPUTS.stop] += tilt - tilt.mean(2, keepdim=True)
        # Most scenes start from the state that others left, so that no state is ever too old.
        inherits = torch.from_numpy(rng.random(len(views)) < 0.6)[batch.scene_of][None, :, None]
        states = [(hidden * inherits, cell * inherits) for hidden, cell in self.carried]
        with self.autocast():
            output = self.network(inputs, batch.present, batch.exact, batch.scene_of, states)
        self.carried = [(hidden.detach(), cell.detach()) for hidden, cell in output.states]
        return _loss(output, batch)

    def validate(self) -> dict[str, float]:
        scores = {}
        for timing in ("exact", "loose"):
            found = []
            for start in range(0, len(self._validation), 10):
                batch = _collate([_view(e, timing == "exact", None) for e in self._validation[start : start + 10]])
                output = self.network(batch.inputs.float(), batch.present, batch.exact, batch.scene_of)
                pcc, count = _correlations(output.utility.sigmoid(), batch)
                found.append(pcc[count >= count.max().clamp(1, 4)])
            scores[timing] = float(torch.cat(found).median())
        return scores

    def extra_state(self) -> Any:
        return self.carried

    def restore_extra_state(self, state: Any) -> None:
        self.carried = state
