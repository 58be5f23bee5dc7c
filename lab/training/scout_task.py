"""How `scout` is trained: its loss, and what is watched meanwhile."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, one_hot

from ...common.nn.models import Model
from ...node.features.learned import SCOUT_INPUTS
from ...node.features.scout_inputs import SHAPE_INPUTS
from ...scenarios.scores import AS_GOOD
from .examples import Example
from .loop import Task, load_weights
from .scout_batches import Batch, View, collate, two_rooms, view_of
from .scout_network import Output, Scout, State

_MICROPHONES_A_BATCH = 48


def _correlations(utility: Tensor, batch: Batch) -> tuple[Tensor, Tensor]:
    """The PCC of each step and scene, and how many microphones it is over."""
    members, scored = one_hot(batch.scene_of).float(), batch.scored.float()
    count = scored @ members
    a, b = ((x - (x * scored) @ members / count.clamp(min=1) @ members.T) * scored for x in (utility, batch.coherence))
    return (a * b) @ members / (((a * a) @ members + 1e-6) * ((b * b) @ members + 1e-6)).sqrt(), count


def _loss(output: Output, batch: Batch) -> Tensor:
    utility, scored, present = output.utility.sigmoid(), batch.scored.float(), batch.present.float()
    root_error = (((utility + 1e-4).sqrt() - (batch.coherence + 1e-4).sqrt()) ** 2 * scored).sum() / (scored.sum() + 1)
    pcc, count = _correlations(utility, batch)
    # The root keeps pressing on frames that are nearly right, which are the ones that set the median.
    weights = ((count - 1) / 5).clamp(0, 1)
    shape_error = ((1.01 - pcc).sqrt() * weights).sum() / (weights.sum() + 1)

    speech_error = binary_cross_entropy_with_logits(output.speech, batch.speech.float(), present * batch.speech_weight)
    fault_error = binary_cross_entropy_with_logits(output.faults, batch.faults.float(), present[..., None])
    return 20 * root_error + shape_error + _leader_error(utility, batch) + 0.15 * speech_error + 3 * fault_error


def _leader_error(utility: Tensor, batch: Batch) -> Tensor:
    """Only while one person has the floor. So in an overlap it pays to favour whoever will go on."""
    members, scored = one_hot(batch.scene_of).float(), batch.scored.float()
    wanted = (batch.coherence_alone.double() / (batch.alone + 1e-6) + 0.01) ** 16 * scored
    wanted = (wanted / (wanted @ members.double() @ members.T.double() + 1e-40)).float() * batch.alone
    vote = 10 * (utility + 0.01).log()
    total = (vote.exp() * scored) @ members @ members.T + 1e-22
    # A conversation has few microphones, so its PCC counts for little, and the choice is what it is for.
    weights = torch.where(batch.conversation, 0.25, 0.08)
    return (weights * wanted * (total.log() - vote)).sum() / (wanted.sum() + 1)


def _leaders(values: Tensor, batch: Batch) -> Tensor:
    """For each step and microphone, the place of the highest value in its scene."""
    outside = torch.where(one_hot(batch.scene_of).T.bool(), 0, -1e9)
    return (torch.where(batch.present, values, -1e6)[:, None] + outside).argmax(2)[:, batch.scene_of]


def _other_talker_error(network: Scout, output: Output, batch: Batch, rng: np.random.Generator) -> Tensor:
    """Against the top microphone, and now and then another good one, as a third talker is found."""
    assert output.traits is not None
    shape = output.utility.shape
    chance = torch.from_numpy(rng.gumbel(size=shape) * (rng.random((shape[0], 1)) < 0.25)).float()
    chosen = _leaders(2 * output.utility.detach() + chance, batch)
    theirs = output.traits.gather(1, chosen[..., None].expand_as(output.traits))
    other = batch.serves != batch.serves.gather(1, chosen)
    counted = batch.present & (batch.good | ~other)  # a poor microphone of the other talker may go either way
    logits = network.other_talker(output.traits, theirs)
    return binary_cross_entropy_with_logits(logits, other.float(), counted.float())


class ScoutTask(Task):
    kind = "scout"
    weight_decay = 0.08
    network: Scout

    def __init__(self, training: list[Example], validation: list[Example], rate: float) -> None:
        size = training[0]["inputs"].shape[-1]
        self.inputs = next(version for version, inputs in SCOUT_INPUTS.items() if inputs.size == size)
        super().__init__(Scout(self.inputs), rate)
        self._training, self._validation = training, validation
        self._faulty = [example for example in training if example["faults"][..., 1:].any()] or training
        # What suppression hides is the hardest thing to see through, so such scenes are shown more often.
        self._processed = [e for e in training if e.get("processed_view") and e["quality"].shape[1] == 1]
        self.carried: list[State] = []

    def start_from(self, model: Model) -> None:
        self.network.grow_from(load_weights(Scout(model.inputs), model))

    @torch.no_grad()
    def learn_also_from(self, teacher: Model) -> None:
        """With one talker, aim halfway between the truth and a model that is already good at that (Hinton et al. 2015).

        Its answers lack the part of the truth that nothing can foresee, and keep what it learned from other scenes.
        """
        network, size = load_weights(Scout(teacher.inputs), teacher), SCOUT_INPUTS[teacher.inputs].size
        known = [e for e in self._training if e["quality"].shape[1] == 1 and e["speech_weight"].min() == 1]
        for start in range(0, len(known), 10):
            examples, answers = known[start : start + 10], []
            for exact in (True, False):
                batch = collate([view_of(example, exact, False, None) for example in examples])
                with self.autocast():
                    output = network(
                        batch.inputs[..., :size].to(self.precision), batch.present, batch.exact, batch.scene_of
                    )
                answers.append(((output.utility.sigmoid() + batch.coherence) / 2).numpy())
            for number, example in enumerate(examples):
                example["taught"] = np.stack(answers)[..., (batch.scene_of == number).numpy()]

    def _draw(self, exact: bool, rng: np.random.Generator, most: int | None = None) -> View:
        pool = self._faulty if rng.random() < 0.03 else self._training
        return view_of(pool[rng.integers(len(pool))], exact, rng.random() < 0.65, rng, most)

    def loss(self, rng: np.random.Generator) -> Tensor:
        views: list[View] = []
        while (room := _MICROPHONES_A_BATCH - sum(view["exact"].shape[1] for view in views)) > 0:
            exact = rng.random() < 0.42
            if self.inputs > 1 and rng.random() < 0.11:
                view = two_rooms(self._draw(exact, rng, most=5), self._draw(exact, rng, most=5))
            elif self._processed and rng.random() < 0.14:
                view = view_of(self._processed[rng.integers(len(self._processed))], False, True, rng)
            else:
                view = self._draw(exact, rng)
            views.append({key: array[:, :room] for key, array in view.items()})
        batch = collate(views)
        inputs = batch.inputs.to(self.precision)
        # A microphone's frequency response changes nothing in its coherence.
        knots = torch.from_numpy(rng.normal(0, 0.2, (1, _MICROPHONES_A_BATCH, 5)).astype(np.float32))
        tilt = torch.nn.functional.interpolate(knots, len(SHAPE_INPUTS), mode="linear", align_corners=True)
        inputs[..., SHAPE_INPUTS.start : SHAPE_INPUTS.stop] += tilt - tilt.mean(2, keepdim=True)
        # Most scenes start from the state that others left, so that no state is ever too old.
        inherits = torch.from_numpy(rng.random(len(views)) < 0.6)[batch.scene_of][None, :, None]
        states = [(hidden * inherits, cell * inherits) for hidden, cell in self.carried]
        with self.autocast():
            output = self.network(inputs, batch.present, batch.exact, batch.scene_of, states)
            other_error = 0 if output.traits is None else _other_talker_error(self.network, output, batch, rng)
        self.carried = [(hidden.detach(), cell.detach()) for hidden, cell in output.states]
        return _loss(output, batch) + 1.2 * other_error

    def validate(self) -> dict[str, float]:
        """The PCC with one talker under each timing and through devices, and how well a conversation is followed."""
        one = [example for example in self._validation if example["quality"].shape[1] == 1]
        several = [example for example in self._validation if example["quality"].shape[1] > 1]
        scores = {}
        for name, examples in (
            ("exact", one or several),
            ("loose", one or several),
            ("processed", [example for example in one if example.get("processed_view")]),
            ("follows", several),
        ):
            found = []
            for start in range(0, len(examples), 10):
                batch = collate([view_of(e, name == "exact", name == "processed", None) for e in examples[start:][:10]])
                utility = self.network(
                    batch.inputs.float(), batch.present, batch.exact, batch.scene_of
                ).utility.sigmoid()
                if name == "follows":
                    chosen, best = (batch.coherence.gather(1, _leaders(x, batch)) for x in (utility, batch.coherence))
                    found.append((chosen >= AS_GOOD * best)[batch.scored & (batch.alone == 1) & (batch.serves >= 0)])
                else:
                    pcc, count = _correlations(utility, batch)
                    found.append(pcc[count >= count.max().clamp(1, 4)])
            if found and len(pooled := torch.cat(found).float()):
                scores[name] = float(pooled.mean() if name == "follows" else pooled.median())
        return scores

    def extra_state(self) -> Any:
        return self.carried

    def restore_extra_state(self, state: Any) -> None:
        self.carried = state
