import json
import subprocess
import sys
from functools import cache

import numpy as np
import pyloudnorm
import pytest
import soundfile
import soxr
from pystoi import stoi
from scipy.signal import butter, coherence, correlate, resample_poly, sosfilt, welch

from builders import RATE, conversation_scene, noise, simulated, small_room, small_scene, speech, write_files
from micscout.access_point.ranking.ranker import Ranking
from micscout.common import MicscoutError
from micscout.common.audio_io.audiofile import load_audio
from micscout.offline import mix
from micscout.offline.reading.recording import Recording
from micscout.offline.reading.retiming import retimed
from micscout.offline.reading.segments import read_segments
from micscout.offline.reading.time_map import TimeMap
from micscout.offline.writing import mixdown
from micscout.scenarios.corpus import Corpus

TURNS = [[[1, 3], [5.2, 9]], [[3.1, 5], [7, 11]]]


@pytest.fixture
def mixed(tmp_path):
    def run(sources, rate=RATE, **settings):
        result = mix(sources, tmp_path / "mix.wav", rate, **settings)
        return soundfile.read(result.path)[0], result

    return run


@cache
def conversation():
    """The microphones, and each one's voice. The second person is 8 dB softer, on a recorder that is 20 dB down."""
    scene = conversation_scene(TURNS, 12, {"right": {"gain_db": -20}})
    soft = scene.talker[1].model_copy(update={"level_db": -8})
    scene = scene.model_copy(update={"talker": (scene.talker[0], soft)})
    return simulated(scene).audio, Corpus().material(scene).speech


@cache
def far_room():
    """Four microphones, none of them near."""
    places = {"a": [2.6, 1.2, 1.4], "b": [2.3, 2.6, 1.2]}
    return simulated(small_scene(10, {name: {"position_m": place} for name, place in places.items()}))


def during(signal, start_s, end_s, rate=RATE):
    return signal[round(start_s * rate) : round(end_s * rate)]


def level_db(signal):
    return 20 * np.log10(signal.std() + 1e-12)


def estoi(dry, signal):
    return stoi(dry, np.resize(signal, len(dry)), RATE, extended=True)


def test_each_turn_comes_whole_from_its_own_microphone_at_one_level(mixed, tmp_path):
    audio, _ = conversation()
    out, result = mixed(audio, names=["left", "right", "room"], turns=tmp_path / "turns.rttm")
    assert len(out) == len(audio) and result.combine == 1
    alone = [(0, 1, 3), (1, 3.1, 5), (0, 5.2, 7), (1, 9.2, 11)]
    for who, start_s, end_s in alone:
        for span in ((start_s + 0.05, start_s + 0.4), (start_s, end_s)):
            assert np.corrcoef(during(out, *span), during(audio[:, who], *span))[0, 1] > 0.97
    assert np.ptp([level_db(during(out, *span)) for _, *span in alone]) < 4
    assert read_segments(tmp_path / "turns.rttm") == [pytest.approx(turn) for turn in result.turns]
    assert {line.split()[1] for line in (tmp_path / "turns.rttm").read_text().splitlines()} == {result.path.stem}
    assert [turn.label for turn in result.turns] == ["left", "right", "left", "right"]
    assert np.abs(np.array([turn[:2] for turn in result.turns]) - sorted(TURNS[0] + TURNS[1])).max() < 0.5


def test_people_who_overlap_are_both_heard_and_neither_twice(mixed):
    """Each voice reaches the other microphone 5 ms later and 8 dB down, so a sum ripples by 7 dB every 200 Hz."""
    time = np.arange(14 * RATE) / RATE
    voices = [speech(14) * (time < 11), speech(14, 20) * (time > 3)]
    audio = np.stack([voices[k] + 0.4 * np.roll(voices[1 - k], 80) + noise(len(time), 1e-4, k) for k in (0, 1)], 1)
    out, _ = mixed(audio, combine=1)

    def echo(signal, voice):
        heard, said = (np.fft.rfft(during(x, 3.5, 10.5)) for x in (signal, voice))
        response = np.fft.irfft(heard * said.conj() / np.convolve(np.abs(said) ** 2, np.ones(201), "same"))
        return abs(response[80] / response[0])

    for voice in voices:
        assert echo(out, voice) < 0.6 * echo(audio.sum(axis=1), voice)
        assert coherence(during(voice, 3.5, 10.5), during(out, 3.5, 10.5))[1].mean() > 0.25


def test_isolated_tracks_lose_nothing_not_even_a_murmur(mixed):
    time = np.arange(16 * RATE) / RATE
    a, b = speech(16) * (time < 9), speech(16, 20) * (time > 7)
    during(b, 3, 3.15)[:] = 0.1 * noise(2400, b.std())
    out, _ = mixed([a, 0.1 * b], align="none", loudness=-30)  # so that the limiter rests
    for span in ((0, 2), (2.9, 3.3), (7, 9), (14, 16)):
        parts = np.stack([during(a, *span), during(b, *span)], axis=1)
        gains = np.linalg.lstsq(parts, during(out, *span))[0]
        assert level_db(during(out, *span) - parts @ gains) < level_db(during(out, *span)) - 20
        assert 0.5 < gains[parts.any(axis=0)].min() / gains.max() <= 1


@pytest.mark.parametrize("combine", [1, 4])
def test_the_background_is_steady_through_a_pause_of_several_windows(mixed, monkeypatch, combine):
    monkeypatch.setattr(mixdown, "_CORE_S", 6.0)
    talk = far_room().audio
    floors = talk[2000:12000].std(axis=0)
    audio = np.r_[talk, np.stack([noise(26 * RATE, floor, k) for k, floor in enumerate(floors)], axis=1), talk]
    out, _ = mixed(audio, combine=combine)
    levels = [level_db(second) for second in during(out, 11, 36).reshape(-1, RATE)]
    assert np.ptp(levels) < 3 and max(levels) < level_db(during(out, 2, 9)) - 12


def test_windows_join_without_a_seam(mixed, monkeypatch):
    whole, _ = mixed(conversation()[0])
    monkeypatch.setattr(mixdown, "_SHORTEST_CORE_S", 1.7)
    monkeypatch.setattr(mixdown, "_CORE_S", 1.7)
    pieces, _ = mixed(conversation()[0])
    assert level_db(pieces - whole) < level_db(whole) - 20
    assert np.abs(np.diff(pieces - whole)).max() < 0.2 * np.abs(np.diff(whole)).max()


def test_combining_beats_the_best_microphone_across_drifting_recorders(mixed):
    room = far_room()
    best = max(estoi(room.dry, np.roll(signal, -80)) for signal in room.audio.T)
    drifts = zip(room.audio.T, (0, 80, -60, 30), (0, 3000, 700, 5001), strict=True)
    out, result = mixed([soxr.resample(signal[late:], 1e6, 1e6 + ppm) for signal, ppm, late in drifts])
    assert result.combine == 4 and estoi(room.dry, np.roll(out, -80)) > best + 0.1


def test_combining_follows_a_talker_who_moves(mixed):
    stops = [(0, [0.8, 3.0, 1.5]), (7, [0.8, 3.0, 1.5]), (8, [4.0, 1.0, 1.5])]
    room = simulated(small_scene(15, talker=[{"path": [{"time_s": t, "position_m": p} for t, p in stops]}]))
    plain, combined = (mixed(room.audio, combine=n)[0] for n in (1, 4))
    for span in ((1, 7), (8, 15)):
        assert (
            estoi(during(room.dry, *span), during(combined, *span))
            > estoi(during(room.dry, *span), during(plain, *span)) + 0.04
        )


@pytest.mark.parametrize("fault", ["dead", "invalid", "gated", "stops", "deaf"])
def test_a_helper_that_is_no_help_does_no_harm(mixed, fault):
    room, time = far_room(), np.arange(10 * RATE) / RATE
    good, bad = room.audio.T[:2], room.audio[:, 2]
    bad = {
        "dead": 0 * bad,
        "invalid": np.where(time % 1 < 0.01, np.nan, bad),
        "gated": bad * (time % 1 < 0.5),
        "stops": bad[: 4 * RATE],
        "deaf": noise(len(bad), 0.1),
    }[fault]
    without, with_it = (mixed([*good, *more], combine=4, align="none")[0] for more in ([], [bad]))
    assert np.isfinite(with_it).all() and estoi(room.dry, with_it) > estoi(room.dry, without) - 0.02


def test_a_clean_microphone_is_not_made_worse_by_combining(mixed):
    dry = speech(8)
    audio = np.stack([np.roll(dry, 7 * k) + noise(len(dry), 1e-4, k) for k in range(4)], axis=1)
    assert estoi(dry, mixed(audio, combine=4)[0]) > estoi(dry, audio[:, 0]) - 0.02


def test_the_mix_covers_all_from_the_earliest_start_to_the_latest_end(mixed):
    near, _, _, far = small_room(20).audio.T
    skipping = np.r_[during(near, 3, 9), during(near, 9.4, 16)]
    out, result = mixed([skipping, far], combine=1)
    travel_s = 0.012  # to the far microphone, which stands in a corner and is placed by an echo 9 ms later
    assert result.start_s == pytest.approx(-3 - travel_s, abs=0.012)
    assert result.duration_s == pytest.approx(20, abs=0.02)
    levels = [level_db(during(out, s, s + 0.2)) - level_db(during(far, s, s + 0.2)) for s in np.arange(1.2, 19.6, 0.2)]
    assert min(levels) > np.median(levels) - 10


def test_neither_a_switch_nor_the_edge_of_a_recording_clicks():
    time = np.arange(9 * RATE) / RATE
    a, b = (np.float32(np.sin(2 * np.pi * hz * time) * (1.2 + np.sin(20 * time))) for hz in (201, 323))
    sources = [Recording.from_array(x[:, None], RATE, [n]) for x, n in ((a[: 7 * RATE], "a"), (0.01 * b, "b"))]
    sources[0].time_map = TimeMap(np.array([[0, 0], [5.01, 5.01], [5.06, 5.01], [6.06, 6.01]]))
    frames = np.arange(3, 280, 4)
    utility = np.where((np.abs(frames - 90) < 30)[:, None], [0.1, 0.9], [0.9, 0.1])
    ranking = Ranking.plain(("a", "b"), frames, utility, np.ones(len(frames), bool))
    out = during(np.concatenate(list(mixdown.Mixdown(sources, [ranking], RATE, 1).blocks())), 0.1, 8.9)
    assert np.abs(np.diff(out, 4)).max() < 0.005 * out.std() < 0.1 * np.abs(out).reshape(-1, 160).max(axis=1).min()


@pytest.mark.parametrize("ppm", [-150, 100])
def test_slipping_samples_keeps_time_and_does_not_click(ppm):
    tone = np.sin(2 * np.pi * 1000 * np.arange(5 * 48_000) / 48_000 / (1 + ppm / 1e6))
    recording = Recording.from_array(tone[:, None], 48_000, ["a"])
    recording.time_map = TimeMap(np.array([[0, 0], [1, 1 + ppm / 1e6]]))
    out = np.concatenate(list(retimed(recording, 48_000, 0, 0, "switching")))[:-300, 0]
    assert len(out) + 300 == round(len(tone) / (1 + ppm / 1e6)) and np.isin(out, np.float32(tone)).mean() > 0.95
    assert np.abs(out - np.sin(2 * np.pi * np.arange(len(out)) / 48)).max() < 1.5 * 2 * np.pi / 48  # a sample or so
    assert np.abs(out[2:] + out[:-2] - 2 * np.cos(2 * np.pi / 48) * out[1:-1]).max() < 1e-3


@pytest.mark.parametrize("cut", [70_100, 71_000, 71_600])
def test_the_parts_of_a_split_take_join_without_a_seam(tmp_path, cut):
    take = small_room(12).audio[:, :1] * np.geomspace(1, 0.1, 12 * RATE)[:, None]
    write_files(tmp_path, take[:cut], ["take-0001"])
    write_files(tmp_path, take[cut:], ["take-0002"])
    out = soundfile.read(mix(tmp_path, tmp_path / "mix.wav", loudness=-30).path)[0]
    mixed, heard = out[cut - 800 : cut + 800], take[cut - 800 : cut + 800, 0]
    assert len(out) == len(take) and level_db(mixed - heard * (mixed @ heard) / (heard @ heard)) < level_db(mixed) - 25


def test_a_recording_of_something_else_is_left_out_with_a_warning(mixed):
    near, _, _, far = small_room(12).audio.T
    out, result = mixed(
        [near, far, speech(20, 25)[::-1] + noise(20 * RATE, 1e-3)], names=["near", "far", "other"], combine=1
    )
    assert len(out) == pytest.approx(len(near), abs=500) and {turn.label for turn in result.turns} == {"near"}
    assert any(warning.startswith("other is left out") for warning in result.warnings)


def test_recordings_that_all_share_no_sound_are_mixed_as_a_guess(mixed):
    voices = [speech(8) + noise(8 * RATE, 1e-4), speech(6, 25)[::-1] + noise(6 * RATE, 1e-4, 1)]
    out, result = mixed(voices)
    assert len(out) == 8 * RATE and {microphone.status for microphone in result.microphones} == {"unrelated"}
    assert all(np.corrcoef(out[: len(voice)], voice)[0, 1] > 0.4 for voice in voices)
    assert "only a guess that they started together" in result.warnings[-1] and "left out" not in str(result.warnings)


@pytest.mark.parametrize(("rate", "written"), [(65_535, 65_535), (65_537, 65_540), (500_001, 384_000)])
def test_flac_takes_the_nearest_rate_that_it_has(tmp_path, rate, written):
    assert soundfile.info(mix(noise(rate // 2, 0.1), tmp_path / "mix.flac", rate).path).samplerate == written


@pytest.mark.parametrize("combine", [1, 4])
def test_rate_depth_and_treble_are_kept(tmp_path, combine):
    audio = resample_poly(far_room().audio, 3, 1)
    sibilants = sosfilt(butter(8, 4000, "high", fs=48_000, output="sos"), resample_poly(far_room().dry, 3, 1))
    audio += (sibilants * np.cos(2 * np.pi * 8000 / 48_000 * np.arange(len(audio))))[:, None]
    soundfile.write(tmp_path / "in.wav", audio, 48_000, "PCM_24")
    result = mix(tmp_path / "in.wav", tmp_path / "out.flac", combine=combine)
    about, out = soundfile.info(result.path), soundfile.read(result.path)[0]
    assert (about.samplerate, about.subtype, about.frames) == (48_000, "PCM_24", len(audio))
    shares = [(p := welch(x, 48_000)[1])[65:85].sum() / p.sum() for x in (out, audio[:, 0])]
    assert abs(10 * np.log10(shares[0] / shares[1])) < 2


@pytest.mark.parametrize("suffix", ["wav", "flac", "m4a", "mp3", "opus"])
def test_each_format_has_the_loudness_and_replaces_only_itself(tmp_path, suffix):
    write_files(tmp_path, small_room(5).audio[:, :2])
    for loudness in (-23, -16):
        result = mix(tmp_path, tmp_path / f"mix.{suffix}", loudness=loudness, combine=1, align="none")
    out = load_audio(result.path)[:, 0]
    assert len(result.microphones) == 2 and len(list(tmp_path.iterdir())) == 3
    assert len(out) / RATE == pytest.approx(5, abs=0.07)
    assert correlate(out, small_room(5).audio[RATE : 4 * RATE, 0], "valid").argmax() == pytest.approx(RATE, abs=2)
    assert pyloudnorm.Meter(RATE).integrated_loudness(out) == pytest.approx(-16, abs=0.4)
    assert np.abs(resample_poly(out, 4, 1)).max() < 10 ** (-1 / 20)


@pytest.mark.parametrize(("length", "level"), [(4000, 0.1), (3 * RATE, 0.1), (3 * RATE, 0)])
def test_audio_without_speech_still_gives_a_mix_and_says_so(mixed, length, level):
    out, result = mixed(np.stack([noise(length, level, k) for k in (0, 1)], axis=1), combine=2)
    assert len(out) == length and out.any() == bool(level)
    assert ("the mix is silent" in result.warnings) == (result.loudness_lufs is None) == (not level)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"out": "a.wav"}, "one of the recordings"),
        ({"out": "mix.ogg"}, "end its name in one of"),
        ({"out": "nowhere/mix.wav"}, "there is no folder"),
        ({"out": "mix.mp3", "rate": 96_000}, "its format has only"),
        ({"out": "mix.flac", "rate": 768_000}, "rates up to"),
        ({"out": "mix.flac", "rate": 70_001}, "multiples of 10"),
        ({"rate": 10}, "outside"),
        ({"rate": float("nan")}, "whole number"),
        ({"combine": 0}, "from 1 to 8"),
        ({"loudness": 16}, "from -40 to -8"),
        ({"turns": "turns.json"}, "use .rttm"),
    ],
)
def test_what_cannot_work_is_refused_and_nothing_is_written(tmp_path, monkeypatch, settings, message):
    monkeypatch.chdir(tmp_path)
    before = {path: path.read_bytes() for path in write_files(tmp_path, small_room().audio[:, :2])}
    with pytest.raises(MicscoutError, match=message):
        mix(tmp_path, **{"out": "mix.wav"} | settings)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_loudness_that_the_peaks_do_not_allow_is_reported(mixed):
    out, result = mixed(speech(5), loudness=-8)
    assert result.loudness_lufs < -9 and "leave no room for -8" in result.warnings[-1] and np.abs(out).max() < 0.9


def test_the_command(room_files, tmp_path):
    out, turns = tmp_path / "mix.wav", tmp_path / "turns.csv"
    arguments = ["mix", *room_files, "--out", out, "--turns", turns, "--rate", "22050", "--combine", "2", "--json"]
    done = subprocess.run([sys.executable, "-m", "micscout.cli", *arguments], capture_output=True, check=True)
    result = json.loads(done.stdout)
    assert (result["sample_rate"], result["combine"], result["loudness_lufs"]) == (22_050, 2, -16)
    assert soundfile.info(out).duration == pytest.approx(result["duration_s"])
    assert [turn._asdict() for turn in read_segments(turns)] == result["turns"] and result["turns"][0]["label"] == "a"
