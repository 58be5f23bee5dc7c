from dataclasses import replace

import numpy as np
import pytest

from builders import RATE, batch_of, conversation_scene, part, ranked, simulated, small_room, small_scene
from micscout.access_point.ranking.estimators.registry import find_recipe
from micscout.access_point.ranking.ranker import Ranker
from micscout.access_point.ranking.statuses import SilenceJudge
from micscout.access_point.ranking.talkers import talkers_of
from micscout.common.grid import block_end_s
from micscout.common.protocol.streams import Fault
from micscout.offline import rank
from micscout.scenarios.scores import causal, conversation_counts, leaders

TURNS = [[[0.5, 3], [5.5, 10]], [[3.2, 5.2], [8, 12]]]


def share(ranking, room, score):
    utility, named = (causal(ranking.frames, x, len(room.coherence)) for x in (ranking.utility, ranking.talkers))
    met, possible = conversation_counts(leaders(utility), named > 0, room.quality, room.talking)[score]
    return met / possible


def names_between(ranking, start_s, end_s):
    time_s = block_end_s(ranking.frames)
    return [set(names) for names, at in zip(ranking.talker_names(), time_s, strict=True) if start_s < at < end_s]


@pytest.mark.parametrize("timing", ["exact", "loose"])
def test_it_follows_the_turns_and_names_both_people_in_an_overlap(timing):
    room = simulated(conversation_scene(TURNS, 15, {"right": {"gain_db": -20}}))
    ranking = ranked(room.audio, timing=timing)
    assert share(ranking, room, "follows") > 0.93 and share(ranking, room, "second_named") < 0.05
    assert np.mean([names == {"0", "1"} for names in names_between(ranking, 8.3, 10)]) > 0.6
    assert set(map(frozenset, names_between(ranking, 6, 7.9))) == {frozenset("0")}
    assert not any(names_between(ranking, 13.2, 15)) and not ranking.faults.any()


def test_two_busy_rooms_get_a_microphone_each():
    rooms = [small_room(12).audio, np.roll(small_room(24).audio, -13 * RATE, axis=0)[: 12 * RATE]]
    ranking = ranked(np.hstack([rooms[0] + 0.02 * rooms[1], rooms[1] + 0.02 * rooms[0]]), timing="loose")
    assert np.mean([names == {"0", "4"} for names in names_between(ranking, 3, 12)]) > 0.6


@pytest.mark.parametrize(
    "processing",
    [
        {"gate": {}},
        {"gate": {"fade_s": 0}},
        {"suppression": 3, "codec": "opus"},
        {"gain_control": True, "codec": "aac"},
    ],
    ids=str,
)
def test_the_nearest_microphone_stays_first_and_sound_behind_a_phones_processing(processing):
    ranking = ranked(simulated(small_scene(12, {"a": {"processing": processing}})).audio, timing="loose")
    assert (ranking.utility[20:].argmax(axis=1) == 0).mean() > 0.97 and not ranking.faults[20:].any()


def test_isolated_tracks_are_followed_and_are_not_broken():
    own = {"left": [0, -120], "right": [-120, 0]}
    tracks = {name: {"hears_db": hears_db, "processing": {"gate": {}}} for name, hears_db in own.items()}
    room = simulated(conversation_scene(TURNS, 13, tracks))
    room = replace(room, quality=room.quality[..., :2])
    ranking = ranked(room.audio[:, :2], timing="loose")
    assert share(ranking, room, "follows") > 0.9 and not ranking.faults[36:].any()
    result = rank(room.audio[:, :2], RATE)
    assert [m.status for m in result.microphones] == ["ok", "ok"] and not result.warnings
    assert ["0"] in result.talkers and ["1"] in result.talkers and len(result.talkers) == len(result.time_s)


def test_talkers_do_not_depend_on_how_the_frames_are_divided():
    batch, recipe = batch_of(simulated(conversation_scene(TURNS, 11)).audio, "scout"), find_recipe("scout")
    whole, live = Ranker(recipe, "loose").process(batch), Ranker(recipe, "loose")
    pieces = [live.process(part(batch, slice(i, i + 1))).talkers for i in range(len(batch.frames))]
    assert np.array_equal(np.concatenate(pieces), whole.talkers) and whole.talkers.sum(axis=1).max() == 2


def test_each_person_gets_the_best_sound_microphone_that_hears_them():
    person = np.array([0, 0, 1, 1, 1, 2])
    utility = np.array([[0.5, 0.6, 0.45, 0.3, 0.4, np.nan]] * 2)
    broken = np.array([[0, 0, 1, 0, 0, 0]] * 2, bool)
    named = talkers_of(utility, broken, np.array([True, False]), lambda chosen: person != person[chosen][:, None])
    assert [np.flatnonzero(row).tolist() for row in named] == [[1, 4], []]
    assert np.flatnonzero(talkers_of(utility, broken, np.array([True, False]))).tolist() == [1]


def test_a_microphone_is_silent_before_it_has_heard_anyone_and_after_it_has_missed_half_a_minute():
    judge, second = SilenceJudge(1.0), np.arange(200)
    judge.reindex(np.array([-1]))
    deaf, speech = ~np.isin(second, [5, 30, 190]), (second < 40) | (second >= 140)
    parts = zip(np.array_split(deaf[:, None], 7), np.array_split(speech, 7), strict=True)
    silent = np.concatenate([judge.update(own, np.ones_like(own), talk) for own, talk in parts])
    assert np.flatnonzero(silent).tolist() == [*range(5), *range(161, 190)]  # the long pause does not count


def test_no_real_recording_is_called_broken_and_the_close_microphone_wins(data):
    """A check only: nothing is tuned on these."""
    folders = sorted((data / "recordings").glob("*/*"))
    for folder in folders:
        result = rank(folder, align="none")
        assert {m.status for m in result.microphones} == {"ok"}, folder
        assert not [warning for warning in result.warnings if "shows" in warning], folder
        assert "-clo_" in result.best or result.best.startswith("headset"), folder
    assert len(folders) > 5


def test_faint_hum_is_no_fault():
    ranking = ranked(simulated(small_scene(10, {"a": {"hum_db": -22}})).audio, timing="loose")
    assert not (ranking.faults == Fault.HUM).any()
