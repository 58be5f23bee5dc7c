"""Formats that need FFmpeg: true ends, start times, gaps, damage, and files that point elsewhere."""

import os
import re
import socket
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
import soundfile
from scipy.signal import correlate

from builders import RATE, noise, speech
from media import PICTURE, ffmpeg, read
from micscout.common.audio_io import containers
from micscout.common.audio_io.audiofile import AudioFile, load_audio
from micscout.common.errors import MicscoutError

SECONDS = 4
VOICE = speech(SECONDS, 1) + noise(SECONDS * RATE, 0.003)
FRAGMENTS = "-movflags frag_keyframe+empty_moov"
FILES = {
    "a.m4a": "", "alac.m4a": "-c:a alac", "a.aac": "", "a.mp4": "", "a.mov": "-c:a pcm_s24le", "a.3gp": "-c:a aac",
    "a.mkv": "", "a.webm": "", "a.mp3": "-q:a 4", "a.mp2": "", "a.ogg": "", "a.opus": "", "a.oga": "", "a.spx": "",
    "a.wma": "", "a.ac3": "", "a.eac3": "", "a.wv": "", "a.tta": "", "a.ts": "", "a.avi": "", "a.flv": "-ar 44100",
    "a.aiff": "", "a.au": "", "a.caf": "", "alac.caf": "-c:a alac", "a.w64": "", "a.voc": "", "a.mpg": "", "a.nut": "",
    "adpcm.wav": "-c:a adpcm_ima_wav", "mp3.wav": "-c:a libmp3lame", "gsm.wav": "-ar 8000 -c:a libgsm_ms",
}  # fmt: skip
PIPED = {
    "mp3": "-ar 44100 -q:a 4", "flac": "", "ogg": "", "opus": "", "webm": "", "matroska": "", "mp4": FRAGMENTS,
    "aiff": "", "au": "", "caf": "", "w64": "", "wav": "-c:a adpcm_ms", "avi": "", "asf": "", "wv": "", "adts": "",
}  # fmt: skip


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    soundfile.write(folder / "voice.wav", VOICE, RATE)
    outputs = [word for name, options in FILES.items() for word in (*options.split(), folder / name)]
    for kind, options in PIPED.items():
        outputs += [*options.split(), "-seekable", 0, "-f", kind, folder / f"piped-{kind}"]
    ffmpeg("-i", folder / "voice.wav", *outputs, "-movflags", "faststart", folder / "fast.m4a", folder / "a.flac")
    return folder


@pytest.fixture(scope="module")
def lengths_s(folder):
    """By the ffmpeg command, in one run since it is slow to start."""
    inputs = [word for name in FILES for word in ("-i", folder / name)]
    ffmpeg(
        *inputs, *(word for i in range(len(FILES)) for word in ("-map", i, "-ar", 8000, "-f", "u8", folder / f"{i}"))
    )
    return {name: (folder / f"{i}").stat().st_size / 8000 for i, name in enumerate(FILES)}


def position_s(path, start_s, length_s=0.5):
    """Where a piece of the voice lies in a file."""
    piece = VOICE[int(start_s * RATE) :][: int(length_s * RATE)]
    return correlate(load_audio(path)[:, 0], piece, "valid").argmax() / RATE


def seconds_in(warnings):
    return [float(found) for warning in warnings for found in re.findall(r"(\d+\.\d+) s", warning)]


@pytest.mark.parametrize("name", FILES)
def test_the_length_is_that_of_a_second_decoder(folder, lengths_s, name):
    audio, file = read(folder / name)
    # FFmpeg 9 drops the padding that an MP4 declares in its last AAC frame. Older releases decode it.
    right_s = [lengths_s[name], SECONDS] if name in ("a.m4a", "a.mp4", "a.3gp") else [lengths_s[name]]
    assert min(abs(len(audio) / file.rate - length_s) for length_s in right_s) <= 0.03
    assert file.samples == pytest.approx(len(audio), abs=0.15 * file.rate) and file.warnings == []
    assert position_s(folder / name, 3) == pytest.approx(3, abs=0.07)


@pytest.mark.parametrize("kind", PIPED)
def test_what_was_written_to_a_pipe_is_read_to_its_end(folder, kind):
    with AudioFile(folder / f"piped-{kind}") as file:
        stated, samples = file.samples, sum(map(len, file.chunks(9999)))
    assert [stated / file.rate, samples / file.rate] == pytest.approx([SECONDS, SECONDS], abs=0.15)
    assert file.warnings == []


def test_an_mp3_that_starts_loud_is_not_cut_at_a_guessed_length(tmp_path):
    soundfile.write(tmp_path / "x.wav", np.r_[noise(RATE // 4, 0.2), np.zeros(20 * RATE)], RATE)
    (tmp_path / "x.mp3").write_bytes(ffmpeg("-i", tmp_path / "x.wav", "-ar", 44100, "-q:a", 4, "-f", "mp3", "-"))
    audio, file = read(tmp_path / "x.mp3")
    assert [len(audio) / 44100, file.samples / 44100] == pytest.approx([20.25, 20.25], abs=0.06)


@pytest.mark.parametrize("name", ["x.mp3", "x.m4a"])
def test_a_cover_picture_is_no_film(folder, tmp_path, name):
    ffmpeg(*PICTURE, "-frames:v", 1, tmp_path / "cover.png")
    cover = ("-i", tmp_path / "cover.png", "-map", 0, "-map", 1, "-c:v", "copy", "-disposition:v", "attached_pic")
    ffmpeg("-i", folder / "voice.wav", *cover, tmp_path / name)
    with closing(containers.Container(tmp_path / name, True, range((tmp_path / name).stat().st_size))) as container:
        assert container.picture_start_s is None
    assert position_s(tmp_path / name, 1) == 1 and read(tmp_path / name)[1].warnings == []


@pytest.mark.parametrize("name", ["x.mka", "x.ogg", "x.m4a", "x.avi"])
def test_a_tag_in_latin_1_does_no_harm(folder, tmp_path, name):
    title = os.fsdecode("title=Küche".encode("latin-1"))
    ffmpeg("-i", folder / "voice.wav", "-metadata", title, "-metadata:s", title, tmp_path / name)
    assert "Küche".encode("latin-1") in (tmp_path / name).read_bytes()
    assert position_s(tmp_path / name, 1) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize(
    ("magic", "frame", "seconds"), [(b"#!AMR\n", b"\x3c" + bytes(31), 2), (b"#!AMR-WB\n", b"\x44" + bytes(60), 2)]
)
def test_amr(tmp_path, magic, frame, seconds):
    (tmp_path / "x.amr").write_bytes(magic + frame * 50 * seconds)
    ffmpeg("-i", tmp_path / "x.amr", "-c", "copy", tmp_path / "x.3gp")
    for name in ("x.amr", "x.3gp"):
        audio, file = read(tmp_path / name)
        assert len(audio) == seconds * file.rate


@pytest.mark.parametrize("name", ["voice.wav", "a.aiff", "a.wma"])
def test_an_appended_file_that_is_not_read_is_reported(folder, tmp_path, name):
    (tmp_path / name).write_bytes((folder / name).read_bytes() * 2)
    assert "left out" in read(tmp_path / name)[1].warnings[0]


def test_a_clip_that_was_trimmed_without_encoding_starts_at_the_cut(folder, tmp_path):
    ffmpeg("-ss", 1.3, "-i", folder / "a.m4a", "-c", "copy", tmp_path / "x.m4a")
    assert (
        position_s(tmp_path / "x.m4a", 2) == pytest.approx(0.7, abs=0.002) and not read(tmp_path / "x.m4a")[1].warnings
    )


@pytest.mark.parametrize(
    "name",
    [
        "voice.wav",
        "a.flac",
        "a.mp3",
        "fast.m4a",
        "a.mkv",
        "a.webm",
        "a.aiff",
        "a.au",
        "a.caf",
        "a.w64",
        "a.wma",
        "a.avi",
        "a.flv",
        "adpcm.wav",
    ],
)
def test_a_file_cut_short_says_how_much_is_lost(folder, tmp_path, name):
    whole = (folder / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: len(whole) * 6 // 10])
    audio, file = read(tmp_path / name)
    assert len(audio) > file.rate and seconds_in(file.warnings) == pytest.approx(
        [SECONDS - len(audio) / file.rate], abs=0.5
    )


@pytest.mark.parametrize("name", ["a.flac", "fast.m4a", "a.opus", "a.ts", "a.aac", "a.mp3"])
def test_damage_is_measured_and_what_follows_is_read(folder, tmp_path, name):
    data = bytearray((folder / name).read_bytes())
    data[len(data) * 3 // 10 : len(data) * 4 // 10] = bytes(len(data) * 4 // 10 - len(data) * 3 // 10)
    (tmp_path / name).write_bytes(data)
    early_s = position_s(folder / name, 3.3) - position_s(tmp_path / name, 3.3)
    told_s = seconds_in(read(tmp_path / name)[1].warnings)
    assert max(told_s) > 0.25
    assert early_s == (
        pytest.approx(max(told_s), abs=0.15) if name in ("a.aac", "a.mp3") else pytest.approx(0, abs=0.002)
    )


@pytest.mark.parametrize("stated", [0, 8000])
@pytest.mark.parametrize("name", ["a.aiff", "a.au", "a.caf", "a.w64", "a.flac"])
def test_a_header_that_a_killed_recorder_left_behind(folder, tmp_path, name, stated):
    """The header is that of the same recording when it was `stated` samples long."""
    ffmpeg("-i", folder / "voice.wav", "-af", f"atrim=end_sample={stated}", tmp_path / name)
    whole = (folder / name).read_bytes()
    length = 42 if name == "a.flac" else len(whole) - 2 * len(VOICE)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:length] + whole[length:])
    if (name, stated) == ("a.au", 0):  # neither library takes it
        with pytest.raises(MicscoutError, match=r"a\.au as audio"):
            read(tmp_path / name)
    else:
        assert np.array_equal(read(tmp_path / name)[0], read(folder / "voice.wav")[0])


@pytest.mark.parametrize("name", ["x.mp4", "x.mkv", "x.webm", "x.ts"])
def test_sound_that_starts_after_the_picture_keeps_its_place(folder, tmp_path, name):
    ffmpeg(*PICTURE, "-itsoffset", 1.5, "-i", folder / "voice.wav", "-ar", 48000, tmp_path / name)
    audio, file = read(tmp_path / name)
    assert position_s(tmp_path / name, 1) == pytest.approx(2.5, abs=0.01) and file.warnings == []
    assert file.samples == pytest.approx(len(audio), abs=0.1 * file.rate)


@pytest.mark.parametrize("name", ["x.m4a", "x.webm", "x.mka", "x.ts"])
@pytest.mark.parametrize("gap_s", [0.06, 1.5])
def test_a_gap_in_the_timestamps_is_silence(folder, tmp_path, name, gap_s):
    later = f"asetpts=PTS+gte(T\\,2)*{gap_s}/TB"
    ffmpeg("-i", folder / "voice.wav", "-af", f"aresample=48000,{later}", "-pes_payload_size", 0, tmp_path / name)
    assert position_s(tmp_path / name, 3) - position_s(tmp_path / name, 1) == pytest.approx(2 + gap_s, abs=0.003)
    assert seconds_in(read(tmp_path / name)[1].warnings) == pytest.approx([gap_s], abs=0.011)


def test_a_timestamp_far_in_the_future_is_not_filled(folder, tmp_path):
    ffmpeg("-i", folder / "voice.wav", "-af", "asetpts=PTS+gte(T\\,2)*90000/TB", "-c:a", "flac", tmp_path / "x.mka")
    with AudioFile(tmp_path / "x.mka") as file:
        assert len(file.read(10 * RATE)) == len(VOICE) and "4 hours" in file.warnings[0]


def test_every_sound_track_is_read_in_step(folder, tmp_path):
    voice = ("-i", folder / "voice.wav")
    tracks = ("-map", 0, "-map", 1, "-c:a", "pcm_s24le", "-ar:1", 48000, "-ac:1", 2)
    ffmpeg(*voice, "-itsoffset", 1, *voice, *tracks, tmp_path / "x.mkv")
    audio, file = read(tmp_path / "x.mkv")
    assert (audio.shape, file.rate, file.subtype) == ((5 * 48000, 3), 48000, "PCM_24")
    assert np.corrcoef(audio[:-48000, 0], audio[48000:, 2])[0, 1] > 0.99


@pytest.mark.parametrize("channels", range(3, 9))
@pytest.mark.parametrize("subtype", ["VORBIS", "OPUS"])
def test_an_ogg_file_keeps_the_order_of_its_channels(tmp_path, channels, subtype):
    tones = 0.2 * np.sin(2 * np.pi * np.outer(np.arange(12000) / 48000, 40 + 8 * np.arange(channels)))
    soundfile.write(tmp_path / "x.ogg", tones, 48000, subtype)
    assert (read(tmp_path / "x.ogg")[0][:11000].T @ tones[:11000]).argmax(axis=1).tolist() == list(range(channels))


@pytest.mark.parametrize(
    ("name", "codec"), [("x.mov", "pcm_s24be"), ("x.m4a", "alac"), ("x.mka", "flac"), ("x.wv", "wavpack")]
)
def test_24_bits_are_exact(tmp_path, name, codec):
    soundfile.write(
        tmp_path / "x.wav", noise(40_000, 0.1).reshape(-1, 8 if codec == "wavpack" else 2), 96_000, "PCM_24"
    )
    ffmpeg("-i", tmp_path / "x.wav", "-c:a", codec, tmp_path / name)
    audio, file = read(tmp_path / name)
    assert file.subtype == "PCM_24" and np.array_equal(audio, read(tmp_path / "x.wav")[0])


@pytest.mark.parametrize("name", ["voice.wav", "a.flac", "a.aiff", "a.m4a", "a.ogg"])
def test_a_file_can_be_read_without_holding_a_descriptor(folder, name):
    before = len(os.listdir("/dev/fd"))
    with AudioFile(folder / name, hold=False) as file:
        assert len(file.read(100)) == 100 and len(os.listdir("/dev/fd")) == before
    assert np.array_equal(read(folder / name, hold=False)[0], read(folder / name)[0])


@pytest.mark.parametrize("guards", ["all", "only the ban on protocols"])
def test_a_file_never_opens_another_or_a_url(folder, tmp_path, monkeypatch, guards):
    if guards != "all":
        monkeypatch.setattr(containers, "_PLAYLISTS", ())
        monkeypatch.setattr(
            containers, "_options", lambda full=containers._options: full() | {"format_whitelist": "hls,concat,mpegts"}
        )
    monkeypatch.chdir(folder)
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        hls = "#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,\n{}\n#EXT-X-ENDLIST\n"
        for name, text in [
            ("web.m3u8", hls.format(f"http://127.0.0.1:{server.getsockname()[1]}/a.ts")),
            ("local.m3u8", hls.format(folder / "a.ts")),
            ("local.mp4", hls.format(folder / "a.ts")),
            ("list.m4a", "ffconcat version 1.0\nfile a.ts\n"),
        ]:
            (folder / name).write_text(text)
            with pytest.raises(MicscoutError, match=name + ".*playlist" * (guards == "all")):
                AudioFile(folder / name)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_a_damaged_file_that_would_crash_ffmpeg_is_refused(folder, tmp_path):
    data = bytearray(ffmpeg("-i", folder / "voice.wav", "-f", "adx", "-"))
    data[0x1F] = 0x68
    (tmp_path / "x.adx").write_bytes(data)
    with pytest.raises(MicscoutError, match=r"x\.adx"):
        AudioFile(tmp_path / "x.adx")


def test_a_name_is_never_taken_for_a_protocol(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("concat:a.m4a", "10:30 %d.m4a", os.fsdecode(b"\xff.m4a")):
        (tmp_path / name).write_bytes((folder / "a.m4a").read_bytes())
        assert np.array_equal(read(type(tmp_path)(name))[0], read(folder / "a.m4a")[0])


@pytest.mark.parametrize(("name", "imported"), [("voice.wav", False), ("a.flac", False), ("a.m4a", True)])
def test_a_node_imports_av_only_for_a_file_that_needs_it(folder, name, imported):
    script = (
        "import pathlib, sys, time, micscout.cli.node, micscout.node.process\n"
        "from micscout.node.sources.files import FileSource\n"
        f"source = FileSource(pathlib.Path({str(folder / name)!r}), start_at=time.time() - 9.5, loop=True)\n"
        "print(source.read()[0].samples.any(), 'av' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-P", "-c", script], text=True) == f"True {imported}\n"
