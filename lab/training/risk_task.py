"""Trains the network that judges a place: for the whole file, for each block, and to follow the talker's lag."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as surprise

from ...offline.alignment.arrival import TOGETHER
from ...offline.alignment.lag_maps import CELLS_MS, MAPS
from ..metrics.alignment_scores import WRONG
from .loop import Task
from .risk_network import RiskNetwork

_BATCH, _HELD_OUT = 16, 12
_AS_PLACED, _AT_RISK = 5, 20
"""A case without a planted error is drawn so many times as often as one with, and yet more often if it is at risk."""
_SCATTERED = 0.1
"""The share of batches whose glimpses are shuffled, since in a long recording they lie far apart."""
_BRIEF, _BRIEF_BLOCKS = 0.2, (3, 15)
"""The share of batches that are cut to so few blocks."""
_BLANK = 0.08
"""The chance that a map is blanked, so that the network leans on no single one."""
_NEAR_MS = 3


def _cases(paths: Sequence[Path]) -> list[np.ndarray]:
    sets = [rows for rows in map(np.load, paths) if len(rows)]
    return [case for rows in sets for case in np.split(rows, np.flatnonzero(np.diff(rows["case"])) + 1)]


def _cut(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    count = min(rng.integers(*_BRIEF_BLOCKS), rows.shape[1])
    rows = rows[:, rng.integers(rows.shape[1] - count + 1) :][:, :count]
    shares = rows["wrong"].sum(axis=1, keepdims=True) / (rows["spoken"].sum(axis=1, keepdims=True) + 1e-3)
    rows["risk"] = np.minimum(shares / (2 * WRONG), 1)
    return rows


def _varied(maps: Tensor, rng: np.random.Generator) -> Tensor:
    sizes = rng.uniform(0.8, 1.3, (len(maps), 1, 1, MAPS)) * (rng.random((len(maps), 1, 1, MAPS)) > _BLANK)
    return maps.mean(2, True).lerp(maps, torch.from_numpy(sizes).float())


def _tensors(rows: np.ndarray, *names: str) -> list[Tensor]:
    return [torch.from_numpy(rows[name].copy()).float() for name in names]


class RiskTask(Task):
    kind, weight_decay, checkpoints = "risk", 0.02, 5
    orthogonalises, narrowest = True, 12
    network: RiskNetwork

    def __init__(self, examples: Sequence[Path]) -> None:
        torch.manual_seed(0)
        super().__init__(RiskNetwork(), rate=8e-3)
        self._held_out = _cases(examples[::_HELD_OUT])
        self._cases = _cases([path for i, path in enumerate(examples) if i % _HELD_OUT])
        self._lengths, firsts = np.array(list(map(len, self._cases))), np.array([case[0] for case in self._cases])
        self._chances = np.where(firsts["planted"], 1, np.where(firsts["risk"] > 0.05, _AT_RISK, _AS_PLACED))

    def _batch(self, rng: np.random.Generator) -> np.ndarray:
        """Cases of one length, forwards or backwards in time."""
        length = rng.choice(self._lengths, p=self._chances / self._chances.sum())
        chances = self._chances * (self._lengths == length)
        order = np.arange(length)[:: rng.choice([-1, 1])]
        if rng.random() < _SCATTERED:
            order = np.argsort(rng.random(length)[order // TOGETHER], kind="stable")
        chosen = rng.choice(len(chances), _BATCH, p=chances / chances.sum())
        rows = np.stack([self._cases[i][order] for i in chosen])
        return _cut(rows, rng) if rng.random() < _BRIEF else rows

    def loss(self, rng: np.random.Generator) -> Tensor:
        names = "maps", "signs", "risk", "wrong", "spoken", "lag_ms"
        maps, signs, risk, wrong, spoken, lag_ms = _tensors(self._batch(rng), *names)
        if rng.random() < 0.5:
            maps, lag_ms = maps.flip(2), -lag_ms
        with self.autocast():
            verdict = self.network(_varied(maps, rng).to(self.precision), signs)
        far = (torch.from_numpy(CELLS_MS) - lag_ms[..., None]).abs() > _NEAR_MS
        followed = verdict.odds.masked_fill(far, -30).logsumexp(2) * spoken * ~far.all(2)
        return (
            surprise(verdict.file, risk[:, 0])
            + 3 * surprise(verdict.blocks, wrong.clamp(0, 1))
            - 0.15 * followed.mean()
        )

    def weights(self) -> dict[str, np.ndarray]:
        """Rounded to half precision, which the file's compression then saves."""
        return {key: own.astype(np.float16).astype(np.float32) for key, own in super().weights().items()}

    def validate(self) -> dict[str, float]:
        """The share of the cases that are not trained on which are judged rightly, at even odds."""
        logits = [self.network(*_tensors(case[None], "maps", "signs")).file.item() for case in self._held_out]
        risks = [case["risk"][0] for case in self._held_out]
        return {"right": float(np.mean(np.greater(logits, 0) == np.greater(risks, 0.5)))}
