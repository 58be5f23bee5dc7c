# ruff: noqa: E402 - the training code cannot be imported without torch
import numpy as np
import pytest

torch = pytest.importorskip("torch", reason="training needs torch: `make torch` installs it")

from builders import noise
from micscout.lab.datasets.alignment_sets import Sounds, write_set
from micscout.lab.training import attack_network, risk_examples
from micscout.lab.training.alignment_run import train
from micscout.lab.training.loop import load_weights
from micscout.lab.training.risk_network import RiskNetwork
from micscout.lab.workers import Workers
from micscout.offline.alignment import risk
from micscout.offline.alignment.arrival import PADDED
from micscout.offline.alignment.attacks import Attacks, describe, weights
from micscout.offline.alignment.blocks import BLOCK, ECHO
from micscout.offline.alignment.direct_lag import CELL_LAGS, DirectLag
from micscout.offline.alignment.lag_maps import CELLS, CELLS_MS, MAPS, SIGNS
from recorders import in_room, talk


def test_both_networks_give_in_numpy_what_they_give_in_torch():
    heard = [in_room(talk()[: 3 * BLOCK], side, 0.005 * side) + noise(3 * BLOCK, 0.01, side) for side in (0, 1)]
    blocks = np.diff(heard, prepend=0).astype(np.float32).reshape(-1, BLOCK)
    network = load_weights(attack_network.AttackNetwork(), weights()).requires_grad_(False)
    phases, fast, slow = (torch.from_numpy(own).permute(1, 2, 0) for own in describe(blocks))
    attacks = Attacks(weights())(blocks)
    assert attacks == pytest.approx(attack_network.attacks(phases, network(fast, slow)).numpy(), abs=1e-4)

    first, second = np.fft.rfft(attacks, PADDED).reshape(2, 3, -1)
    odds = DirectLag(weights())(np.fft.irfft(second * first.conj())[:, np.arange(-ECHO, ECHO)])
    theirs = network.odds(attack_network.cells(torch.from_numpy(second * first.conj())))
    assert odds == pytest.approx(theirs.numpy(), abs=0.01)
    assert CELL_LAGS[odds.sum(axis=0).argmax()] == pytest.approx(40, abs=6)


@pytest.mark.parametrize("blocks", [3, 40])
def test_the_network_that_judges_a_place_gives_in_numpy_what_it_gives_in_torch(blocks):
    rng = np.random.default_rng(0)
    maps, signs = rng.standard_normal((MAPS, blocks, CELLS), np.float32), rng.random((SIGNS, blocks), np.float32)
    network = load_weights(RiskNetwork(), risk.weights()).requires_grad_(False)
    theirs = network(torch.from_numpy(maps).permute(1, 2, 0)[None], torch.from_numpy(signs).T[None])
    logit, wrong = risk.Risk(risk.weights())(maps, signs)
    assert logit == pytest.approx(theirs.file.item(), abs=1e-3)
    assert wrong == pytest.approx(theirs.blocks[0].numpy(), abs=1e-3)


def test_a_planted_error_moves_the_maps_as_far_as_the_truth(tmp_path):
    rows = risk_examples.example(write_set(tmp_path, Sounds.find(None), 5, 0, still=True), 0)
    before, after = [], []
    for case in np.split(rows, np.flatnonzero(np.diff(rows["case"])) + 1):
        if not case["planted"][0]:
            placed = case
        elif (moved := (case["wrong"] > 0.9 * case["spoken"]) & (np.abs(case["lag_ms"]) < 40)).any():
            before.append(placed[moved])
            after.append(case[moved])
    before, after = np.concatenate(before), np.concatenate(after)
    shifts_ms = CELLS_MS[after["maps"].argmax(axis=1)] - CELLS_MS[before["maps"].argmax(axis=1)]
    # These four maps are of each block, or each glimpse, by itself.
    errors_ms = shifts_ms.T[[0, 1, 3, 4]] - (after["lag_ms"] - before["lag_ms"])
    assert len(after) > 10 and np.median(np.abs(errors_ms), axis=1).max() < 2
    assert before["risk"].mean() < 0.2 and after["risk"].mean() > 0.8


@pytest.mark.parametrize(("name", "shipped"), [("attacks", weights), ("risk", risk.weights)])
def test_a_few_steps_of_training_lower_the_loss_and_give_weights_that_lining_up_can_use(tmp_path, name, shipped):
    model = train(name, Sounds.find(None), tmp_path, 3, 40, Workers(jobs=1), lambda *_: None)
    losses = [point["loss"] for point in model.training["curve"]]
    assert np.mean(losses[-3:]) < 0.9 * losses[0]
    assert {key: own.shape for key, own in model.weights.items()} == {k: w.shape for k, w in shipped().weights.items()}
