"""The networks of offline/alignment/attacks.py and direct_lag.py in torch, and the correlation between the two."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from ...offline.alignment.attacks import BANDS, BIAS, FAST_REACHES, HOP, SLOW_BANDS, SLOW_REACHES, TRANSFORM
from ...offline.alignment.blocks import ECHO
from ...offline.alignment.direct_lag import FAINT, FINE_CELL, LAG_REACHES, WHITEN
from ...offline.alignment.rises import ROW

_FAST, _SLOW, _LAG = 32, 32, 24


def _layer(layer: nn.Linear, values: Tensor, reach: int) -> Tensor:
    """A convolution over the middle axis of `(blocks, hops, values)`, added to its input."""
    kernel = layer.weight.view(len(layer.weight), 1, 3, -1).permute(0, 3, 1, 2)
    sums = functional.conv2d(values[:, None].permute(0, 3, 1, 2), kernel, layer.bias, 1, (0, reach), (1, reach))
    return values + sums.permute(0, 2, 3, 1)[:, 0].relu()


class AttackNetwork(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.slow_input, self.slow_output = nn.Linear(SLOW_BANDS, _SLOW), nn.Linear(_SLOW, _FAST)
        self.slow = nn.ModuleList(nn.Linear(3 * _SLOW, _SLOW) for _ in SLOW_REACHES)
        self.input, self.output = nn.Linear(3 * BANDS, _FAST), nn.Linear(_FAST, BANDS)
        self.fast = nn.ModuleList(nn.Linear(3 * _FAST, _FAST) for _ in FAST_REACHES)
        self.lag_input, self.lag_output = nn.Linear(3, _LAG), nn.Linear(_LAG, 1)
        self.lag = nn.ModuleList(nn.Linear(3 * _LAG, _LAG) for _ in LAG_REACHES)

    def forward(self, fast: Tensor, slow: Tensor) -> Tensor:
        """The logit of each band's weight in each hop."""
        slow = self.slow_input(slow).relu()
        for layer, reach in zip(self.slow, SLOW_REACHES, strict=True):
            assert isinstance(layer, nn.Linear)
            slow = _layer(layer, slow, reach)
        fast = (self.input(fast).unflatten(1, (-1, ROW // HOP)) + self.slow_output(slow)[:, :, None]).flatten(1, 2)
        fast = fast.relu()
        for layer, reach in zip(self.fast, FAST_REACHES, strict=True):
            assert isinstance(layer, nn.Linear)
            fast = _layer(layer, fast, reach)
        return self.output(fast)

    def odds(self, cells: Tensor) -> Tensor:
        """From `(pairs, cells, 3)` to the logarithm of the chance that the direct sound lies in each cell."""
        values = self.lag_input(torch.cat([cells, cells.flip(1)])).relu()
        for layer, reach in zip(self.lag, LAG_REACHES, strict=True):
            values = values + layer(torch.cat([values.roll(reach, 1), values, values.roll(-reach, 1)], dim=2)).relu()
        forwards, backwards = self.lag_output(values)[..., 0].chunk(2)
        return (forwards + backwards.flip(1)).log_softmax(1)


def attacks(phases: Tensor, logits: Tensor) -> Tensor:
    weights = torch.sigmoid(logits.float() + BIAS)
    pieces = (phases.unflatten(2, (2, BANDS)) * weights[:, :, None]).flatten(2) @ torch.from_numpy(TRANSFORM).T
    return (pieces[:, 1:, :HOP] + pieces[:, :-1, HOP:]).flatten(1)


def cells(spectra: Tensor) -> Tensor:
    whole = torch.fft.irfft(spectra)
    near = torch.cat([whole[..., -ECHO:], whole[..., :ECHO]], dim=-1)
    spectra = torch.fft.rfft(near)
    size = (spectra.real**2 + spectra.imag**2 + 1e-12).sqrt()
    both = torch.stack([torch.fft.irfft(spectra / (size + 0.3 * size.mean(-1, keepdim=True)) ** WHITEN), near], -1)
    powers = both.square().mean(1, keepdim=True) + 1e-12
    peaks = (both.abs() / powers.sqrt()).unflatten(1, (-1, FINE_CELL)).amax(2)
    return torch.cat([peaks / 2, 0.2 * (powers[..., 1:] + FAINT).log().expand(-1, peaks.shape[1], -1) + 1], dim=2)
