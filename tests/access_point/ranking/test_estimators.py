import numpy as np
import pytest

from builders import RATE, ROOT, batch_of, noise, noisy_copies, part, ranked, small_room
from micscout.access_point.ranking.estimators.registry import ESTIMATORS, find_recipe
from micscout.access_point.ranking.ranker import Ranker
from micscout.common.errors import MicscoutError
from micscout.offline import rank
from micscout.offline.ranking.pipeline import joined

EXAMPLE = f"{ROOT / 'examples' / 'modulation.py'}:Modulation"
FIXED = [name for name in ESTIMATORS if name.startswith(("ml", "hybrid"))]
FLEXIBLE = [*(name for name in ESTIMATORS if name not in FIXED), EXAMPLE]


def ranker(name, timing="exact"):
    return Ranker(find_recipe(name), timing)


@pytest.mark.parametrize(
    ("name", "count"), [*((n, c) for n in FLEXIBLE for c in (1, 2, 3, 32)), *((n, 10) for n in FIXED)]
)
def test_output_is_finite_through_silence_and_after_a_nan(name, count, caplog):
    audio = noisy_copies(count, 3)
    audio[:6000] = audio[20_000:36_000] = 0
    audio[9000, 0], audio[9500, -1] = np.nan, np.inf
    utility = ranked(audio, name).utility
    assert utility.shape[1] == count and np.isfinite(utility).all()
    assert np.isfinite(ranked(np.zeros((RATE, count), np.float32), name).utility).all()
    assert "as a utility" not in caplog.text  # or the finite values are only stand-ins


@pytest.mark.parametrize("value", ["nan", "inf"])
def test_the_author_of_an_estimator_that_gives_no_number_is_told(tmp_path, caplog, value):
    (tmp_path / "mine.py").write_text(
        "from micscout.access_point import Estimator\nclass Mine(Estimator):\n stream = 'energy'\n"
        f" def update(self, features, present): return features[..., 0] + [float('{value}'), 0]"
    )
    result = rank(noisy_copies(2, 6), RATE, estimator=f"{tmp_path / 'mine.py'}:Mine")
    assert [(m.name, m.status) for m in result.microphones] == [("1", "ok"), ("0", "invalid")]
    assert caplog.text.count(f"Mine' gave {value} as a utility") == 1


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("name", [n for n in FLEXIBLE if n != "loudest"])
def test_a_few_microphones_are_ordered_by_their_noise(name, count):
    assert ranked(noisy_copies(count, 6), name).utility[-20:].mean(axis=0).argmin() == count - 1


@pytest.mark.parametrize("name", FIXED)
def test_the_papers_networks_say_that_they_need_ten(name):
    with pytest.raises(MicscoutError, match="exactly 10 microphones, not 4"):
        ranked(noisy_copies(4), name)


@pytest.mark.parametrize("name", [*FLEXIBLE, "ml", "hybrid"])
def test_frames_one_at_a_time_give_what_all_at_once_give(name):
    audio = noisy_copies(10, 3)
    audio[8000:16000, 2], audio[24_000:] = 0, audio[24_000:] * 0 + noise(audio[24_000:].shape, 0.003)
    batch = batch_of(audio, name)
    batch.present[np.random.default_rng(0).random(batch.present.shape) < 0.1] = False
    whole, live = ranker(name).process(batch), ranker(name)
    pieces = joined(live.process(part(batch, slice(i, i + 1))) for i in range(len(batch.frames)))
    assert pieces.utility == pytest.approx(whole.utility, abs=1e-4, nan_ok=True)
    assert np.array_equal(pieces.faults, whole.faults) and np.array_equal(pieces.active, whole.active)


@pytest.mark.parametrize("name", ["scout", "model-kf", "model-smooth", "envelope-variance", "loudest"])
def test_a_visitor_and_a_new_order_reset_nothing(name):
    batch = batch_of(np.hstack([small_room().audio, noise((8 * RATE, 1), 0.01)]), name)
    third = len(batch.frames) // 3
    steady = ranker(name).process(part(batch, columns=[0, 1, 2, 3])).utility
    visited = ranker(name)
    visited.process(part(batch, slice(third), [0, 1, 2, 3]))
    visit = part(batch, slice(third, 2 * third), [4, 2, 0, 3, 1])
    visit.present[:, 0] = False
    visited.process(visit)
    after = visited.process(part(batch, slice(2 * third, None), [3, 2, 1, 0])).utility
    assert after[:, ::-1] == pytest.approx(steady[2 * third :], abs=1e-4)


def test_a_node_without_frames_keeps_its_utility_for_a_second():
    batch = batch_of(small_room().audio, "scout")
    batch.present[30:, 1] = False
    utility = ranker("scout").process(batch).utility
    assert (utility[30:37, 1] == utility[29, 1]).all() and np.isnan(utility[37:, 1]).all()
    assert np.isfinite(utility[:, [0, 2, 3]]).all()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = ", "SyntaxError"),
        ("class Mine: pass", "no subclass"),
        ("from micscout.access_point import Estimator\nclass Mine(Estimator): stream = 'nope'", "must be one of"),
        ("from micscout.access_point import Estimator\nclass Mine(Estimator): stream = 'energy'", "update method"),
        (
            "from micscout.access_point import Estimator\nclass Mine(Estimator):\n stream = 'energy'\n"
            " def update(self, features, present): return features",
            "shaped",
        ),
    ],
)
def test_mistakes_in_a_users_estimator_are_named(tmp_path, source, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(MicscoutError, match=message):
        ranked(noisy_copies(2), f"{tmp_path / 'mine.py'}:Mine")
