"""Makes the paper's estimator treat all microphones alike, with no change to its layers or to its model file.

A weight between two microphones' units depends only on whether they are the same microphone. So the order of the
microphones does not matter, and each weight learns from all of them.
"""

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize


class _Tied(nn.Module):
    """From what is trained to a bias `(gates x microphones,)` or a matrix `(gates x microphones, microphones x n)`."""

    def __init__(self, microphones: int) -> None:
        super().__init__()
        self._count, self._same = microphones, torch.eye(microphones)[:, :, None]

    def forward(self, free: Tensor) -> Tensor:
        if free.dim() == 1:
            return free.repeat_interleave(self._count)
        own, of_the_mean = free[:, :, None, None]
        return (own * self._same + of_the_mean / self._count).flatten(2).flatten(0, 1)

    def right_inverse(self, full: Tensor) -> Tensor:
        """The nearest tied weights."""
        count = self._count
        if full.dim() == 1:
            return full.reshape(-1, count).mean(1)
        blocks = full.reshape(len(full) // count, count, count, -1)
        same = (blocks * self._same).sum((1, 2)) / count
        other = (blocks * (1 - self._same)).sum((1, 2)) / (count * (count - 1))
        return torch.stack([same - other, other * count])


def tie_microphones(estimator: nn.Module, microphones: int) -> None:
    for layer in list(estimator.modules()):
        for name, _ in list(layer.named_parameters(recurse=False)):
            parametrize.register_parametrization(layer, name, _Tied(microphones))


def plain_weights(network: nn.Module) -> dict[str, Tensor]:
    """The network's state under the names, and in the shapes, that it would have without ties."""
    weights = {}
    for key, value in network.state_dict().items():
        layer, tied, name = key.removesuffix(".original").partition(".parametrizations.")
        if tied:
            weights[f"{layer}.{name}"] = getattr(network.get_submodule(layer), name).detach()
        else:
            weights[key] = value
    return weights
