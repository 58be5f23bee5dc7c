import struct

import numpy as np
import pytest
import soundfile

from builders import noise
from media import decoded, read
from micscout.common.audio_io.audiofile import AudioFile
from micscout.common.errors import MicscoutError


def wav(data, declared=None, channels=1, container=2, bits=16, extensible=False, after=b""):
    tag = 0xFFFE if extensible else 1
    block = channels * container
    description = struct.pack(
        "<HHIIHH", tag, channels, 16000, 16000 * block, block, 8 * container if extensible else bits
    )
    if extensible:
        description += struct.pack("<HHI", 22, bits, 0) + bytes.fromhex("0100000000001000800000aa00389b71")
    size = len(data) if declared is None else declared
    head = b"WAVEfmt " + struct.pack("<I", len(description)) + description + b"data" + struct.pack("<I", size)
    return b"RIFF" + struct.pack("<I", min(len(head) + size + len(after), 2**32 - 1)) + head + data + after


SAMPLES = (noise(5000) * 3000).astype("<i2")


@pytest.mark.parametrize("declared", [0, 2000, 0x7FFFF000, 0x80000000, 0xFFFFFFFF])
def test_a_wrong_length_in_the_header_loses_no_audio(tmp_path, declared):
    (tmp_path / "x.wav").write_bytes(wav(SAMPLES.tobytes(), declared))
    assert np.array_equal(read(tmp_path / "x.wav")[0][:, 0] * 32768, SAMPLES)


@pytest.mark.parametrize("after", [b"LIST" + struct.pack("<I", 1000) + bytes(1000), b"ID3\x04" + bytes(1000)])
def test_what_follows_the_audio_is_not_audio(tmp_path, after):
    (tmp_path / "x.wav").write_bytes(wav(SAMPLES.tobytes(), after=after))
    audio, file = read(tmp_path / "x.wav")
    assert (len(audio), file.warnings) == (len(SAMPLES), [])


def test_a_length_that_wrapped_at_4_gib(tmp_path):
    with (tmp_path / "x.wav").open("wb") as file:  # sparse, so it takes no room
        file.write(wav(b"", declared=SAMPLES.nbytes))
        file.seek(2**32, 1)
        file.write(SAMPLES.tobytes() + b"LIST" + struct.pack("<I", 1000) + bytes(1000))
    with AudioFile(tmp_path / "x.wav") as audio:
        assert audio.samples == 2**31 + len(SAMPLES)
        for chunk in audio.chunks(1 << 18):
            last = chunk
    assert np.array_equal(last[:, 0] * 32768, SAMPLES)


@pytest.mark.parametrize("extensible", [False, True])
@pytest.mark.parametrize("top_aligned", [False, True])
def test_24_bits_in_32(tmp_path, extensible, top_aligned):
    values = np.array([-96, 23_052, 8_388_607, -8_360_672], "<i4")
    data = (values << 8 if top_aligned else values & 0xFFFFFF).tobytes()
    (tmp_path / "x.wav").write_bytes(wav(data, channels=2, container=4, bits=24, extensible=extensible))
    assert np.array_equal(read(tmp_path / "x.wav")[0].ravel() * 2**23, values)


def test_a_flac_cut_short_gives_what_it_has(tmp_path):
    soundfile.write(tmp_path / "x.flac", noise(160_000, 0.1), 16000)
    whole = (tmp_path / "x.flac").read_bytes()
    (tmp_path / "x.flac").write_bytes(whole[: len(whole) // 2])
    audio, file = read(tmp_path / "x.flac")
    assert 70_000 < len(audio) <= 80_000 and "cut short" in file.warnings[0]


@pytest.mark.parametrize("content", [b"", b"not audio at all" * 20, b"RIFF\0\0\0\0WAVEfmt "])
def test_what_is_not_audio_is_refused_by_name(tmp_path, content):
    (tmp_path / "odd.wav").write_bytes(content)
    with pytest.raises(MicscoutError, match=r"odd\.wav"):
        AudioFile(tmp_path / "odd.wav")


def test_files_from_real_recorders(data):
    """Where libsndfile is right, we agree with it. What it cannot read, we read as the ffmpeg command does."""
    special = ("size_zero", "no_total_number", "24bit-4byte")
    paths = [path for path in (data / "formats").glob("*/*") if path.suffix != ".txt"]
    assert len(paths) > 40
    for path in paths:
        if not any(word in path.name for word in special):
            try:
                expected = soundfile.read(path, dtype="float32", always_2d=True)[0]
            except soundfile.LibsndfileError:
                expected = decoded(path)
            assert np.array_equal(read(path)[0].ravel(), expected.ravel()), path


def test_the_files_that_libsndfile_misreads(data):
    formats = data / "formats"
    killed, whole = (
        formats / "streamed" / f"{n}.wav" for n in ("recorder_killed_size_zero", "streamed_unknown_length_pcm16")
    )
    assert len(read(killed)[0]) == 48_000 and np.array_equal(read(killed)[0], read(whole)[0])
    audio, file = read(formats / "flac" / "45_no_total_number_of_samples_set.flac")
    assert len(audio) / file.rate == pytest.approx(7.0, abs=0.05)
    audio, file = read(formats / "scipy" / "test-44100Hz-le-1ch-4bytes-early-eof.wav")
    assert len(audio) == 236 and "cut short" in file.warnings[0]
    audio, _ = read(formats / "hound" / "pcmwaveformat-24bit-4byte-48kHz-stereo.wav")
    assert (audio.ravel() * 2**23).tolist() == [-96, 23_052, 8_388_607, -8_360_672]


@pytest.mark.parametrize("hold", [True, False])
@pytest.mark.parametrize(("declared", "after"), [(None, b"LIST\4\0\0\0INFO"), (0, b""), (12_000, b"\1\2")])
def test_24_bits_are_read_as_libsndfile_reads_them(tmp_path, declared, after, hold):
    data = b"\0\0\x80\xff\xff\x7f" + np.random.default_rng(0).bytes(5994)
    (tmp_path / "good.wav").write_bytes(wav(data, channels=2, container=3, bits=24))
    (tmp_path / "x.wav").write_bytes(wav(data, declared, channels=2, container=3, bits=24, after=after))
    with AudioFile(tmp_path / "x.wav", hold) as file:
        assert np.array_equal(np.concatenate(list(file.chunks(333))), soundfile.read(tmp_path / "good.wav")[0])
