import numpy as np
import pytest

from micscout.node.features.banded import Banded


@pytest.mark.parametrize("together", [1, 3, 8])
@pytest.mark.parametrize("rows", [4, 300])
def test_it_is_the_plain_product_for_few_rows_and_for_many(rows, together):
    rng = np.random.default_rng(0)
    weights = np.maximum(1 - np.abs(np.arange(50)[:, None] - 7 * np.arange(8)) / 7, 0).astype(np.float32)
    values = rng.standard_normal((rows, 50)).astype(np.float32)
    sums = Banded(weights, together)(values)
    assert sums.dtype == np.float32 and sums == pytest.approx(values.astype(float) @ weights, abs=1e-5)
