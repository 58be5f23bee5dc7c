import numpy as np
import pytest

from builders import noise
from micscout.offline import rank
from recorders import LOW_RATE, claps, heard, in_room, kept, long_talk, pieces, placed, recording, talk


@pytest.mark.parametrize("lost_s", [0.02, 0.05, 0.4, 7.0])
def test_lost_samples_and_pauses_are_steps_and_no_drift(lost_s):
    found = placed(heard(talk(), 0, 45), heard(talk(), 2, 13, 13 + lost_s, 29, 29 + lost_s, 45, seed=1))[1]
    starts_s, offsets_s = pieces(found)
    assert offsets_s == pytest.approx(-2 - lost_s * np.arange(3), abs=0.001)
    assert starts_s == pytest.approx([2, 13 + lost_s, 29 + lost_s], abs=0.4)
    assert abs(found.drift_ppm) < 2 and found.sure


def test_steps_and_drift_together_in_a_long_recording():
    sound, edges_s = long_talk(420), [0, 100, 100.025, 230, 260, 333, 333.1, 420]
    found = placed(heard(sound, 0, 420), heard(sound, *edges_s, ppm=120, seed=1))[1]
    assert pieces(found)[1] == pytest.approx(np.array([0, -0.025, -30.025, -30.125]) * 1.00012, abs=0.001)
    assert pieces(found)[0] == pytest.approx(edges_s[::2], abs=0.4) and found.drift_ppm == pytest.approx(120, abs=2)


def test_copies_with_no_room_show_their_steps_too():
    signal = kept(talk(), 0, 10, 10.021, 20, 20.021, 30)
    found = placed(recording(talk()[: 30 * LOW_RATE]), recording(signal + noise(len(signal), 0.003)))[1]
    assert pieces(found)[1] == pytest.approx([0, -0.021, -0.042], abs=0.0005)


def test_a_pause_of_the_first_file_shows_in_the_others_and_loses_nothing():
    takes = [heard(talk(), 3, 15, 21, 40), heard(talk(), 0, 40, seed=1), heard(talk(), 1, 38, seed=2)]
    result = rank([take.array for take in takes], LOW_RATE)
    first, second, third = sorted(result.microphones, key=lambda microphone: microphone.name)
    assert pieces(first) == ([0], [0]) and pieces(second)[0] == pytest.approx([-3, 12], abs=0.3)
    assert pieces(second)[1] + pieces(third)[1] == pytest.approx([3, 9, 2, 8], abs=0.002)
    paused = (result.time_s > 13.5) & (result.time_s < 17.5)
    assert np.isnan(result.utility[paused, 0]).all() and np.isfinite(result.utility[paused, 1:]).all()
    assert result.time_s[-1] == pytest.approx(37, abs=0.2) and "0 misses 6.00 s" in result.warnings[0]


@pytest.mark.parametrize("jitter_s", [0.08, 0])
def test_four_boards_that_each_lose_a_tenth_of_a_second_with_a_clap_a_second(jitter_s):
    times_s = np.arange(1, 30) + np.random.default_rng(0).uniform(-jitter_s, jitter_s, 29)
    starts_s, losses_s = [0.4, 0.0, 0.75, 0.2], [[11.5], [4.6, 16.4, 24.5], [8.5, 20.5], [6.4, 14.6, 18.5, 26.5]]
    takes = [
        heard(claps(times_s, 30), start_s, *np.add.outer(lost_s, [0, 0.1]).ravel(), 30, seed=i)
        for i, (start_s, lost_s) in enumerate(zip(starts_s, losses_s, strict=True))
    ]
    found = placed(*takes)
    own_s = [
        times_s - start_s - 0.1 * np.searchsorted(lost_s, times_s)
        for start_s, lost_s in zip(starts_s, losses_s, strict=True)
    ]
    for placement, expected_s in zip(found, own_s, strict=True):
        begins_s, offsets_s = map(np.array, pieces(placement))
        assert own_s[0] + offsets_s[np.searchsorted(begins_s, own_s[0]) - 1] == pytest.approx(expected_s, abs=0.003)
        assert placement.sure


def test_talkers_at_either_end_of_a_long_table_are_no_steps():
    """Their lags are 30 ms apart. A real step of the same size, in the middle of a turn, is found all the same."""
    turn = np.arange(len(talk())) // (5 * LOW_RATE) % 2
    left, right = (
        sum(in_room(talk() * (turn == who), 2 * side + who, 0.015 * (who != side)) for who in (0, 1)) for side in (0, 1)
    )
    assert pieces(placed(recording(left), recording(kept(right, 2, 60)))[1])[1] == pytest.approx([-2], abs=0.002)
    found = placed(recording(left), recording(kept(right, 2, 32, 32.03, 60)))[1]
    assert pieces(found)[1] == pytest.approx([-2, -2.03], abs=0.002)


def test_an_end_that_matches_nothing_gets_a_warning():
    odd = np.concatenate([talk()[2 * LOW_RATE : 20 * LOW_RATE], talk()[::-1][: 10 * LOW_RATE]])
    found = placed(heard(talk(), 0, 35), heard(odd, 0, 28, seed=1))
    assert found[1].offset_s == pytest.approx(-2, abs=0.002)
    assert [(f.code, f.start_s, f.end_s) for p in found for f in p.findings] == [
        ("mismatch", pytest.approx(18, abs=2.5), pytest.approx(28, abs=2.5))
    ]


def moving(sound, seed, *places):
    """One microphone, for a talker who is somewhere else from each `(start_s, number of the place, delay_s)` on."""
    turn = np.searchsorted([start_s * LOW_RATE for start_s, _, _ in places], np.arange(len(sound)), "right") - 1
    return sum(in_room(sound * (turn == i), 10 * seed + at, delay_s) for i, (_, at, delay_s) in enumerate(places))


def test_a_pause_in_which_the_talker_changes_gets_its_size_when_the_first_one_is_back():
    sound = talk()[: 36 * LOW_RATE]
    left = moving(sound, 0, (0, 0, 0), (12.5, 1, 0.024), (24, 0, 0))
    right = moving(sound, 1, (0, 0, 0), (12.5, 1, 0), (24, 0, 0))
    offsets_s = pieces(placed(recording(left), recording(kept(right, 0, 12, 13, 36)))[1])[1]
    assert np.diff(offsets_s) == pytest.approx([-1], abs=0.001)


def test_two_losses_that_undo_each_other_are_no_turns_if_the_first_talker_is_not_back():
    sound = talk()[: 36 * LOW_RATE]
    left, right = (moving(sound, side, (0, 0, 0), (12, 1, 0), (24, 2, 0.004 * side)) for side in (0, 1))
    found = placed(recording(kept(left, 0, 24, 24.04, 36)), recording(kept(right, 0, 12, 12.04, 36)))
    assert pieces(found[1])[1] == pytest.approx([0, -0.04, 0.004], abs=0.002)


def test_talkers_at_either_end_of_a_hall_are_no_doubt():
    turns = [(start_s, i % 2) for i, start_s in enumerate(range(0, 30, 5))]
    left, right = (
        moving(talk()[: 30 * LOW_RATE], side, *((s, who, 0.024 * (who != side)) for s, who in turns)) for side in (0, 1)
    )
    found = placed(recording(left), recording(right))
    assert pieces(found[1])[1] == pytest.approx([0], abs=0.002)
    assert found[0].sure and found[1].sure


def test_a_pause_just_before_the_liveliest_recording_ends_is_placed_by_a_later_one():
    takes = [heard(talk(), 22, 45, seed=2), heard(talk(), 0, 33), heard(talk(), 8, 30, 34, 40, seed=1)]
    starts_s, offsets_s = pieces(placed(*takes)[2])
    assert offsets_s == pytest.approx([14, 10], abs=0.002) and starts_s[1] == pytest.approx(12, abs=0.4)


def test_tracks_that_were_paused_together_keep_one_offset():
    tracks = [heard(talk(), 0, 20, 23, 45, seed=seed) for seed in (0, 1)]
    found = placed(*tracks, heard(talk(), 10, 33, seed=2))
    assert pieces(found[1])[1] == pytest.approx([0], abs=0.001)
    assert pieces(found[2])[1] == pytest.approx([-10, -7], abs=0.001)


def test_two_losses_that_undo_each_other_are_not_leapt_over():
    sound = long_talk(1300)
    found = placed(heard(sound, 0, 615, 615.1, 1300), heard(sound, 0, 607, 607.1, 1300, seed=1))[1]
    assert pieces(found)[1] == pytest.approx([0, -0.1, 0], abs=0.001)


def test_a_talker_who_is_back_much_later_makes_no_step():
    """The two places differ by 24 ms. The first is heard in the opening seconds, and then only from other spots."""
    sound, turns = long_talk(90), [(0, 0, 0), (6, 1, 1), (48, 2, 0), (60, 1, 1), (72, 3, 0)]
    left, right = (moving(sound, side, *((s, at, 0.012 * (end != side)) for s, at, end in turns)) for side in (0, 1))
    found = placed(recording(left), recording(right))
    assert len(found[1].pieces) == 1


def test_a_step_between_two_words_is_put_in_the_quiet():
    """It is really at the end of a clap's echo. Anywhere up to the next clap would fit, and a knock lies in between."""
    times_s = np.arange(1, 29, 2.0)
    sound = in_room(claps(times_s, 30), 1) + 3 * claps([13.9, 14.0, 14.1], 30)
    found = placed(heard(claps(times_s, 30), 0, 30), recording(kept(sound, 0, 13.3, 13.4, 30) + noise(239_200, 0.01)))[
        1
    ]
    (_, start_s), offsets_s = pieces(found)
    assert offsets_s == pytest.approx([0, -0.1], abs=0.003) and (13.2 < start_s < 13.88 or 14.15 < start_s < 14.99)


@pytest.mark.parametrize("first", [0, 1])
def test_a_loss_in_a_recorders_first_second_is_no_step(first):
    takes = [heard(talk(), 1, 30), heard(talk(), 1.2, 2.1, 2.3, 30, seed=1)]
    found = placed(*takes[:: 1 - 2 * first])[1]
    assert pieces(found)[1] == pytest.approx([-0.4 * (1 - 2 * first)], abs=0.003) and found.sure


def test_short_pieces_of_a_long_recording_are_found_between_the_first_probes():
    sound, starts_s = long_talk(900), [0, 300, 330, 365, 410, 460]
    edges_s = [0, 280, 300, 312, 330, 345, 365, 380, 410, 425, 460, 900]
    found = placed(heard(sound, 0, 900), heard(sound, *edges_s, seed=1))[1]
    assert pieces(found)[0] == pytest.approx(starts_s, abs=0.5) and found.sure
