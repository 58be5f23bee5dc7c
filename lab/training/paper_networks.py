"""The networks of Günther, Brendel and Kellermann (2023), section 4, in torch, and how they are trained."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from ...access_point.ranking.estimators.paper_networks import DENSE_LAYERS
from ...common.streams import FEATURES, ML_VALUES
from ...node.features.learned import BATCH_NORM_EPSILON, ML_WIDTHS
from ...scenarios.scores import SETTLING_FRAMES, pearson
from .examples import Example
from .loop import Task

_FRAMES_A_BATCH = 96


class Extractor(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.ModuleList(nn.Linear(a, b) for a, b in pairwise(ML_WIDTHS))
        self.norm = nn.BatchNorm1d(ML_VALUES, eps=BATCH_NORM_EPSILON)
        self.memory = nn.GRU(ML_VALUES, ML_VALUES)

    def forward(self, magnitudes: Tensor) -> Tensor:
        """From `(frames, scenes, microphones, BINS)` to `(frames, scenes, microphones, ML_VALUES)`."""
        values = magnitudes.flatten(0, 2)
        for i, layer in enumerate(self.layers):
            values = layer(torch.relu(values) if i else values)
        with torch.autocast("cpu", enabled=False):
            values = self.norm(values.float()).reshape(len(magnitudes), -1, ML_VALUES)
            return self.memory(values)[0].reshape(*magnitudes.shape[:3], ML_VALUES)


class Estimator(nn.Module):
    def __init__(self, features: int, microphones: int) -> None:
        super().__init__()
        self.memory = nn.GRU(features * microphones, microphones)
        self.layers = nn.ModuleList(nn.Linear(microphones, microphones) for _ in range(DENSE_LAYERS))
        self._start_with_a_unit_for_each_microphone(features, torch.eye(microphones))

    @torch.no_grad()
    def _start_with_a_unit_for_each_microphone(self, features: int, identity: Tensor) -> None:
        """The paper gives no initial weights. From torch's usual ones, ten units take very long to sort themselves."""
        weights, count = dict(self.named_parameters()), len(identity)
        for array in weights.values():
            array.zero_()
        weights["memory.weight_ih_l0"].copy_(
            torch.cat([torch.kron(identity, torch.randn(1, features) / 10) for _ in range(3)])
        )
        weights["memory.bias_ih_l0"][count : 2 * count] = 3  # a memory of about 20 frames
        for i in range(DENSE_LAYERS):
            weights[f"layers.{i}.weight"].copy_(identity * 0.7)
        weights[f"layers.{DENSE_LAYERS - 1}.bias"].fill_(0.12)

    def forward(self, features: Tensor) -> Tensor:
        with torch.autocast("cpu", enabled=False):
            values = self.memory(features.float().flatten(2))[0]
            for i, layer in enumerate(self.layers):
                values = layer(torch.tanh(values) if i else values)
            return values


class Ml(nn.Module):
    def __init__(self, microphones: int) -> None:
        super().__init__()
        self.node, self.ap = Extractor(), Estimator(ML_VALUES, microphones)

    def forward(self, magnitudes: Tensor) -> Tensor:
        return self.ap(self.node(magnitudes))


class Hybrid(nn.Module):
    centre: Tensor
    spread: Tensor

    def __init__(self, microphones: int) -> None:
        super().__init__()
        self.ap = Estimator(len(FEATURES), microphones)
        self.register_buffer("centre", torch.zeros(len(FEATURES)))
        self.register_buffer("spread", torch.ones(len(FEATURES)))

    def forward(self, features: Tensor) -> Tensor:
        return self.ap((features - self.centre) / self.spread)


class MlTask(Task):
    """Adam at a constant rate on the mean squared error, as the paper has it."""

    kind = "ml"
    anneals = False
    checkpoints = 8
    scenes_a_batch = 6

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
            # The network has weights for each place in the list, so every microphone is shown in every place.
            order = torch.from_numpy(rng.permutation(microphones))
            inputs.append(torch.from_numpy(example[self.kind][start : start + _FRAMES_A_BATCH]).index_select(1, order))
            targets.append(torch.from_numpy(example["coherence"][start : start + _FRAMES_A_BATCH])[:, order])
        batch = torch.stack(inputs, 1).to(self.precision if self.kind == "ml" else torch.float32)
        with self.autocast():
            utility = self.network(batch)
        return ((utility - torch.stack(targets, 1)) ** 2).sum(2).mean()

    def validate(self) -> dict[str, float]:
        found = []
        for start in range(0, len(self._validation), self.scenes_a_batch):
            inputs, truth = (
                np.stack([example[key] for example in self._validation[start : start + self.scenes_a_batch]], 1)
                for key in (self.kind, "coherence")
            )
            utility = self.network(torch.from_numpy(inputs).float()).numpy()
            found.append(pearson(*(x[SETTLING_FRAMES:].reshape(-1, x.shape[2]) for x in (utility, truth))))
        return {"exact": float(np.median(np.concatenate(found)))}


class HybridTask(MlTask):
    kind = "hybrid"
    scenes_a_batch = 24

    def make_network(self, microphones: int) -> nn.Module:
        network = Hybrid(microphones)
        sample = torch.from_numpy(np.concatenate([example["hybrid"] for example in self._training[::8]]))
        network.centre, network.spread = sample.mean((0, 1)), sample.std((0, 1)) + 1e-6
        return network
