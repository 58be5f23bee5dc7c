"""Wireless microphones, stereo files, takes, and `mix --video`."""

import json
import subprocess

import numpy as np
import pytest
import soundfile
import soxr
from click.testing import CliRunner

from builders import RATE, noise, small_room, speech
from media import ffmpeg, recorder_file
from micscout.cli.main import cli
from micscout.common import MicscoutError
from micscout.offline import align, mix, rank

NEAR, MIDDLE, _, FAR = small_room(24).audio.T


def during(signal, start_s, end_s):
    return signal[round(start_s * RATE) : round(end_s * RATE)]


def late(signal, seconds):
    return np.r_[noise(round(seconds * RATE), 1e-4), signal][: len(signal)]


def lag_s(signal, part, start_s):
    """By GCC-PHAT, since two microphones' plain correlation may peak at an echo."""
    cross = np.fft.rfft(signal, size := len(signal) + len(part)) * np.fft.rfft(part, size).conj()
    cross[len(cross) * 3 // 4 :] = 0
    return np.fft.irfft(cross / (np.abs(cross) + 1e-12), size)[: len(signal)].argmax() / RATE - start_s


@pytest.mark.parametrize(("order", "lag"), [((0, 1), 0.25), ((1, 0), 0.1), ((0, 1), 0.6)])
def test_a_wireless_channel_is_brought_into_step(tmp_path, order, lag):
    soundfile.write(tmp_path / "camera.wav", np.c_[MIDDLE, late(NEAR, lag)][:, order], RATE)
    result = align(tmp_path / "camera.wav", tmp_path / "out", keep_channels=True)
    offsets = {m.name: m.offset_s for m in result.microphones}
    assert [offsets[f"camera:{i}"] for i in order] == pytest.approx([0, lag], abs=0.005)
    assert len(result.warnings) == 1 and f"camera:{order[1]} is " in result.warnings[0]
    left, right = soundfile.read(tmp_path / "out" / "camera.wav")[0].T
    assert abs(lag_s(left, during(right, 5, 15), 5)) < 0.005


def test_a_lag_that_a_room_explains_stays_and_so_does_one_that_is_overruled():
    assert {m.offset_s for m in rank(np.c_[MIDDLE, late(NEAR, 0.03)], RATE).microphones} == {0}
    for settings in ({"offset": {"1": 0}}, {"align": "none"}, {"timing": "exact"}):
        result = rank(np.c_[MIDDLE, late(NEAR, 0.2)], RATE, **settings)
        assert {m.offset_s for m in result.microphones} == {0} and not result.warnings


def test_a_wireless_channel_beside_a_recorder():
    found = rank([during(FAR, 2, 24), np.c_[MIDDLE, late(NEAR, 0.2)]], RATE).microphones
    assert {m.name: m.offset_s for m in found} == pytest.approx({"0": 0, "1": 2, "2": 2.2}, abs=0.025)


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_32"])
def test_channels_are_kept_bit_for_bit_even_if_they_are_equal(tmp_path, subtype):
    soundfile.write(tmp_path / "a.wav", np.c_[NEAR, FAR], RATE, subtype)
    soundfile.write(tmp_path / "b.wav", np.c_[MIDDLE, MIDDLE][3 * RATE :], RATE, subtype)
    result = align(tmp_path, tmp_path / "out", keep_channels=True)
    assert {name: path.name for name, path in result.paths.items()} == {"a:0": "a.wav", "a:1": "a.wav", "b:0": "b.wav"}
    assert not result.warnings
    for name in "ab":
        before, after = (soundfile.read(f / f"{name}.wav", dtype="int32")[0] for f in (tmp_path, tmp_path / "out"))
        start = round(lag_s(after[:, 0] / 2**31, before[: 5 * RATE, 0] / 2**31, 0) * RATE)
        assert np.array_equal(after[start : start + len(before)], before)


def takes(folder, names, stamps_s=(0, 0, 0)):
    """Each has a recorder's file, and a clip that starts 1 s later."""
    for (start_s, end_s), name, stamp_s in zip(((0, 7), (8, 16), (17, 24)), names, stamps_s, strict=True):
        bext = b"bext" + (602).to_bytes(4, "little") + bytes(338) + (stamp_s * RATE).to_bytes(8, "little") + bytes(256)
        recorder_file(folder / f"rec {name}.wav", [during(NEAR, start_s, end_s)], before=bext)
        soundfile.write(folder / f"clip {name}.wav", during(MIDDLE, start_s + 1, end_s), RATE)


@pytest.mark.parametrize(
    ("names", "stamps_s", "by"), [((9, 10, 20), (0, 0, 0), "names"), ("zxy", (100, 900, 5000), "time stamps")]
)
def test_takes_follow_one_another_and_a_lone_file_stays_out(tmp_path, names, stamps_s, by):
    takes(tmp_path, names, stamps_s)
    soundfile.write(tmp_path / "other.wav", speech(6, 40)[::-1] + noise(6 * RATE, 1e-3), RATE)
    result = mix(tmp_path, tmp_path / "mix.wav", combine=1)
    assert {m.name for m in result.microphones if m.status != "ok"} == {"other"}
    assert any(f"3 takes, which are put one after another by their {by}" in warning for warning in result.warnings)
    out = soundfile.read(result.path)[0]
    assert len(out) / RATE == pytest.approx(22, abs=0.03)
    assert [lag_s(out, during(NEAR, s, s + 3), s) for s in (3, 11, 20)] == pytest.approx([0, -1, -2], abs=0.03)


def film(path, sound, *options, codec="libx264", before=()):
    soundfile.write(wav := path.with_name(".sound.wav"), sound, RATE)
    picture = ("-f", "lavfi", "-i", f"testsrc=s=64x48:r=10:d={len(sound) / RATE}")
    ffmpeg(*picture, *before, "-i", wav, "-c:v", codec, "-pix_fmt", "yuv420p", "-c:a", "aac", *options, path)
    wav.unlink()
    return path


def probed(path):
    words = ["ffprobe", "-v", "error", "-show_streams", "-of", "json", str(path)]
    return {stream["codec_type"]: stream for stream in json.loads(subprocess.check_output(words))["streams"]}


def against_the_picture(path):
    """The sound as a player gives it, from the first picture on."""
    first_s = float(probed(path)["video"]["start_time"])
    fill = f"asetpts=PTS-{first_s}/TB,aresample={RATE}:async=1000:min_hard_comp=0.004:first_pts=0"
    return np.frombuffer(ffmpeg("-copyts", "-i", path, "-af", fill, "-f", "f32le", "-"), "<f4")


def assert_in_step(path, source, times_s):
    ours, theirs = against_the_picture(path), against_the_picture(source)
    assert [lag_s(ours, during(theirs, s, s + 2), s) for s in times_s] == pytest.approx([0] * len(times_s), abs=0.012)


@pytest.mark.parametrize(
    ("given", "wanted"), [("mp4", "mp4"), ("mov", "mov"), ("mkv", "mkv"), ("mp4", "mkv"), ("mkv", "mp4")]
)
def test_the_picture_is_copied_and_the_mix_keeps_time_with_it(tmp_path, given, wanted):
    """The recorder comes first, starts sooner, and runs 600 ppm fast. The camera is paused for 2 s."""
    soundfile.write(tmp_path / "a.wav", soxr.resample(NEAR, 1e6, 1e6 + 600), RATE)
    video = film(tmp_path / f"b.{given}", np.r_[during(MIDDLE, 3, 12), during(MIDDLE, 14, 22)])
    before = video.read_bytes()
    result = mix(tmp_path, tmp_path / f"out.{wanted}", video=video, combine=1)
    assert (result.start_s, result.duration_s) == pytest.approx((3, 17), abs=0.08) and video.read_bytes() == before
    assert max(turn.end_s for turn in result.turns) <= result.duration_s
    frames = [ffmpeg("-i", p, "-an", "-fps_mode", "passthrough", "-f", "md5", "-") for p in (video, result.path)]
    assert frames[0] == frames[1]
    assert_in_step(result.path, video, (0.5, 6, 10, 14.5))
    again = mix(tmp_path, result.path, video="b", combine=1)  # its own output is no input, and is replaced
    assert len(again.microphones) == 2 and len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize(
    ("name", "options", "before"),
    [
        ("late.mp4", ("-output_ts_offset", 5), ()),
        ("late.mkv", ("-output_ts_offset", 5), ()),
        ("sound later.mov", (), ("-itsoffset", 0.4)),
    ],
)
def test_the_containers_times_are_kept(tmp_path, name, options, before):
    soundfile.write(tmp_path / "z.wav", NEAR, RATE)
    video = film(tmp_path / name, during(MIDDLE, 2, 22), *options, before=before)
    out = mix(tmp_path / "z.wav", tmp_path / f"out{video.suffix}", video=video, combine=1).path
    assert float(probed(out)["video"]["start_time"]) == pytest.approx(
        float(probed(video)["video"]["start_time"]), abs=0.07
    )
    assert_in_step(out, video, (1, 9, 17))


def test_a_sound_track_with_a_clock_of_its_own_is_brought_to_the_pictures(tmp_path):
    soundfile.write(tmp_path / "z.wav", NEAR, RATE)
    video = film(tmp_path / "a.mkv", during(MIDDLE, 2, 22), "-af", "asetpts=PTS*1.002", "-c:a", "aac")
    out = against_the_picture(mix(tmp_path, tmp_path / "out.mkv", video=video, combine=1).path)
    stretched = soxr.resample(during(MIDDLE, 2, 22), 1000, 1002)
    lags_s = [lag_s(out, during(stretched, s, s + 2), s) for s in (0.5, 9, 17.5)]
    assert lags_s == pytest.approx([0, 0, 0], abs=0.012)


def test_rotation_and_apples_tag_are_kept(tmp_path):
    soundfile.write(tmp_path / "z.wav", during(NEAR, 0, 8), RATE)
    flat = film(tmp_path / "flat.mov", during(MIDDLE, 1, 7), "-tag:v", "hvc1", codec="libx265")
    data = bytearray(flat.read_bytes())
    at = data.index(b"tkhd") + 44  # the picture's matrix, ISO/IEC 14496-12, 8.3.2
    data[at : at + 20] = np.array([0, 1 << 16, 0, -(1 << 16), 0], ">i4").tobytes()
    flat.write_bytes(data)
    before, after = (probed(p)["video"] for p in (flat, mix(tmp_path, tmp_path / "out.mp4", video=flat).path))
    assert before["side_data_list"][0]["rotation"] == after["side_data_list"][0]["rotation"] == -90
    assert after["codec_tag_string"] == "hvc1"


def test_sound_alone_can_be_cut_to_a_video_and_an_early_start_is_named(tmp_path):
    video = film(tmp_path / "a.mp4", during(MIDDLE, 3, 9))
    soundfile.write(tmp_path / "b.wav", during(NEAR, 0, 11), RATE)
    words = ["mix", str(tmp_path), "--out", str(tmp_path / "mix.wav"), "--combine", "1"]
    assert "starts 3.0" in CliRunner().invoke(cli, words).stdout
    assert "before" not in CliRunner().invoke(cli, [*words, "--video", str(video)]).stdout
    out = soundfile.read(tmp_path / "mix.wav")[0]
    assert len(out) == 6 * RATE and abs(lag_s(out, during(MIDDLE, 4, 8), 1)) < 0.005


@pytest.mark.parametrize(
    ("out", "video", "message"),
    [
        ("out.mp4", None, "say with --video"),
        ("out.mp4", "none.mp4", "none of the recordings"),
        ("out.mp4", "a.wav", "has no picture"),
        ("out.mp4", "mute.mp4", "has no sound"),
        ("out.mp4", "other.mp4", "shares no sound"),
        ("out.mp4", "vp8.mkv", "cannot hold the picture"),
        ("other.mp4", "other.mp4", "will not be overwritten"),
    ],
)
def test_a_video_that_cannot_be_made_is_refused(tmp_path, monkeypatch, out, video, message):
    monkeypatch.chdir(tmp_path)
    for name, signal in (("a", NEAR), ("b", MIDDLE)):
        soundfile.write(f"{name}.wav", during(signal, 0, 8), RATE)
    if video in ("mute.mp4", "other.mp4", "vp8.mkv"):
        codec = "libvpx" if video == "vp8.mkv" else "libx264"
        film(tmp_path / video, speech(5, 40)[::-1], *["-an"] * (video == "mute.mp4"), codec=codec)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(MicscoutError, match=message):
        mix(["a.wav", "b.wav"], out, video=video)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
