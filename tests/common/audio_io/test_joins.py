"""Files joined by `cat` are read one after the other, whatever changes at the join."""

import numpy as np
import pytest
import soundfile
from scipy.signal import correlate

from builders import RATE, noise, speech
from media import PICTURE, ffmpeg, read
from micscout.common.audio_io import joins
from micscout.common.audio_io.audiofile import load_audio

SECONDS = 3
VOICES = [speech(SECONDS, 1 + 4 * i) + noise(SECONDS * RATE, 0.003, i) for i in range(3)]
BARE_MP3 = "-write_xing 0 -id3v2_version 0"
OTHER_PIDS = "-mpegts_start_pid 0x200"
OTHER_PROGRAM = f"{OTHER_PIDS} -mpegts_pmt_start_pid 0x1100 -mpegts_service_id 7 -c:a aac"


def joined(folder, *parts):
    """Each part is a suffix and ffmpeg's options. Also gives the length that each is read to by itself."""
    data, lengths_s = b"", []
    for i, (part, voice) in enumerate(zip(parts, VOICES, strict=False)):
        suffix, *options = part.split()
        soundfile.write(folder / "voice.wav", voice, RATE)
        ffmpeg("-i", folder / "voice.wav", *options, folder / f"{i}.{suffix}")
        audio, file = read(folder / f"{i}.{suffix}")
        data, lengths_s = data + (folder / f"{i}.{suffix}").read_bytes(), [*lengths_s, len(audio) / file.rate]
    (folder / f"joined.{suffix}").write_bytes(data)
    return folder / f"joined.{suffix}", lengths_s


@pytest.mark.parametrize(
    "parts",
    [
        *([suffix, suffix] for suffix in ("ogg", "opus", "mp3", "aac", "flac", "ts")),
        *(
            [f"{kind} -ar {rate}" for rate in rates]
            for kind in ("aac", "mp3", "mp3 -id3v2_version 0", "mp3 -write_xing 0", f"mp3 {BARE_MP3}", "ogg", "flac")
            for rates in ((16_000, 48_000), (48_000, 16_000, 48_000))
        ),
        ["ts -ar 16000", "ts -ar 48000"],
        ["ts", f"ts {OTHER_PIDS}"],
        ["ts", f"ts {OTHER_PROGRAM}", "ts"],
        ["m2ts -c:a ac3 -ar 48000", "m2ts -c:a mp2 -ar 48000"],
        ["ogg", "opus"],
    ],
    ids="+".join,
)
def test_each_part_is_whole_and_in_its_place(tmp_path, parts):
    path, lengths_s = joined(tmp_path, *parts)
    audio, file = read(path)
    assert audio.shape[1] == 1 and len(audio) / file.rate == pytest.approx(sum(lengths_s), abs=0.005)
    assert file.warnings == [] and file.samples == pytest.approx(len(audio), abs=0.1 * len(parts) * file.rate)
    heard = load_audio(path)[:, 0]
    for i, voice in enumerate(VOICES[: len(parts)]):
        piece = voice[RATE // 4 : -RATE // 4]
        at = correlate(heard, piece, "valid").argmax()
        assert at / RATE - 0.25 == pytest.approx(sum(lengths_s[:i]), abs=0.075)  # a codec's delay is up to 69 ms
        assert np.corrcoef(heard[at : at + len(piece)], piece)[0, 1] > 0.9


@pytest.mark.parametrize("suffix", ["aac", "ogg", "opus"])
def test_a_change_of_channels_is_told(tmp_path, suffix):
    path, lengths_s = joined(tmp_path, f"{suffix} -ar 48000 -ac 2", f"{suffix} -ar 24000")
    audio, file = read(path)
    assert audio.shape == pytest.approx((sum(lengths_s) * 48_000, 2), rel=0.002)
    assert file.warnings == [f"{path} changes from 2 to 1 channels part-way, and is read as 2"]


def test_tracks_side_by_side_stay_channels(tmp_path):
    path, lengths_s = joined(tmp_path, "ts -map 0 -map 0", f"ts {OTHER_PIDS}", "ts -map 0 -map 0")
    audio, file = read(path)
    first, second, third = np.split(audio, np.rint(np.cumsum(lengths_s[:2]) * RATE).astype(int))
    assert all(np.array_equal(*part.T) and part.any() for part in (first, third)) and file.warnings == []
    assert second.any(axis=0).tolist() == [True, False]


def test_tracks_that_only_a_later_part_has_are_told(tmp_path):
    audio, file = read(joined(tmp_path, "ts", "ts -map 0 -map 0")[0])
    assert audio.shape[1] == 1 and "those past 1 are left out" in file.warnings[0]


def test_a_part_without_sound_is_told(tmp_path):
    path, (length_s,) = joined(tmp_path, "ts")
    path.write_bytes(ffmpeg(*PICTURE, "-f", "mpegts", "-") + path.read_bytes())
    audio, file = read(path)
    assert len(audio) / RATE == length_s
    assert file.warnings == [f"a file that was joined into {path} is left out: it has no sound track"]


@pytest.mark.parametrize(
    "part", ["ogg -map 0 -map 0", "mp3", "ts -map 0 -map 0 -program program_num=1:st=0 -program program_num=2:st=1"]
)
def test_one_file_is_one_part(tmp_path, part):
    assert len(joins.joined_parts(joined(tmp_path, part)[0])) == 1


@pytest.mark.parametrize("between", [b"", bytes(700), b"rubbish" * 20])
def test_an_mp3_that_was_tagged_twice_is_one_part(tmp_path, between):
    path, (length_s,) = joined(tmp_path, "mp3")
    path.write_bytes(b"ID3\3\0\0\0\1\0\0" + bytes(1 << 14) + between + path.read_bytes())
    audio, file = read(path)
    assert len(audio) / RATE == pytest.approx(length_s, abs=0.15) and file.warnings == []


def test_a_join_is_found_across_two_reads(tmp_path, monkeypatch):
    path, _ = joined(tmp_path, "ogg", "ogg")
    first, size = (tmp_path / "0.ogg").stat().st_size, path.stat().st_size
    monkeypatch.setattr(joins, "_READ_BYTES", first + 3)
    assert joins.joined_parts(path) == (range(first), range(first, size))
