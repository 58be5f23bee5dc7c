"""The training loop: seeded step by step, so that a resumed run ends as an unbroken one does."""

import math
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np
import torch
from torch import Tensor, nn

from ...common.audio_io.files import replacing
from ...common.errors import MicscoutError
from ...common.nn.models import Model
from ..workers import Progress

Network = TypeVar("Network", bound=nn.Module)


def load_weights(network: Network, model: Model) -> Network:
    try:
        network.load_state_dict({key: torch.tensor(array) for key, array in model.weights.items()})
    except RuntimeError:
        raise MicscoutError(f"the model '{model.name}' has other layers, or another number of microphones") from None
    return network


class Task(ABC):
    kind: ClassVar[str]
    weight_decay: ClassVar[float] = 0.0
    anneals = True
    checkpoints: ClassVar[int] = 40
    orthogonalises = False
    """Whether the large matrices are moved by Muon (Jordan et al. 2024), which gets further in a step than Adam."""
    narrowest = 16
    """A matrix is large if neither side is shorter."""
    inputs = 1
    """The version of the inputs that the network takes."""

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
        load_weights(self.network, model)

    def weights(self) -> dict[str, np.ndarray]:
        return {key: value.numpy().astype(np.float32) for key, value in self.network.state_dict().items()}


def fit(task: Task, steps: int, seed: int, checkpoint: Path, progress: Progress) -> list[dict[str, float]]:
    """Train, going on from the checkpoint if there is one. Returns the learning curve."""
    parameters = list(task.network.parameters())
    optimisers = _optimisers(task, parameters)
    curve: list[dict[str, float]] = []
    if checkpoint.exists():
        saved = torch.load(checkpoint, weights_only=True)
        task.network.load_state_dict(saved["network"])
        task.restore_extra_state(saved["extra"])
        for optimiser, state in zip(optimisers, saved["optimisers"], strict=True):
            optimiser.load_state_dict(state)
        curve = saved["curve"]
    losses = []
    for step in range(int(curve[-1]["step"]) if curve else 0, steps):
        for group in (group for optimiser in optimisers for group in optimiser.param_groups):
            group["lr"] = task.rate * (_schedule(step / steps) if task.anneals else 1)
        task.network.train()
        loss = task.loss(np.random.default_rng([seed, step]))
        task.network.zero_grad()
        loss.backward()
        if not math.isfinite(nn.utils.clip_grad_norm_(parameters, 1.0)):
            raise MicscoutError(f"training diverged at step {step}; the last checkpoint is kept")
        for optimiser in optimisers:
            optimiser.step()
        losses.append(loss.item())
        if (step + 1) % max(steps // task.checkpoints, 1) == 0 or step + 1 == steps:
            task.network.eval()
            with torch.no_grad():
                curve.append({"step": step + 1, "loss": float(np.mean(losses)), **task.validate()})
            losses.clear()
            state = {"network": task.network.state_dict(), "optimisers": [o.state_dict() for o in optimisers]}
            with replacing(checkpoint) as file:
                torch.save(state | {"extra": task.extra_state(), "curve": curve}, file)
        progress("training", step + 1, steps)
    return curve


def _optimisers(task: Task, parameters: list[nn.Parameter]) -> list[torch.optim.Optimizer]:
    def is_large(parameter: nn.Parameter) -> bool:
        return task.orthogonalises and parameter.dim() == 2 and min(parameter.shape) >= task.narrowest

    large, rest = [p for p in parameters if is_large(p)], [p for p in parameters if not is_large(p)]
    groups = [
        {"params": [p for p in rest if p.dim() > 1], "weight_decay": task.weight_decay},
        {"params": [p for p in rest if p.dim() <= 1], "weight_decay": 0.0},
    ]
    optimisers: list[torch.optim.Optimizer] = [torch.optim.AdamW(groups, task.rate, fused=True)]
    if large:
        optimisers.append(torch.optim.Muon(large, task.rate, task.weight_decay, adjust_lr_fn="match_rms_adamw"))
    return optimisers


def _schedule(done: float) -> float:
    """A short warm-up, a plateau, and a straight fall to nearly nothing."""
    return min(0.02 + done / 0.02, 1.0, 0.005 + (1 - done) / 0.7)
