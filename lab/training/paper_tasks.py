"""How the paper's networks are trained: as the paper has it, and as our best weights were."""

from typing import Literal

import numpy as np
import torch
from torch import Tensor, nn

from ...scenarios.scores import SETTLING_FRAMES, pearson
from .examples import Example
from .loop import Task
from .paper_networks import Hybrid, Ml
from .tying import plain_weights

Loss = Literal["mse", "correlation"]

_FRAMES_A_BATCH = 96
_WARM_UP_FRAMES = 24
"""A network that starts from nothing cannot order the microphones yet."""
_ERROR_WEIGHT = 10
"""Beside the correlation, the squared error only has to keep the utilities on the scale of a coherence."""


def _correlation(utility: Tensor, truth: Tensor) -> Tensor:
    """Across microphones. It fades to 0 where they hardly differ, since their order then means nothing."""
    utility, truth = (values - values.mean(2, keepdim=True) for values in (utility, truth))
    return (utility * truth).sum(2) / ((utility.square().sum(2) + 1e-5) * (truth.square().sum(2) + 1e-4)).sqrt()


class MlTask(Task):
    """Unless it is told otherwise: Adam at a constant rate on the mean squared error, as the paper has it."""

    kind = "ml"
    anneals = False
    checkpoints = 8
    scenes_a_batch = 6
    objective: Loss = "mse"
    shuffles = True
    """The network has weights for each place in the list. Unless every microphone is shown in every place, they
    learn the layout."""

    def __init__(self, training: list[Example], validation: list[Example], rate: float) -> None:
        self._training, self._validation = training, validation
        super().__init__(self.make_network(training[0]["coherence"].shape[1]), rate)

    def make_network(self, microphones: int) -> nn.Module:
        return Ml(microphones)

    def loss(self, rng: np.random.Generator) -> Tensor:
        inputs, targets = [], []
        for index in rng.integers(len(self._training), size=self.scenes_a_batch):
            example = self._training[index]
            frames, microphones = example["coherence"].shape
            start = rng.integers(frames - _FRAMES_A_BATCH + 1)
            order = torch.from_numpy(rng.permutation(microphones) if self.shuffles else np.arange(microphones))
            inputs.append(torch.from_numpy(example[self.kind][start : start + _FRAMES_A_BATCH]).index_select(1, order))
            targets.append(torch.from_numpy(example["coherence"][start : start + _FRAMES_A_BATCH])[:, order])
        batch = torch.stack(inputs, 1).to(self.precision if self.kind == "ml" else torch.float32)
        with self.autocast():
            utility = self.network(batch)
        truth = torch.stack(targets, 1)
        if self.objective == "mse":
            return (utility - truth).square().sum(2).mean()
        utility, truth = utility[_WARM_UP_FRAMES:], truth[_WARM_UP_FRAMES:]
        return _ERROR_WEIGHT * (utility - truth).square().mean() + 1 - _correlation(utility, truth).mean()

    def validate(self) -> dict[str, float]:
        """Also `common_error`: the share of the squared error that all microphones have in common."""
        pairs = []
        for example in self._validation:
            utility = self.network(torch.from_numpy(example[self.kind][:, None]).float())[:, 0].numpy()
            pairs.append(np.stack([utility, example["coherence"]])[:, SETTLING_FRAMES:])
        utility, truth = np.concatenate(pairs, axis=1)
        common = np.mean((utility - truth).mean(axis=1) ** 2) / np.mean((utility - truth) ** 2)
        return {"exact": float(np.median(pearson(utility, truth))), "common_error": float(common)}

    def weights(self) -> dict[str, np.ndarray]:
        return {key: value.numpy().astype(np.float32) for key, value in plain_weights(self.network).items()}


class HybridTask(MlTask):
    kind = "hybrid"
    scenes_a_batch = 24

    def make_network(self, microphones: int) -> nn.Module:
        network = Hybrid(microphones)
        sample = torch.from_numpy(np.concatenate([example["hybrid"] for example in self._training[::8]]))
        network.centre, network.spread = sample.mean((0, 1)), sample.std((0, 1)) + 1e-6
        return network
