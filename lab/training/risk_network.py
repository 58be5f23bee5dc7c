"""The network of offline/alignment/risk.py in torch. Arrays are `(cases, blocks, cells, values)`."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from ...offline.alignment.lag_maps import MAPS, SIGNS
from ...offline.alignment.risk import ASTRAY, BIAS, PLACES, ROUNDS

_WIDTH = 12
"""At 20 or 24, torch gives these layers gradients of NaN in bfloat16."""


class Verdict(NamedTuple):
    file: Tensor
    blocks: Tensor
    """These two are logits."""
    odds: Tensor
    """The logarithm of the chance that the talker's direct sound lies in each cell of each block."""


class _Stack(nn.Sequential):
    """One convolution along the blocks or along the cells, added to its input."""

    def __init__(self, blocks: int = 0, cells: int = 0) -> None:
        super().__init__(nn.Linear(3 * _WIDTH, _WIDTH))
        self._reaches = blocks, cells

    def forward(self, input: Tensor) -> Tensor:
        weight, bias = self.parameters()
        kernel = weight.view(_WIDTH, *(3 if reach else 1 for reach in self._reaches), _WIDTH).permute(0, 3, 1, 2)
        sums = functional.conv2d(input.permute(0, 3, 1, 2), kernel, bias, 1, self._reaches, max(self._reaches))
        return input + sums.permute(0, 2, 3, 1).relu()


def _joined(layer: nn.Module, *parts: Tensor) -> Tensor:
    """A linear layer on parts side by side, without spreading out those that lack an axis."""
    weight, bias = layer.parameters()
    return sum(map(functional.linear, parts, weight.split([part.shape[-1] for part in parts], 1)), bias.to(parts[0]))


class RiskNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.input = nn.Linear(MAPS + SIGNS + len(PLACES), _WIDTH)
        self.lags = nn.ModuleList(_Stack(cells=reach) for reach, _ in ROUNDS)
        self.blocks = nn.ModuleList(_Stack(blocks=reach) for _, reach in ROUNDS)
        self.whole = nn.ModuleList(nn.Linear(3 * _WIDTH, _WIDTH) for _ in ROUNDS)
        self.lag, self.gather, self.along = nn.Linear(_WIDTH, 1), nn.Linear(_WIDTH, _WIDTH), _Stack(blocks=1)
        self.block, self.file = nn.Linear(_WIDTH, 1), nn.Linear(_WIDTH + 3, 1)
        nn.init.constant_(self.file.weight[:, _WIDTH:], 0.5)

    def forward(self, maps: Tensor, signs: Tensor) -> Verdict:
        values = _joined(self.input, maps, signs[:, :, None], torch.from_numpy(PLACES).T).relu()
        for lags, blocks, whole in zip(self.lags, self.blocks, self.whole, strict=True):
            values = blocks(lags(values))
            values = values + _joined(whole, values, values.mean(1, True), values.amax(2, True)).relu()
        odds = self.lag(values).float().log_softmax(2)
        with torch.autocast("cpu", enabled=False):
            rows = self.along(self.gather((values * odds.exp()).sum(2, True)).relu())[:, :, 0]
            wrong = self.block(rows)[..., 0] + BIAS
            share, astray = wrong.sigmoid().mean(1), (odds[..., 0].exp() @ torch.from_numpy(ASTRAY)).square().mean(1)
            summary = (share + 1e-6).log() - BIAS, wrong.logsumexp(1), (astray + 1e-4).log() / 2 + 2
            return Verdict(self.file(torch.cat([rows.mean(1), torch.stack(summary, 1)], 1))[:, 0], wrong, odds[..., 0])
