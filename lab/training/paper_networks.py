"""The networks of Günther, Brendel and Kellermann (2023), section 4, in torch."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from ...access_point.ranking.estimators.paper_networks import DENSE_LAYERS
from ...common.protocol.streams import FEATURES, ML_VALUES
from ...node.features.learned import BATCH_NORM_EPSILON, ML_WIDTHS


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
