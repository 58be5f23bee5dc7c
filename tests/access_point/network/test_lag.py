import pytest

from micscout.access_point.network.lag import corrections


@pytest.mark.parametrize("others", ["", "c", "cde"])
def test_corrected_nodes_that_alone_hear_the_talker_keep_their_lags(others):
    assert corrections({"a": 0, "b": 4}, {"a": 300, "b": 300} | dict.fromkeys(others, 0)) == {}


@pytest.mark.parametrize(
    ("measured", "applied", "changed"),
    [
        ({"a": 0, "b": 100}, (300, 300, 0, 0, 0), {"b": 400}),
        ({"a": 0, "c": 0, "b": 3}, (300, 300, 0, 0, 0), {}),
        ({"a": 0, "b": 200}, (0, 0, 0, 0, 0), {"b": 200}),
        ({"a": -200, "b": 0}, (0, 0, 0, 0, 0), {"b": 200}),
        ({"a": 0, "b": -300}, (0, 300, 0, 0, 0), {"b": 0}),
        ({"a": 0, "b": -30}, (0, 300, 0, 0, 0), {"b": 270}),
        ({"a": 0, "b": 30}, (0, 0, 0, 0, 0), {}),
    ],
)
def test_a_few_nodes_are_corrected_without_moving_against_the_rest(measured, applied, changed):
    assert corrections(measured, dict(zip("abcde", applied, strict=True))) == changed


def test_when_all_are_measured_the_middle_one_returns_to_no_lag():
    assert corrections({"a": 0, "b": 0, "c": 100}, dict.fromkeys("abc", 200)) == {"a": 0, "b": 0, "c": 100}
