import numpy as np

from builders import noise
from micscout.access_point.ranking.ranker import Ranking
from micscout.access_point.ranking.selection import Selector


def select(utility, count=1, active=True, faults=0):
    utility = np.array(utility, float)
    rows = len(utility)
    ranking = Ranking.plain(tuple("abc"), np.arange(rows) * 4 + 3, utility, np.resize(active, rows))
    ranking = ranking._replace(faults=np.broadcast_to(faults, utility.shape))
    return ["".join(names) for names in Selector(count)(ranking)]


def test_near_equals_do_not_flicker():
    utility = np.array([0.40, 0.40, 0.1]) + noise((500, 3), 0.015)
    assert (np.diff(utility.argmax(axis=1)) != 0).sum() > 100
    assert len(set(select(utility))) == 1


def test_a_clear_lead_wins_quickly_and_a_slight_one_slowly():
    assert select([[0.5, 0.2, 0.1]] * 5 + [[0.2, 0.5, 0.1]] * 20).index("b") == 6
    assert select([[0.5, 0.4, 0.1]] * 5 + [[0.4, 0.5, 0.1]] * 20).index("b") == 10


def test_nothing_moves_in_a_pause():
    assert set(select([[0.5, 0.2, 0.1]] * 5 + [[0.1, 0.9, 0.1]] * 50, active=[True] * 5 + [False] * 50)) == {"a"}


def test_a_lost_or_broken_microphone_is_replaced_at_once():
    assert select([[0.5, 0.4, 0.3], [np.nan, 0.4, 0.3]], 2, active=False) == ["ab", "bc"]
    assert select([[0.5, 0.4, 0.4], [0.39, 0.4, 0.4]], faults=[[0, 0, 0], [1, 0, 0]]) == ["a", "b"]
    assert select([[0.5, 0.4, 0.3]], 5) == ["abc"]
