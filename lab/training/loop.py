"""The training loop: seeded step by step, so that a resumed run ends as an unbroken one does."""

import math
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from ...common.errors import MicscoutError
from ...common.files import replacing
from ...common.models import Model
from ..workers import Progress


class Task(ABC):
    kind: ClassVar[str]
    weight_decay: ClassVar[float] = 0.0
    anneals: ClassVar[bool] = True
    checkpoints: ClassVar[int] = 40

    def __init__(self, network: nn.Module, rate: float) -> None:
        self.network, self.rate = network, rate
        # It is faster only where the processor has instructions for it.
        self.precision = torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else torch.float32

    def autocast(self) -> torch.autocast:
        return torch.autocast("cpu", enabled=self.precision == torch.bfloat16)

    @abstractmethod
    def loss(self, rng: np.random.Generator) -> Tensor: ...

    @abstractmethod
    def validate(self) -> dict[str, float]:
        """Median PCCs on examples that are not trained on."""

    def extra_state(self) -> Any:
        return None

    def restore_extra_state(self, state: Any) -> None:  # noqa: B027 - most tasks have none
        pass

    def start_from(self, model: Model) -> None:
        try:
            self.network.load_state_dict({key: torch.tensor(array) for key, array in model.weights.items()})
        except RuntimeError:
            raise MicscoutError(f"the model '{model.name}' was made for another number of microphones") from None

    def weights(self) -> dict[str, np.ndarray]:
        return {key: value.numpy().astype(np.float32) for key, value in self.network.state_dict().items()}


def fit(task: Task, steps: int, seed: int, checkpoint: Path, progress: Progress) -> list[dict[str, float]]:
    """Train, going on from the checkpoint if there is one. Returns the learning curve."""
    parameters = list(task.network.parameters())
    groups = [
        {"params": [p for p in parameters if p.dim() > 1], "weight_decay": task.weight_decay},
        {"params": [p for p in parameters if p.dim() <= 1], "weight_decay": 0.0},
    ]
    optimiser = torch.optim.AdamW(groups, task.rate, fused=True)
    curve: list[dict[str, float]] = []
    if checkpoint.exists():
        saved = torch.load(checkpoint, weights_only=True)
        task.network.load_state_dict(saved["network"])
        task.restore_extra_state(saved["extra"])
        optimiser.load_state_dict(saved["optimiser"])
        curve = saved["curve"]
    losses = []
    for step in range(int(curve[-1]["step"]) if curve else 0, steps):
        for group in optimiser.param_groups:
            group["lr"] = task.rate * (_schedule(step / steps) if task.anneals else 1)
        task.network.train()
        loss = task.loss(np.random.default_rng([seed, step]))
        optimiser.zero_grad()
        loss.backward()
        if not math.isfinite(nn.utils.clip_grad_norm_(parameters, 1.0)):
            raise MicscoutError(f"training diverged at step {step}; the last checkpoint is kept")
        optimiser.step()
        losses.append(loss.item())
        if (step + 1) % max(steps // task.checkpoints, 1) == 0 or step + 1 == steps:
            task.network.eval()
            with torch.no_grad():
                curve.append({"step": step + 1, "loss": float(np.mean(losses)), **task.validate()})
            losses.clear()
            state = {"network": task.network.state_dict(), "optimiser": optimiser.state_dict()}
            with replacing(checkpoint) as file:
                torch.save(state | {"extra": task.extra_state(), "curve": curve}, file)
        progress("training", step + 1, steps)
    return curve


def _schedule(done: float) -> float:
    """A short warm-up, a plateau, and a straight fall to nearly nothing."""
    return min(0.02 + done / 0.02, 1.0, 0.005 + (1 - done) / 0.7)
