# ruff: noqa: E402 - the training code cannot be imported without torch
import shutil
from dataclasses import replace

import numpy as np
import pytest

torch = pytest.importorskip("torch", reason="training needs torch: `make torch` installs it")

from builders import RATE, ROOT, batch_of, noise, noisy_copies, small_room, write_files
from micscout.access_point.ranking.estimators.paper_networks import HybridInputs
from micscout.access_point.ranking.estimators.registry import find_recipe
from micscout.access_point.ranking.estimators.scout import Scout2
from micscout.common import MicscoutError
from micscout.common.grid import split_blocks
from micscout.common.nn.models import load_model
from micscout.lab.evaluation.study import Study, evaluate
from micscout.lab.evaluation.trial import Condition
from micscout.lab.training.paper_networks import Hybrid, Ml
from micscout.lab.training.plans import Plan
from micscout.lab.training.run import train
from micscout.lab.training.scout_network import Scout, quantise
from micscout.lab.training.tying import plain_weights, tie_microphones
from micscout.lab.workers import Workers
from micscout.node.features.extractors import make_extractor
from micscout.node.features.learned import SCOUT_INPUTS, MlInputs
from micscout.offline import rank
from micscout.scenarios.corpus import SYNTHETIC_SPEECH, Corpus
from micscout.scenarios.truth import coherence
from network import assert_refused, cli

AUDIO = noisy_copies(10, 3)
BLOCKS = [np.ascontiguousarray(split_blocks(signal)[:92]) for signal in AUDIO.T]


def loaded(network, recipe):
    network.load_state_dict({key: torch.tensor(array) for key, array in recipe.model.weights.items()})
    return network.eval().requires_grad_(False)


def in_numpy(recipe, features, present, timing="exact"):
    estimator = recipe.make(timing)
    estimator.reindex(np.full(10, -1))
    return estimator.update(features, present)


def stacked(make):
    return np.stack([make()(blocks) for blocks in BLOCKS], axis=1)


@pytest.mark.parametrize("timing", ["exact", "loose"])
@pytest.mark.parametrize("name", ["scout", "scout-1"])
def test_scout_in_numpy_equals_torch(name, timing):
    recipe = find_recipe(name)
    version = recipe.model.inputs
    network, codes = loaded(Scout(version), recipe), stacked(lambda: make_extractor(recipe.stream, recipe.model))
    assert codes == pytest.approx(network.extract(torch.tensor(stacked(SCOUT_INPUTS[version])))[0].numpy(), abs=1e-4)

    sent = recipe.stream.codec.decode(recipe.stream.codec.encode(codes))
    assert sent == pytest.approx(quantise(torch.tensor(codes), 4).numpy(), abs=1e-5)
    present = np.random.default_rng(0).random(codes.shape[:2]) > 0.2
    exact, scene_of = torch.full((10,), timing == "exact"), torch.zeros(10, dtype=torch.long)
    theirs = network.estimate(torch.tensor(sent).float(), torch.tensor(present), exact, scene_of)
    ours = in_numpy(recipe, sent, present, timing)
    assert ours.utility == pytest.approx(theirs.utility.sigmoid().numpy(), abs=1e-4)
    assert np.array_equal(ours.active, theirs.speech[:, 0].numpy() > 0)
    if version > 1:
        logits = network.other_talker(theirs.traits, theirs.traits[:, 3:4].expand_as(theirs.traits))
        assert np.array_equal(ours.another_talker(np.full(len(codes), 3)), logits.numpy() > Scout2.other_logit)


def test_a_grown_network_starts_with_the_answers_of_the_first():
    first, grown = loaded(Scout(1), find_recipe("scout-1")), Scout(2).requires_grad_(False)
    grown.grow_from(first)
    others = (
        torch.ones(23, 10, dtype=torch.bool),
        torch.zeros(10, dtype=torch.bool),
        torch.zeros(10, dtype=torch.long),
    )
    before, after = (net(torch.tensor(stacked(SCOUT_INPUTS[net.version])), *others).utility for net in (first, grown))
    assert after.sigmoid().numpy() == pytest.approx(before.sigmoid().numpy(), abs=0.005)


def test_ml_in_numpy_equals_torch_and_has_the_papers_size():
    recipe = find_recipe("ml")
    network, features = loaded(Ml(10), recipe), stacked(lambda: make_extractor(recipe.stream, recipe.model))
    theirs = network(torch.tensor(stacked(MlInputs))[:, None])[:, 0].numpy()
    assert in_numpy(recipe, features, np.ones((92, 10), bool)) == pytest.approx(theirs, abs=1e-4)
    sizes = [sum(p.numel() for p in half.parameters()) for half in (network.node, network.ap)]
    assert sizes == pytest.approx([175_000, 5500], rel=0.02)


def test_hybrid_in_numpy_equals_torch():
    recipe, batch = find_recipe("hybrid"), batch_of(AUDIO, "hybrid")
    features = recipe.stream.codec.decode(batch.data[..., 1:])
    theirs = loaded(Hybrid(10), recipe)(torch.tensor(HybridInputs(10)(features, batch.present))[:, None])
    assert in_numpy(recipe, features, batch.present) == pytest.approx(theirs[:, 0].numpy(), abs=1e-4)


@pytest.mark.parametrize(
    "plan", [Plan("scout", scenes=3, steps=8), Plan("ml", "sim", 2, 8), Plan("hybrid", "sim", 2, 8)], ids=str
)
def test_training_learns_and_a_resumed_run_ends_as_an_unbroken_one(plan, tmp_path):
    def run(name, progress=lambda *_: None):
        return train(plan, tmp_path / f"{name}.npz", Corpus(SYNTHETIC_SPEECH), tmp_path, Workers(1), progress)

    steps = []

    def interrupt(label, done, total):
        steps.extend([done] * (label == "training"))
        if steps == [1, 2, 3]:
            raise KeyboardInterrupt

    curve = run("unbroken")
    with pytest.raises(KeyboardInterrupt):
        run("resumed", interrupt)
    assert run("resumed", interrupt) == curve and steps == list(range(1, 9))
    assert load_model(tmp_path / "resumed.npz").hash == load_model(tmp_path / "unbroken.npz").hash
    assert curve[-1]["loss"] < curve[0]["loss"] and (tmp_path / "resumed.png").exists()


def test_fine_tuning_on_a_users_recordings(tmp_path):
    """Against a noisy headset every coherence is lower than the shipped model expects."""
    room = small_room(40)
    headset = room.dry + noise(len(room.dry), 0.02)
    (tmp_path / "in").mkdir()
    write_files(tmp_path / "in", np.column_stack([headset, room.audio]), names=["headset", *"abcd"])
    result = cli(
        "train",
        "scout",
        "--recordings",
        tmp_path / "in",
        "--reference",
        "headset",
        "--steps",
        20,
        "--out",
        tmp_path / "mine.npz",
    )
    assert result.returncode == 0, result.stderr
    assert load_model(tmp_path / "mine.npz").training["started_from"] == find_recipe("scout").model.hash
    errors = []
    for model in (None, tmp_path / "mine.npz"):
        utility = rank(room.audio, RATE, model=model).utility
        errors.append(np.abs(utility - coherence(headset, room.audio)[3::4])[:80].mean())  # not trained on
    assert errors[1] < 0.8 * errors[0]


def test_a_fine_tuned_model_of_the_first_release_can_be_tuned_further(tmp_path):
    start = ROOT / "tests" / "fixtures" / "model-scout-tuned-v1.npz"
    plan, corpus = Plan("scout", scenes=2, steps=1), Corpus(SYNTHETIC_SPEECH)
    train(plan, tmp_path / "more.npz", corpus, tmp_path, Workers(1), lambda *_: None, start)
    assert find_recipe("scout", tmp_path / "more.npz").stream.name == "scout"


def test_training_refuses_a_test_split(tmp_path):
    shutil.copytree(SYNTHETIC_SPEECH, tmp_path / "speech" / "test")
    assert_refused(
        cli("train", "scout", "--speech", tmp_path / "speech", "--out", tmp_path / "m.npz"), "never trained on"
    )


def test_the_papers_protocol_from_training_to_its_report(tmp_path):
    """Of the first three trials, the last is left out of training, and is the first that is scored."""
    model, corpus = tmp_path / "hybrid-sim.npz", Corpus(SYNTHETIC_SPEECH)
    train(Plan("hybrid", "sim", 3, 8, protocol="paper"), model, corpus, tmp_path, Workers(1), lambda *_: None)

    def scored(**changes):
        study = Study(["paper"], [str(model)], [Condition("exact", 0)], corpus, trials=1, protocol="paper")
        return evaluate(replace(study, **changes), tmp_path / "out", Workers(1), None, lambda *_: None)["results"][0]

    assert scored()["median_pcc"] == pytest.approx(load_model(model).training["curve"][-1]["exact"], abs=0.01)
    with pytest.raises(MicscoutError, match="pass --protocol paper"):
        scored(protocol="unseen")
    with pytest.raises(MicscoutError, match="pass --seed 0"):
        scored(seed=1)


@pytest.mark.parametrize(
    ("plan", "cause"),
    [
        (Plan("scout", protocol="paper"), "not for scout"),
        (Plan("ml", "varied", protocol="paper"), "scenes of its own"),
        (Plan("ml", "tuned", protocol="paper"), "--from"),
    ],
    ids=str,
)
def test_choices_that_do_not_go_together_are_refused(plan, cause, tmp_path):
    with pytest.raises(MicscoutError, match=cause):
        train(plan, tmp_path / "m.npz", Corpus(SYNTHETIC_SPEECH), tmp_path, Workers(1), lambda *_: None)


def test_tied_weights_stay_indifferent_to_the_order_and_load_as_plain_ones():
    torch.manual_seed(0)
    tied, features, order = Hybrid(10), torch.randn(20, 1, 10, 18), torch.randperm(10)
    before = tied(features).detach()
    tie_microphones(tied.ap, 10)
    assert tied(features).detach() == pytest.approx(before, abs=1e-5)
    optimiser = torch.optim.Adam(tied.parameters(), 0.05)
    (tied(features) - torch.rand(20, 1, 10)).square().sum().backward()
    optimiser.step()

    plain = Hybrid(10).requires_grad_(False)
    plain.load_state_dict(plain_weights(tied))
    assert plain(features) == pytest.approx(tied(features).detach(), abs=1e-5) and plain(features) != pytest.approx(
        before, abs=0.01
    )
    assert plain(features[:, :, order]) == pytest.approx(plain(features)[:, :, order], abs=1e-5)
