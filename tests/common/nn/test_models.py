import numpy as np
import pytest

from micscout.access_point.ranking.estimators.registry import find_recipe
from micscout.common.errors import MicscoutError
from micscout.common.nn import models


def test_the_shipped_models_are_small_and_hold_no_pickle():
    paths = list(models.SHIPPED.glob("*.npz"))
    assert len(paths) == 10 and sum(path.stat().st_size for path in paths) < 5e6
    for path in paths:
        with np.load(path, allow_pickle=False) as arrays:
            assert {arrays[key].dtype.name for key in arrays.files} == {"float32", "uint8"}


def test_a_renamed_model_is_the_same_and_a_changed_one_is_not(tmp_path):
    model = models.shipped_model("scout")
    model.save(tmp_path / "other.npz")
    assert models.load_model(tmp_path / "other.npz").hash == model.hash
    changed = model.weights | {"ap.head.bias": model["ap.head.bias"] + 1e-3}
    assert models.Model("scout", "scout", changed, {}).hash != model.hash


def test_wrong_model_files_are_refused(tmp_path):
    path = tmp_path / "m.npz"
    np.savez(path, **{"description.json": np.array([{"version": 1}], object)})
    with pytest.raises(MicscoutError, match="not a micscout model"):
        models.load_model(path)
    np.savez(path, **{"description.json": np.frombuffer(b'{"version": 3}', np.uint8)})
    with pytest.raises(MicscoutError, match="version 3"):
        models.load_model(path)
    models.Model("m", "scout", {}, {}, inputs=3).save(path)
    with pytest.raises(MicscoutError, match="version 3 of the inputs"):
        models.load_model(path)
    with pytest.raises(MicscoutError, match="is a 'ml' model"):
        find_recipe("scout", models.SHIPPED / "ml-joint.npz")
    models.Model("m", "scout", {"node.input.weight": np.ones((2, 2))}, {}).save(path)
    with pytest.raises(MicscoutError, match="layers"):
        find_recipe("scout", path)
    with pytest.raises(MicscoutError, match="takes no model"):
        find_recipe("loudest", models.SHIPPED / "scout.npz")
