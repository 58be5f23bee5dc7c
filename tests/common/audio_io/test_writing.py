"""No output destroys audio, links are written through, and what is written can be read by others."""

import os
import subprocess
import wave

import numpy as np
import pytest
import soundfile

from builders import RATE, noise, small_scene
from micscout.common.audio_io import audio_out, tags
from micscout.common.audio_io.audio_out import audio_writer, wav_writer
from micscout.common.audio_io.files import check_output, creating, replacing
from micscout.common.errors import MicscoutError
from micscout.common.nn.models import shipped_model
from micscout.scenarios.corpus import Corpus
from micscout.scenarios.export import export


def write_mix(path, seed=0):
    with replacing(path) as file, audio_writer(file, path) as write:
        write(noise(4000, 0.1, seed))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize(("subtype", "bits"), [("PCM_16", 16), ("PCM_24", 24), ("PCM_32", 32), ("FLOAT", 24)])
def test_a_track_keeps_its_samples_bit_for_bit(tmp_path, subtype, bits):
    full = 2 ** (bits - 1)
    samples = np.r_[-full, full - 1, np.random.default_rng(0).integers(-full, full, 999)] / full
    with wav_writer(tmp_path / "x.wav", 96_000, subtype) as write:
        write(samples[:500])
        write(samples[500:])
    read, rate = soundfile.read(tmp_path / "x.wav")
    assert (rate, soundfile.info(tmp_path / "x.wav").subtype) == (96_000, subtype) and np.array_equal(read, samples)
    decoded = subprocess.run(
        ["ffmpeg", "-v", "warning", "-guess_layout_max", "0", "-i", tmp_path / "x.wav", "-f", "f64le", "-"],
        capture_output=True,
    )
    assert np.array_equal(np.frombuffer(decoded.stdout), samples) and not decoded.stderr
    assert tags.role_of(tmp_path / "x.wav") == "track" and tags.is_untouched(tmp_path / "x.wav")


def test_integers_clip_and_do_not_wrap(tmp_path):
    with wav_writer(tmp_path / "x.wav", RATE, "PCM_16") as write:
        write(np.array([1, 7, -7, np.nan, np.inf], np.float32))
    assert soundfile.read(tmp_path / "x.wav", dtype="int16")[0].tolist() == [32767, 32767, -32768, 0, 32767]


def test_a_track_too_long_for_riff_becomes_rf64(tmp_path, monkeypatch):
    monkeypatch.setattr(audio_out, "_UNKNOWN_SIZE", 0)
    monkeypatch.setattr(audio_out, "_MAX_RIFF_BYTES", 1000)
    with wav_writer(tmp_path / "x.wav", RATE, "FLOAT") as write:
        write(noise(3000))
    assert soundfile.info(tmp_path / "x.wav").format == "RF64"
    assert np.array_equal(soundfile.read(tmp_path / "x.wav")[0], noise(3000))


def test_a_mix_keeps_its_plain_header(tmp_path):
    write_mix(tmp_path / "m.wav")
    with wave.open(str(tmp_path / "m.wav")) as file:
        assert file.getparams()[:4] == (1, 2, RATE, 4000)
        assert file.readframes(5000) == (tmp_path / "m.wav").read_bytes()[44:8044]


@pytest.mark.parametrize("name", ["m.wav", "m.flac", "m"])
def test_its_own_output_is_overwritten_until_someone_edits_it(tmp_path, caplog, name):
    path = tmp_path / name
    for seed in (0, 1):
        check_output(path, role="mix")
        write_mix(path, seed)
    assert list(contents(tmp_path)) == [name] and tags.role_of(path) == "mix" and not caplog.text
    edited = bytearray(path.read_bytes())
    edited[-200] ^= 1
    path.write_bytes(edited)
    check_output(path, role="mix")
    write_mix(path, 2)
    assert contents(tmp_path)[f"{name}.old-1"] == edited and f"{name}.old-1" in caplog.text


def test_what_may_be_an_untagged_mix_is_set_aside_each_time(tmp_path):
    before = []
    for seed in (1, 2):
        soundfile.write(tmp_path / "m.wav", noise(4000, 0.1, seed), RATE)
        before.append((tmp_path / "m.wav").read_bytes())
        check_output(tmp_path / "m.wav", untagged="PCM_16", role="mix")
        write_mix(tmp_path / "m.wav")
    assert [contents(tmp_path)[f"m.wav.old-{n}"] for n in (1, 2)] == before


def test_a_mix_replaces_neither_a_track_nor_a_live_recording(tmp_path):
    with wav_writer(tmp_path / "track.wav", RATE, "PCM_16") as write:
        write(noise(4000, 0.1))
    with creating(tmp_path / "live.wav") as file, audio_writer(file, tmp_path / "live.wav") as write:
        write(noise(4000, 0.1, 1))
    before = contents(tmp_path)
    with pytest.raises(MicscoutError, match="only another track"):
        check_output(tmp_path / "track.wav", untagged="PCM_16", role="mix")
    for name, data in before.items():
        write_mix(tmp_path / name)
        assert contents(tmp_path)[f"{name}.old-1"] == data


def test_raw_audio_is_set_aside_only_if_it_differs(tmp_path):
    for seed in (0, 0, 1):
        write_mix(tmp_path / "m.raw", seed)
    assert {name: len(data) for name, data in contents(tmp_path).items()} == {"m.raw": 8000, "m.raw.old-1": 8000}


@pytest.mark.parametrize("name", ["take.wav", "take", "take.npz"])
def test_a_recording_is_refused_early_and_survives_a_writer_that_does_not_ask(tmp_path, name):
    soundfile.write(tmp_path / name, noise(4000, 0.1), 48_000, format="WAV")
    before = (tmp_path / name).read_bytes()
    with pytest.raises(MicscoutError, match="did not write"):
        check_output(tmp_path / name, untagged="PCM_16")
    shipped_model("scout").save(tmp_path / name)
    assert contents(tmp_path)[f"{name}.old-1"] == before


def test_a_damaged_recording_survives_and_an_empty_file_is_not_kept(tmp_path):
    (tmp_path / "a.wav").write_bytes(bytes(range(256)))
    (tmp_path / "b.wav").touch()
    for name in ("a.wav", "b.wav"):
        write_mix(tmp_path / name)
    assert sorted(contents(tmp_path)) == ["a.wav", "a.wav.old-1", "b.wav"]


@pytest.mark.parametrize("exists", [True, False])
def test_a_link_is_written_through(tmp_path, exists):
    (tmp_path / "link").symlink_to("real")
    if exists:
        (tmp_path / "real").write_text("old")
        (tmp_path / "real").chmod(0o600)
    with replacing(tmp_path / "link") as file:
        file.write(b"new")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "real").read_text() == "new"
    assert not exists or (tmp_path / "real").stat().st_mode & 0o777 == 0o600


def test_a_link_to_itself_is_refused(tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(MicscoutError, match="back to itself"):
        check_output(tmp_path / "loop")


@pytest.mark.parametrize("opening", [replacing, creating])
@pytest.mark.parametrize("mode", ["wb", "ab"], ids=[">", ">>"])
def test_a_redirected_descriptor_is_written_where_it_stands(tmp_path, opening, mode):
    with (tmp_path / "out").open(mode, buffering=0) as shell:
        (tmp_path / "stdout").symlink_to(f"/dev/fd/{shell.fileno()}")
        with opening(tmp_path / "stdout") as file, audio_writer(file, tmp_path / "stdout") as write:
            write(np.full(100, 0.5))
        shell.write(b"table")
        assert os.path.samestat(os.fstat(shell.fileno()), (tmp_path / "out").stat())
    data = (tmp_path / "out").read_bytes()
    assert data.count(b"RIFF") == 1 and data[44:244] == b"\0\x40" * 100 and data.endswith(b"table")


def test_simulate_replaces_only_its_own_files(tmp_path):
    scene = small_scene(3)
    for seed in (0, 1):
        export(scene.model_copy(update={"seed": seed}), Corpus(), tmp_path)
    assert sorted(contents(tmp_path)) == ["a.wav", "b.wav", "c.wav", "d.wav"]
    for path in (tmp_path / "b.wav", tmp_path / "truth" / "dry.wav"):
        soundfile.write(path, noise(4000, 0.1), 48_000)
        before = contents(tmp_path)
        with pytest.raises(MicscoutError, match=f"{path.name} is audio that micscout did not write"):
            export(scene, Corpus(), tmp_path)
        assert contents(tmp_path) == before and soundfile.info(path).samplerate == 48_000
        path.unlink()
    soundfile.write(tmp_path / "b.wav", noise(4000), RATE, "FLOAT")
    export(scene, Corpus(), tmp_path)
    assert np.array_equal(soundfile.read(tmp_path / "b.wav.old-1")[0], noise(4000))
