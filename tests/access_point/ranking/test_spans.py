"""The span ranker, on utilities written out by hand."""

import numpy as np
import pytest

from micscout.access_point.ranking.ranker import Ranking
from micscout.access_point.ranking.spans import SpanRanker
from micscout.common.protocol.streams import Fault

NAMES, FRAME_S = ("a", "b", "c"), 0.128
ANN, BO = np.array([0.7, 0.2, 0.3]), np.array([0.15, 0.5, 0.3])


def heard(*talk, seconds=30):
    """As the estimator gives it: the highest over those who talk, held in a pause."""
    frames = np.arange(3, seconds / 0.032, 4).astype(int)
    time_s = frames * 0.032 + 0.064
    utility = np.max([np.outer((time_s > start) & (time_s <= end), own) for start, end, own in talk], axis=0)
    active = utility.any(axis=1)
    held = utility[np.maximum.accumulate(active * np.arange(len(active)))]
    return time_s, Ranking.plain(NAMES, frames, held, active)


def ranked(spans, time_s, ranking, portion=1000):
    ranker = SpanRanker(NAMES, spans, FRAME_S)
    for i in range(0, len(time_s), portion):
        ranker.add(time_s[i : i + portion], Ranking(ranking.names, *(x[i : i + portion] for x in ranking[1:])))
    return ranker.rankings()


def orders(spans, *run):
    return ["".join(name for name, _ in span.microphones) for span in ranked(spans, *run)]


def test_a_turn_heard_alone_gets_its_utilities():
    (span,) = ranked([(2, 6, "")], *heard((2, 6, ANN)))
    assert dict(span.microphones) == pytest.approx({"a": 0.7, "c": 0.3, "b": 0.2}) and span.heard_alone


def test_a_turn_that_is_mostly_overlapped_is_judged_by_the_rest():
    assert orders([(1, 8, ""), (3, 9, "")], *heard((1, 8, ANN), (3, 9, BO))) == ["acb", "bca"]


def test_an_interjection_is_ranked_against_the_talk_around_it_and_is_unsure():
    long, short = ranked([(1, 12, "ann"), (5, 7, "bo")], *heard((1, 12, ANN), (5, 7, BO)))
    assert (long.microphones[0][0], short.microphones[0][0]) == ("a", "b")
    assert long.heard_alone and not short.heard_alone


def test_another_turn_with_the_label_tells_two_who_speak_together_apart():
    run = heard((1, 4, ANN), (8, 11, BO), (15, 17, ANN), (15, 17, BO))
    spans = ranked([(15, 17, "bo"), (15, 17, "ann"), (1, 4, "ann"), (8, 11, "bo")], *run)
    assert [span.microphones[0][0] for span in spans] == list("baab") and all(span.heard_alone for span in spans)


def test_one_label_for_two_places_does_not_blur_them():
    talk = [(start, start + 3, ANN) for start in (1, 5, 9, 13, 21)] + [(17, 19, BO)]
    assert orders([(start, end, "speech") for start, end, _ in talk], *heard(*talk)) == ["acb"] * 5 + ["bca"]


def test_a_television_that_was_talking_counts_against_its_microphone():
    word = np.array([0.42, 0.4, 0.1])
    assert orders([(10, 11, "")], *heard((10, 11, word))) == ["abc"]
    assert orders([(10, 11, "")], *heard((0, 10, ANN), (10, 11, word))) == ["bac"]


def test_a_pause_and_a_time_without_frames_get_no_ranking():
    pause, outside = ranked([(10, 12, "ann"), (40, 41, "ann"), (1, 5, "ann")], *heard((1, 5, ANN)))[:2]
    assert (pause.microphones, pause.covered, outside.microphones, outside.covered) == ([], True, [], False)


def test_other_turns_bring_back_no_microphone_that_is_gone_or_broken():
    spans = [(1, 9, "ann"), (11, 12, "ann"), (20, 21, "ann")]
    time_s, ranking = heard((1, 25, ANN))
    ranking.faults[(time_s > 10) & (time_s < 13), 0] = Fault.HUM
    ranking.utility[time_s > 20.2, 0] = np.nan
    assert orders(spans, time_s, ranking) == ["acb", "cba", "cb"]


def test_the_portions_make_no_difference():
    spans, run = [(1, 8, "ann"), (3, 9, "bo"), (10, 11, "bo")], heard((1, 8, ANN), (3, 11, BO))
    for whole, pieces in zip(ranked(spans, *run), ranked(spans, *run, portion=1), strict=True):
        assert dict(whole.microphones) == pytest.approx(dict(pieces.microphones))
