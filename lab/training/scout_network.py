"""`scout` in torch, for training. The node and the access point run the same weights in NumPy."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from ...common.streams import SCOUT_BITS, SCOUT_VALUES
from ...node.features.scout_inputs import INPUTS

State = tuple[Tensor, Tensor]
FAULT_OUTPUTS = 3


class Output(NamedTuple):
    utility: Tensor
    """Logits, `(steps, microphones)`."""
    faults: Tensor
    """Logits, `(steps, microphones, FAULT_OUTPUTS)`."""
    speech: Tensor
    """The network's logit that someone is talking, repeated for each of its microphones."""
    states: list[State]


def quantise(values: Tensor, bits: int) -> Tensor:
    """Round values in [-1, 1] as the wire does, and let the gradient pass."""
    half = (2**bits - 1) / 2
    return values + (torch.round((values + 1) * half) / half - 1 - values).detach()


class Pool:
    """Averages over the microphones of each scene, when the scenes of a batch lie side by side."""

    def __init__(self, scene_of: Tensor, present: Tensor) -> None:
        self._scene_of = scene_of
        self._members = nn.functional.one_hot(scene_of).T.float()
        self._present = present[..., None].float()

    def __call__(self, values: Tensor, weights: Tensor | None = None) -> Tensor:
        weights = self._present if weights is None else self._present * weights
        shares = self._members * weights.transpose(1, 2)
        shares = shares / (shares.sum(2, keepdim=True) + 1e-12)
        return (shares @ values).index_select(1, self._scene_of)


class Scout(nn.Module):
    """Every weight is shared by all microphones, which meet only in averages."""

    def __init__(self) -> None:
        super().__init__()
        self.node = nn.ModuleDict(
            {
                "input": nn.Linear(INPUTS, 128),
                "memory": nn.LSTM(128, 64),
                "hidden": nn.Linear(192, 64),
                "code": nn.Linear(64, SCOUT_VALUES),
            }
        )
        self.ap = nn.ModuleDict(
            {
                "trust": nn.Linear(SCOUT_VALUES, 1),
                "input": nn.Linear(5 * SCOUT_VALUES + 3, 96),
                "memory": nn.LSTM(96, 64),
                "lead": nn.Linear(64, 1),
                "compare": nn.Linear(3 * 64 + 96, 96),
                "settle": nn.LSTM(96, 64),
                "hidden": nn.Linear(128, 48),
                "head": nn.Linear(48, 2 + FAULT_OUTPUTS),
            }
        )

    def extract(self, inputs: Tensor, state: State | None = None) -> tuple[Tensor, State]:
        node = self.node
        seen = torch.relu(node["input"](inputs))
        memory, after = node["memory"](seen, state)
        hidden = torch.relu(node["hidden"](torch.cat([seen, memory], -1)))
        return torch.tanh(node["code"](hidden).float()), after

    def estimate(
        self,
        codes: Tensor,
        present: Tensor,
        exact: Tensor,
        scene_of: Tensor,
        states: list[State] | None = None,
    ) -> Output:
        ap, pool = self.ap, Pool(scene_of, present)
        here = present[..., None].float()
        codes = codes * here
        mean = pool(codes)
        leader = pool(codes, torch.exp(4 * torch.tanh(ap["trust"](codes).float())))
        same = (scene_of[:, None] == scene_of).float()
        share = 1 / (present.float() @ same).float().clamp(min=1)[..., None]
        facts = [exact[None, :, None].float().expand_as(here), here, share]
        parts = [codes, 2 * (codes - mean), 2 * codes * mean, 2 * (codes - leader), 2 * codes * leader]
        seen = torch.relu(ap["input"](torch.cat([torch.cat(parts, -1) * here, *facts], -1)))
        memory, first = ap["memory"](seen, states[0] if states else None)
        lead = pool(memory, torch.exp(4 * torch.tanh(ap["lead"](memory).float())))
        compared = torch.relu(ap["compare"](torch.cat([memory, memory - pool(memory), lead, seen], -1)))
        settled, second = ap["settle"](compared, states[1] if states else None)
        hidden = torch.relu(ap["hidden"](torch.cat([settled, settled - pool(settled)], -1)))
        with torch.autocast("cpu", enabled=False):
            head = ap["head"](hidden.float())
            speech = pool(head[..., 1:2])[..., 0]
        return Output(head[..., 0] - 1.5, head[..., 2:] - 3, speech, [first, second])

    def forward(
        self,
        inputs: Tensor,
        present: Tensor,
        exact: Tensor,
        scene_of: Tensor,
        states: list[State] | None = None,
    ) -> Output:
        codes, state = self.extract(inputs, states[2] if states else None)
        output = self.estimate(quantise(codes, SCOUT_BITS), present, exact, scene_of, states)
        return output._replace(states=[*output.states, state])
