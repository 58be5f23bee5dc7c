"""`scout` in torch, for training. The node and the access point run the same weights in NumPy."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from ...access_point.ranking.estimators.scout import FAULT_BIAS, LEARNED_FAULTS, OTHER_BIAS, UTILITY_BIAS
from ...common.protocol.streams import SCOUT_BITS, SCOUT_STREAMS, STREAMS
from ...node.features.learned import SCOUT_INPUTS

State = tuple[Tensor, Tensor]
_MEMORY, _TRAITS = 64, 48
_WIDTHS = {1: (128, 64, 96, 48), 2: (160, 96, 128, 64)}
"""By version: the node's first and last hidden layer, and the access point's."""


class Output(NamedTuple):
    utility: Tensor
    """Logits, `(steps, microphones)`."""
    faults: Tensor
    """Logits, `(steps, microphones, faults)`."""
    speech: Tensor
    """The network's logit that someone is talking, repeated for each of its microphones."""
    traits: Tensor | None
    """What `Scout.other_talker` compares. Version 1 has none."""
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

    def __init__(self, version: int) -> None:
        super().__init__()
        self.version = version
        values, (first, last, seen, hidden) = len(STREAMS[SCOUT_STREAMS[version]].columns), _WIDTHS[version]
        quick = seen if version > 1 else 0  # a way past the second memory, for a quick change of talker
        self.parts = {
            "node.input": [SCOUT_INPUTS[version].size],
            "node.hidden": [first, _MEMORY],
            "node.code": [last],
            "ap.trust": [values],
            "ap.input": [*[values] * 5, 3],
            "ap.lead": [_MEMORY],
            "ap.compare": [3 * _MEMORY, seen],
            "ap.hidden": [2 * _MEMORY, quick],
            "ap.head": [hidden],
        }
        """The widths of what each dense layer takes, side by side."""

        def dense(name: str, outputs: int) -> nn.Linear:
            return nn.Linear(sum(self.parts[name]), outputs)

        self.node = nn.ModuleDict(
            {
                "input": dense("node.input", first),
                "memory": nn.LSTM(first, _MEMORY),
                "hidden": dense("node.hidden", last),
                "code": dense("node.code", values),
            }
        )
        self.ap = nn.ModuleDict(
            {
                "trust": dense("ap.trust", 1),
                "input": dense("ap.input", seen),
                "memory": nn.LSTM(seen, _MEMORY),
                "lead": dense("ap.lead", 1),
                "compare": dense("ap.compare", seen),
                "settle": nn.LSTM(seen, _MEMORY),
                "hidden": dense("ap.hidden", hidden),
                "head": dense("ap.head", 2 + len(LEARNED_FAULTS)),
            }
        )
        if version > 1:
            self.ap["traits"] = nn.Linear(2 * _MEMORY + hidden, _TRAITS)
            self.ap["pair"] = nn.Linear(3 * _TRAITS, _TRAITS)
            self.ap["other"] = nn.Linear(_TRAITS, 1)

    @torch.no_grad()
    def grow_from(self, smaller: "Scout") -> None:
        """Take on a smaller network's weights, and so its answers. What is new has no say until it is trained."""
        own = self.state_dict()
        for key, old in smaller.state_dict().items():
            if old.dim() == 1:
                own[key][: len(old)] = old
                continue
            layer = key.rpartition(".")[0]
            rows = own[key][: len(old)].zero_()
            if layer in self.parts:
                for new, part in zip(rows.split(self.parts[layer], 1), old.split(smaller.parts[layer], 1), strict=True):
                    new[:, : part.shape[1]] = part
            else:
                rows[:, : old.shape[1]] = old

    def other_talker(self, traits: Tensor, chosen: Tensor) -> Tensor:
        """Logits that a microphone is a good one for somebody other than whom the chosen one serves."""
        pair = torch.relu(self.ap["pair"](torch.cat([traits, chosen, traits * chosen], -1)))
        return self.ap["other"](pair).float()[..., 0] + OTHER_BIAS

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
        quick = [compared] if self.version > 1 else []
        hidden = torch.relu(ap["hidden"](torch.cat([settled, settled - pool(settled), *quick], -1)))
        traits = torch.tanh(ap["traits"](torch.cat([memory, settled, hidden], -1))) if quick else None
        with torch.autocast("cpu", enabled=False):
            head = ap["head"](hidden.float())
            speech = pool(head[..., 1:2])[..., 0]
        return Output(head[..., 0] + UTILITY_BIAS, head[..., 2:] + FAULT_BIAS, speech, traits, [first, second])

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
