"""Trains the network that hears attacks, so that the correlation of two microphones peaks at the direct sound's lag."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ...offline.alignment.arrival import PADDED, TOGETHER
from ...offline.alignment.attacks import describe
from ...offline.alignment.blocks import BLOCK
from ...offline.alignment.direct_lag import CELL_LAGS
from ...offline.alignment.passages import MS
from ...offline.alignment.rises import ROW
from .attack_examples import SPARE
from .attack_network import AttackNetwork, attacks, cells
from .loop import Task

_LENGTH = BLOCK - 2 * ROW
"""Each file's blocks are cut this short at a random place. Otherwise their ends would give the lag away."""
_BLOCKS, _FEWEST = (8, 8, 8, 8, 8, 16, 16, 40), 8
"""The lag is to show in one of these numbers of a set's blocks, and in each two of the first eight."""
_BATCH = 64
"""A step has at least so many blocks."""
_EXACT, _NEAR = 0.75 * MS, 2.5 * MS
_PRIORITY = 0.5, 4.0
"""A set is drawn as often as its last loss was high, within these bounds."""
_HELD_OUT = 24


def _surprise(odds: Tensor, distances: Tensor) -> Tensor:
    exact, near = (odds.masked_fill(distances > most, -1e9).logsumexp(-1) for most in (_EXACT, _NEAR))
    return -(exact + near) / 2


class AttackTask(Task):
    kind, weight_decay, orthogonalises, checkpoints = "attacks", 0.02, True, 10
    network: AttackNetwork

    def __init__(self, examples: Sequence[Path]) -> None:
        torch.manual_seed(0)
        super().__init__(AttackNetwork(), rate=3e-3)
        sets = [np.load(path, mmap_mode="r") for path in examples]
        shared = [np.flatnonzero(blocks[..., ROW : 2 * ROW].any(axis=2).all(axis=0)) for blocks in sets]
        usable = [own for own in zip(sets, shared, strict=True) if len(own[1]) >= _FEWEST]
        self._held_out, self._sets = usable[::_HELD_OUT], [own for i, own in enumerate(usable) if i % _HELD_OUT]
        self._losses = np.full(len(self._sets), np.mean(_PRIORITY))

    def extra_state(self) -> Tensor:
        return torch.from_numpy(self._losses)

    def restore_extra_state(self, state: Tensor) -> None:
        self._losses = state.numpy()

    def _pairs(self, blocks: np.ndarray, numbers: np.ndarray, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """The pairs' cross-spectra `(pairs, blocks, bins)`, and how far each lag is from the right one."""
        starts = rng.integers(BLOCK + SPARE - _LENGTH, size=len(blocks))
        cut = np.concatenate([own[numbers, at : at + _LENGTH] for own, at in zip(blocks, starts, strict=True)])
        phases, fast, slow = (
            torch.from_numpy(own).permute(1, 2, 0).contiguous() for own in describe(cut.astype(np.float32))
        )
        with self.autocast():
            logits = self.network(fast, slow)
        spectra = torch.fft.rfft(attacks(phases, logits), PADDED).split(len(numbers))
        pairs = list(itertools.combinations(range(len(blocks)), 2))
        lags = torch.tensor([[starts[a] - starts[b]] for a, b in pairs])
        distances = (torch.from_numpy(CELL_LAGS) - lags).abs()
        return torch.stack([spectra[b] * spectra[a].conj() for a, b in pairs]), distances

    def loss(self, rng: np.random.Generator) -> Tensor:
        chances, losses, heard = self._losses.clip(*_PRIORITY), [], 0
        while heard < _BATCH:
            chosen = rng.choice(len(chances), p=chances / chances.sum())
            blocks, shared = self._sets[chosen]
            numbers = rng.permutation(shared)[: rng.choice(_BLOCKS)]
            cross, distances = self._pairs(blocks, numbers, rng)
            sums = torch.cat([cross.sum(1, keepdim=True), cross[:, :_FEWEST].unflatten(1, (-1, TOGETHER)).sum(2)], 1)
            odds = self.network.odds(cells(sums.flatten(0, 1))).unflatten(0, sums.shape[:2])
            own = _surprise(odds, distances[:, None]).mean(0)
            self._losses[chosen], heard = own[0].item(), heard + len(blocks) * len(numbers)
            losses.append(own[0] + 0.4 * own[1:].mean())
        return torch.stack(losses).mean()

    def validate(self) -> dict[str, float]:
        """The share of the pairs that are not trained on whose likeliest lag is within 3 ms, over all their blocks."""
        right = []
        for blocks, shared in self._held_out:
            cross, distances = self._pairs(blocks, shared, np.random.default_rng(0))
            likeliest = self.network.odds(cells(cross.sum(1))).argmax(1, keepdim=True)
            right += (distances.gather(1, likeliest) < 3 * MS).ravel().tolist()
        return {"right": float(np.mean(right))}
