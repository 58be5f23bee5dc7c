"""Double-enders, loudspeakers, screen recordings, and tracks that share no sound."""

import json

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner
from scipy.signal import correlate

from builders import RATE, noise, small_room, speech, write_files
from calls import JITTER_S, SECONDS, call, from_a_loudspeaker, over_the_line, own_track, since, turns_of, voice
from media import ffmpeg
from micscout.cli.main import cli
from micscout.common import MicscoutError
from micscout.offline import align, mix, rank


def by_name(result):
    return {microphone.name: microphone for microphone in result.microphones}


def mixed(tmp_path, tracks, **settings):
    result = mix(list(tracks.values()), tmp_path / "mix.wav", RATE, names=list(tracks), loudness=-28, **settings)
    return soundfile.read(result.path)[0], result


def copies_db(out, who, people=2, after_s=7):
    """For each turn: the lag of its strongest copy in the mix, and how much of the mix there is something else."""
    found = []
    for start_s, end_s in (turn for turn in turns_of(who, people) if after_s < turn[0] < SECONDS - 4):
        said = voice(who, people)[round((start_s + 0.3) * RATE) : round((end_s - 0.3) * RATE)]
        lag = int(np.abs(correlate(out, said, "valid", "fft")).argmax())
        there = out[lag : lag + len(said)]
        found.append((lag / RATE - start_s, 10 * np.log10(1 - np.corrcoef(there, said)[0, 1] ** 2)))
    return np.array(found).T


def assert_heard_once(out, people=2, who=None):
    """From the own track: a copy over the line would have another lag in each turn."""
    for person in range(people) if who is None else who:
        lags_s, rest_db = copies_db(out, person, people)
        assert np.ptp(lags_s) < 0.002 and rest_db.max() < -15, (person, lags_s, rest_db)


def test_the_recording_of_a_call_is_a_guide_that_cuts_no_gaps(tmp_path):
    tracks = {"call": call(), "host": since(own_track(0), 2), "guest": since(own_track(1), 6)}
    out, result = mixed(tmp_path, tracks)
    found = by_name(result)
    assert [(m.name, m.role) for m in result.microphones][-1] == ("call", "guide")
    assert [(m.status, len(m.pieces)) for m in result.microphones] == [("ok", 1)] * 3
    assert found["host"].offset_s == pytest.approx(-2, abs=0.001) and -6.27 < found["guest"].offset_s < -6.13
    assert len(result.warnings) == 1 and "call holds the sum of guest, host, so it is a guide" in result.warnings[0]
    assert_heard_once(out)
    # It stands in until each track starts, even while the other's is running.
    assert all(end_s < 6.5 for _, end_s, label in result.turns if label == "call")
    for start_s, end_s in ((0.6, 1.9), (4, 5.9)):
        span = slice(round(start_s * RATE), round(end_s * RATE))
        assert np.corrcoef(out[span], call()[span])[0, 1] > 0.95


def test_a_guide_places_the_pieces_of_a_track_that_was_paused(tmp_path):
    paused = np.delete(own_track(1), np.s_[19 * RATE : 22 * RATE])
    result = align([own_track(0), paused, call()], tmp_path, RATE, names=["host", "guest", "call"])
    found = by_name(result)
    assert [len(found[name].pieces) for name in ("host", "guest", "call")] == [1, 2, 1]
    assert np.diff([piece.offset_s for piece in found["guest"].pieces]) == pytest.approx(-3, abs=0.15)
    assert np.array_equal(soundfile.read(result.paths["host"], dtype="float32")[0][: SECONDS * RATE], own_track(0))


def test_a_caller_without_a_track_comes_from_the_call_and_the_others_do_not(tmp_path):
    out, result = mixed(tmp_path, {"call": call(3), "host": own_track(0, 3), "guest": own_track(1, 3)})
    assert {m.role for m in result.microphones} == {"microphone"} and not result.warnings
    assert_heard_once(out, 3, who=(0, 1))
    assert copies_db(out, 2, 3)[1].max() < -15


def test_a_guide_can_be_named(tmp_path):
    out, result = mixed(tmp_path, {"call": call(), "host": since(own_track(0), 2)}, guide="call")
    assert [(m.name, m.role) for m in result.microphones] == [("host", "microphone"), ("call", "guide")]
    assert_heard_once(out, who=[0])
    assert copies_db(out, 1)[1].max() < -15


def test_a_microphone_in_the_middle_of_a_room_is_no_guide():
    result = rank(list(small_room(12).audio.T), RATE)
    assert {microphone.role for microphone in result.microphones} == {"microphone"}


@pytest.mark.parametrize("both_sides", [False, True])
def test_a_caller_on_a_loudspeaker_is_heard_once_and_raises_no_doubt(tmp_path, both_sides):
    host = own_track(0) + from_a_loudspeaker(over_the_line(1))
    guest = own_track(1) + both_sides * from_a_loudspeaker(over_the_line(0, JITTER_S[::-1]), 6)
    out, result = mixed(tmp_path, {"host": host, "guest": since(guest, 2)})
    assert [(m.status, len(m.pieces)) for m in result.microphones] == [("ok", 1)] * 2 and not result.warnings
    assert_heard_once(out)


def test_a_microphone_that_is_muted_once_is_not_taken_for_a_caller():
    near, far = small_room(40).audio.T[:2].copy()
    far[8 * RATE : 16 * RATE] = 0
    found = by_name(rank([near, np.delete(far, np.s_[25 * RATE : 25 * RATE + 1600])], RATE))
    assert len(found["1"].pieces) == 2


@pytest.mark.parametrize("late_s", [1, 5])
def test_tracks_that_share_no_sound_start_by_a_guess_and_say_so(tmp_path, late_s):
    out, result = mixed(tmp_path, {"host": own_track(0), "guest": since(own_track(1), late_s)})
    guest = by_name(result)["guest"]
    assert (guest.status, [own.code for own in guest.findings]) == ("unsure", ["guess"])
    assert guest.offset_s == pytest.approx(-late_s, abs=0.4)
    assert len(result.warnings) == 1 and "guess" in result.warnings[0] and "--offset" in result.warnings[0]
    assert_heard_once(out)


def test_a_caller_whose_track_lost_some_seconds_is_still_in_the_mix(tmp_path):
    lost = np.delete(own_track(2, 3), np.s_[14 * RATE : 18 * RATE])
    _, result = mixed(tmp_path, {"a": own_track(0, 3), "b": own_track(1, 3), "c": lost})
    assert {turn.label for turn in result.turns} == set("abc") and by_name(result)["c"].status == "unsure"


@pytest.mark.parametrize("how", ["auto", "none"])
def test_an_offset_that_is_given_holds(tmp_path, how):
    result = align([own_track(0), since(own_track(1), 5)], tmp_path, RATE, offset={"1": -5}, align=how)
    assert [(m.offset_s, m.status) for m in map(by_name(result).get, "01")] == [(0, "ok"), (-5, "ok")]
    assert not result.warnings
    assert np.array_equal(since(soundfile.read(result.paths["1"], dtype="float32")[0], 5), since(own_track(1), 5))


def test_an_offset_overrules_the_sound_and_takes_a_neighbour_along():
    near, middle, _, far = small_room(12).audio.T
    other = speech(12, 30)[::-1] + noise(12 * RATE, 1e-3)
    found = by_name(rank([near, since(middle, 1)], RATE, offset={"1": 4}))
    assert (found["1"].offset_s, found["1"].status) == (4, "ok")
    found = by_name(rank([other, near, since(far, 1)], RATE, offset={"1": 2.5}))
    assert found["2"].offset_s == pytest.approx(1.5, abs=0.03) and {m.status for m in found.values()} == {"ok"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--offset b", "not NAME=SECONDS"),
        ("--offset b=soon", "not NAME=SECONDS"),
        ("--offset b=nan", "must be within"),
        ("--offset b=1e9", "must be within"),
        ("--offset b=1 --offset b=2", "two offsets"),
        ("--offset z=1", "none of the recordings: a, b"),
        ("--offset a=1", "count from the first file"),
        ("--guide z", "none of the recordings"),
        ("--guide a --guide b.wav", "leaves no microphone"),
    ],
)
def test_a_wrong_hint_is_refused(tmp_path, words, message):
    write_files(tmp_path, small_room().audio[:, :2])
    error = CliRunner().invoke(cli, ["rank", str(tmp_path), *words.split()], standalone_mode=False).exception
    assert message in str(error) and (isinstance(error, MicscoutError) or error.exit_code == 2)


def test_a_screen_recording_has_each_voice_once_and_steady_music(tmp_path):
    time = np.arange(SECONDS * RATE) / RATE
    music = [0.008 * np.sin(2 * np.pi * 6100 * time + k) + noise(len(time), 0.002, 7 + k) for k in (0, 1)]
    desktop = np.stack([voice(1) + side for side in music], axis=1)
    sounds = {"All": desktop + own_track(0)[:, None], "Mic": np.tile(own_track(0)[:, None], 2), "Desktop": desktop}
    inputs, tracks = [], []
    for i, (title, sound) in enumerate(sounds.items()):
        soundfile.write(tmp_path / f"{title}.wav", sound, RATE, "FLOAT")
        inputs += ["-i", tmp_path / f"{title}.wav"]
        tracks += ["-map", i, f"-metadata:s:a:{i}", f"title={title}"]
    ffmpeg(*inputs, *tracks, "-c:a", "aac", "-b:a", "128k", tmp_path / "screen.mkv")
    words = ["mix", str(tmp_path / "screen.mkv"), "--out", str(tmp_path / "mix.wav"), "--json", "--loudness", "-28"]
    found = json.loads(CliRunner().invoke(cli, words).stdout)["microphones"]
    assert [(m["label"], m["role"]) for m in found[-2:]] == [("All", "guide")] * 2
    assert sorted(m["label"] for m in found[:-2]) == ["Desktop", "Desktop", "Mic"]
    out = soundfile.read(tmp_path / "mix.wav")[0]
    assert max(copies_db(out, who)[1].max() for who in (0, 1)) < -10
    tone = np.abs((out[: len(time)] * np.exp(2j * np.pi * 6100 * time)).reshape(-1, RATE // 2).mean(axis=1))
    assert np.ptp(20 * np.log10(tone[1:-1])) < 2
