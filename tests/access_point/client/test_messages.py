from micscout.access_point import Stats, Utility
from micscout.access_point.client.messages import ranking_line, typed

RELEASED_UTILITY = {
    "frame": 3, "time": 1.0, "nodes": ["a"], "utility": [0.5], "best": "a", "selected": ["a"], "active": True,
}  # fmt: skip


def test_maps_and_constructor_calls_of_the_first_release_still_work():
    assert typed("utility", RELEASED_UTILITY | {"v": 1}) == Utility(*RELEASED_UTILITY.values())
    stats = typed("stats", {"time": 1.0, "estimator": "ml", "nodes": {}, "problem": "why", "messages_rejected": 7})
    assert (stats.problem, stats.messages_rejected, stats.wait_ms) == ("why", 7, 250)
    assert Stats(1.0, "ml", {}).problem is None


def test_a_log_line_carries_the_problem():
    assert ranking_line(RELEASED_UTILITY) == "a 0.50"
    assert ranking_line(RELEASED_UTILITY | {"problem": "only 1 of 3"}) == "a 0.50 (only 1 of 3)"
