import numpy as np
import pytest

from builders import RATE, noise, small_room
from micscout.offline import rank
from micscout.offline.alignment.lineup import line_up
from recorders import LOW_RATE, claps, heard, in_room, long_talk, pieces, placed, recording, talk


def test_offsets_of_minutes_either_way():
    sound = long_talk(700)
    starts_s = [200.0, 0.0, 473.217, 199.95]
    placements, start_s = line_up([heard(sound, s, s + 400 - 50 * i, seed=i) for i, s in enumerate(starts_s)])
    assert [p.offset_s for p in placements] == pytest.approx([200 - s for s in starts_s], abs=0.01)
    assert start_s == pytest.approx(-200, abs=0.1)


def test_200_ppm_are_followed_over_two_hours_although_the_first_file_is_short():
    sound = long_talk(7200)
    recordings = [
        heard(sound, 0, 600),
        heard(sound, 95.5, 7200, ppm=200, seed=1),
        heard(sound, 31, 7000, ppm=-200, seed=2),
    ]
    placements = placed(*recordings)
    assert [p.drift_ppm for p in placements] == pytest.approx([0, 200, -200], abs=3)
    assert [p.offset_s for p in placements] == pytest.approx([0, -95.5 * 1.0002, -31 * 0.9998], abs=0.01)
    for grid_s in (200, 3000, 6900):
        fast, slow = (r.own_s(grid_s) for r in recordings[1:])
        assert fast / 1.0002 + 95.5 == pytest.approx(slow / 0.9998 + 31, abs=0.005)


@pytest.mark.parametrize("claps_s", [[31.0], [30.0, 30.8, 31.9]])
def test_claps_are_enough(claps_s):
    sound = claps(claps_s, 90, alike=True)
    placements = placed(heard(sound, 0, 90), heard(sound, 22.345, 70, seed=1))
    assert placements[1].related and placements[1].offset_s == pytest.approx(-22.345, abs=0.01)


@pytest.mark.parametrize("position", [0, 2])
def test_a_file_of_other_speech_shares_no_sound(position):
    sound = talk()
    recordings = [heard(sound, 0, 30), heard(sound, 4, 30, seed=1)]
    recordings.insert(position, heard(sound, 31, 60, seed=2))
    placements = placed(*recordings)
    assert [p.related for p in placements] == [i != position for i in range(3)]
    assert "shares no sound" in recordings[position].warnings[0]
    assert min(p.offset_s for p in placements) == pytest.approx(-4, abs=0.01)


def test_lined_up_files_rank_as_they_would_have_together():
    audio = small_room(40).audio
    starts = [3 * RATE, 0, 7 * RATE + 123, 5000]
    late, together = rank([audio[start:, i] for i, start in enumerate(starts)], RATE), rank(list(audio.T), RATE)
    assert late.time_s[0] == pytest.approx(-3 + 0.16, abs=0.2)
    found, expected = ({m.name: m.utility for m in result.microphones} for result in (late, together))
    assert late.best == "0" and found == pytest.approx(expected, abs=0.04)


def test_a_start_twelve_minutes_late():
    sound = long_talk(740)
    late = placed(heard(sound, 0, 740), heard(sound, 720, 740, seed=1))[1]
    assert late.sure and np.ravel(pieces(late)) == pytest.approx([720, -720], abs=0.003)


def beats(seconds, repeat):
    rng, time_s = np.random.default_rng(1), np.arange(LOW_RATE // 2) / LOW_RATE
    notes = [
        sum(np.sin(2 * np.pi * 220 * 2 ** (pitch / 12) * k * time_s) / k for k in range(1, 7)) * np.exp(-7 * time_s)
        + rng.standard_normal(len(time_s)) * np.exp(-60 * time_s)
        for pitch in rng.integers(14, size=repeat)
    ]
    return np.resize(np.concatenate(notes), seconds * LOW_RATE).astype(np.float32)


@pytest.mark.parametrize("repeat", [80, 4], ids=["a tune", "one bar over and over"])
def test_a_steady_beat_that_is_louder_than_the_speech(repeat):
    music = beats(40, repeat)
    sound = talk()[: len(music)] + music * (1.5 * talk().std() / music.std())
    late = placed(heard(sound, 0, 32), heard(sound, 9.25, 40, seed=1))[1]
    assert pieces(late)[1] == pytest.approx([-9.25], abs=0.003) and late.sure


def test_two_offsets_that_fit_equally_well_are_said_to():
    sound = np.tile(talk()[: 6 * LOW_RATE], 6)
    result = rank([heard(sound, 0, 30).array, heard(sound, 8, 34, seed=1).array], LOW_RATE)
    assert sorted(m.status for m in result.microphones) == ["ok", "unsure"]
    assert "fits equally well" in result.warnings[0]
    assert sum(m.offset_s for m in result.microphones) % 6 == pytest.approx(4, abs=0.003)


def test_claps_of_another_event_in_the_same_rhythm_are_not_trusted():
    times_s = np.arange(1, 29)
    other = in_room(claps(times_s + 0.3, 30) * np.sign(noise(30 * LOW_RATE, seed=9)), 1)
    found = placed(heard(claps(times_s, 30), 0, 30), recording(other + noise(len(other), 0.01, 3)))
    assert not all(p.related and p.sure for p in found)


@pytest.mark.parametrize("ppm", [0, 7, -60, 450])
def test_a_minute_gives_the_drift_within_2_ppm(ppm):
    found = placed(heard(talk(), 0, 60), heard(talk(), 1.5, 60, ppm=ppm, seed=1))[1]
    assert found.drift_ppm == pytest.approx(ppm, abs=2 * bool(ppm))
    assert pieces(found)[1] == pytest.approx([-1.5 * (1 + ppm * 1e-6)], abs=0.0005)


def test_a_clock_that_wanders_is_followed():
    sound = in_room(long_talk(900), 1)
    times_s = np.arange(len(sound)) / LOW_RATE
    wandering = np.interp(times_s + 0.002 * np.sin(times_s / 900 * 2 * np.pi), times_s, sound).astype(np.float32)
    recordings = [heard(long_talk(900), 0, 900), recording(wandering)]
    assert len(placed(*recordings)[1].pieces) == 1
    for time_s in (225, 450, 675):
        apart_s = recordings[0].own_s(time_s) - recordings[1].own_s(time_s)
        assert apart_s == pytest.approx(0.002 * np.sin(time_s / 900 * 2 * np.pi), abs=0.0004)


def test_files_that_meet_only_through_a_third():
    found = placed(heard(talk(), 0, 20), heard(talk(), 40, 60, seed=1), heard(talk(), 10, 50, seed=2))
    assert [p.offset_s for p in found] == pytest.approx([0, -40, -10], abs=0.003)


@pytest.mark.parametrize("odd", [np.zeros(40_000), np.full(40_000, np.nan), np.ones(3), noise(40_000, 1e-30)])
def test_a_recording_with_nothing_to_go_by_is_unrelated(odd):
    found = placed(heard(talk(), 0, 8), recording(odd), heard(talk(), 2, 8, seed=1))
    assert [p.related for p in found] == [True, False, True] and found[2].offset_s == pytest.approx(-2, abs=0.003)
