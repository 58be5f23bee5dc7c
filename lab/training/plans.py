"""What a run of training is asked to do, and what the shipped models had where it does not say."""

from dataclasses import dataclass, replace
from typing import Literal

from ...common.errors import MicscoutError
from ...scenarios.protocols import Protocol
from ...scenarios.suites import SUITES
from .paper_tasks import Loss

Regime = Literal["sim", "tuned", "joint", "varied"]

TUNING_STEPS = 600
_MEASURED_SHARE = 36 / 120  # as the paper's recordings are to its simulations


@dataclass(frozen=True)
class Defaults:
    scenes: int
    steps: int
    rate: float
    tuning_rate: float
    validation_share: float


_USUAL = {
    "scout": Defaults(8_400, 27_000, 7e-4, 5e-5, 0.1),
    "ml": Defaults(300, 1_600, 1e-3, 1e-3, 0.3),
    "hybrid": Defaults(300, 3_000, 1e-3, 1e-3, 0.3),
}
_VARIED = {"ml": Defaults(500, 6_000, 3e-3, 3e-4, 0.1), "hybrid": Defaults(500, 4_000, 1e-2, 1e-3, 0.1)}


@dataclass(frozen=True)
class Plan:
    kind: str
    regime: Regime = "joint"
    scenes: int | None = None
    steps: int | None = None
    seed: int = 0
    protocol: Protocol = "unseen"
    loss: Loss | None = None

    @property
    def defaults(self) -> Defaults:
        return (_VARIED if self.regime == "varied" else _USUAL)[self.kind]

    def settled(self, on_recordings: bool) -> "Plan":
        """The same plan with its loss chosen. Refuses choices that do not go together."""
        if self.kind == "scout":
            if self.protocol == "paper" or self.loss or self.regime == "varied":
                raise MicscoutError("--protocol paper, --loss and --regime varied are for ml and hybrid, not for scout")
            return self
        if self.protocol == "paper" and (on_recordings or self.regime == "varied"):
            raise MicscoutError("the paper's protocol has scenes of its own: it takes no recordings and no varied ones")
        return replace(self, loss=self.loss or ("correlation" if on_recordings or self.regime == "varied" else "mse"))

    def scene_counts(self, inputs_version: int) -> dict[str, int]:
        """How many scenes of each kind are made, for training and validation together."""
        count = self.scenes or self.defaults.scenes
        if self.kind == "scout":
            return {f"varied-{inputs_version}": count}
        if self.protocol == "paper":
            count = min(count, SUITES["paper"].trials)
            simulated, measured = {"paper": count}, {"obstructed": max(round(count * _MEASURED_SHARE), 4)}
        else:
            simulated, measured = {"simulated": count}, {"measured": max(round(count * _MEASURED_SHARE), 2)}
        both = simulated | measured
        return {"sim": simulated, "tuned": measured, "joint": both, "varied": both | {"household": count}}[self.regime]
