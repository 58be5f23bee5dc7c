import itertools

import numpy as np

from micscout.mixing.turns import CELL_S, covered, leaders, plan


def test_the_leaders_are_the_cheapest_path():
    utility = np.random.default_rng(3).random((7, 3))
    behind = 1 - utility / utility.max(axis=1, keepdims=True)
    paths = np.array(list(itertools.product(range(3), repeat=7)))
    costs = behind[np.arange(7), paths].sum(axis=1) + 0.3 * (np.diff(paths) != 0).sum(axis=1)
    assert leaders(utility, np.ones(7, bool), np.ones((7, 3), bool)).tolist() == paths[costs.argmin()].tolist()


def test_a_flickering_second_name_is_one_turn_and_a_stray_one_is_none():
    named, everywhere = np.zeros((60, 3), bool), np.ones((60, 3), bool)
    named[:, 0], named[10:31:2, 1], named[45, 2] = True, True, True
    made = plan(np.tile([0.8, 0.5, 0.4], (60, 1)), named, everywhere[:, 0], ~everywhere, everywhere)
    assert made.turns() == [(0, 0, 60 * CELL_S), (1, 10 * CELL_S, 31 * CELL_S)]


def test_only_what_lies_wholly_in_a_span_is_covered():
    found = covered(np.array([[1.0, 3.0], [3.1, 5.0]]), np.arange(0, 6, 0.5), 1.0)
    assert np.arange(0, 6, 0.5)[found].tolist() == [1, 1.5, 2, 3.5, 4]
