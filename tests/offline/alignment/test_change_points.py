"""The fit that decides the steps, against a search through every partition."""

from itertools import product

import numpy as np
import pytest

from micscout.offline.alignment.change_points import partition
from micscout.offline.alignment.echoes import Link


@pytest.mark.parametrize("seed", range(10))
def test_the_partition_is_the_cheapest_of_all(seed):
    rng, count = np.random.default_rng(seed), 9
    links = [Link(*sorted(rng.choice(count, 2, replace=False)), 0, rng.normal(0.3, 1)) for _ in range(14)]

    def cost(segments):
        return segments[-1] + sum(link.weight for link in links if segments[link.earlier] == segments[link.later])

    cheapest = min(cost(np.cumsum([0, *steps])) for steps in product((0, 1), repeat=count - 1))
    assert cost(partition(count, links)) == pytest.approx(cheapest)
