import errno
import json
import os

import numpy as np
import pytest
import soundfile
import soxr

from builders import noise
from micscout.common import MicscoutError
from micscout.offline import RankedMicrophone, align, rank
from micscout.offline.reading.recording import Recording
from micscout.offline.reading.retiming import retimed
from micscout.offline.reading.time_map import TimeMap
from micscout.offline.writing import tracks
from network import assert_refused, cli
from recorders import LOW_RATE, heard, in_room, kept, talk

SOUND = in_room(talk()[: 20 * LOW_RATE], 1) * 0.3


@pytest.fixture
def folder(tmp_path):
    """`a` starts 2 s late, and `b` loses half a second."""
    (tmp_path / "in").mkdir()
    soundfile.write(tmp_path / "in" / "a.wav", 0.3 * heard(talk(), 2, 20).array, LOW_RATE, "PCM_24")
    soundfile.write(tmp_path / "in" / "b.flac", kept(SOUND, 0, 9, 9.5, 18), LOW_RATE, "PCM_16")
    return tmp_path / "in"


def test_the_command_shifts_bit_for_bit_and_can_be_run_again(folder):
    for _ in range(2):
        result = json.loads(cli("align", folder, "--out", folder / "out", "--json").stdout)
    found = {microphone["name"]: microphone for microphone in result["microphones"]}
    assert set(found) == {"a", "b"} and (result["start_s"], result["duration_s"]) == pytest.approx((-2, 20), abs=0.001)
    assert [piece["offset_s"] for piece in found["b"]["pieces"]] == pytest.approx([2, 1.5], abs=0.001)
    assert sorted(path.name for path in (folder / "out").iterdir()) == ["a.wav", "b.wav"]

    (a, rate), (b, _) = (soundfile.read(found[name]["path"]) for name in "ab")
    assert (rate, len(a), len(b)) == (LOW_RATE, 20 * LOW_RATE, 20 * LOW_RATE)
    assert soundfile.info(found["b"]["path"]).subtype == "PCM_24"
    assert not kept(a, 0, 2).any() and np.array_equal(kept(a, 2, 20), soundfile.read(folder / "a.wav")[0])
    source = soundfile.read(folder / "b.flac")[0]
    assert np.array_equal(b[b != 0], source[source != 0]) and not kept(b, 18, 20).any()
    assert kept(b, 0, 8.6, 9.9, 18) == pytest.approx(kept(SOUND, 0, 8.6, 9.9, 18), abs=1e-4)


def test_drift_is_taken_out_at_the_best_rate(tmp_path):
    soundfile.write(tmp_path / "a.wav", soxr.resample(SOUND, LOW_RATE, 22_050), 22_050, "FLOAT")
    soundfile.write(tmp_path / "b.wav", soxr.resample(kept(SOUND, 3, 20), LOW_RATE, LOW_RATE * 1.0002), LOW_RATE)
    result = align([tmp_path / "a.wav", tmp_path / "b.wav"], tmp_path / "out")
    a, b = (soundfile.read(result.paths[name])[0] for name in "ab")
    assert result.sample_rate == 22_050 and len(a) == len(b) and not b[: 3 * 22_050 - 5].any()
    for start in (4 * 22_050, 17 * 22_050):
        fits = np.correlate(a[start - 100 :][:44_300], b[start:][:44_100])
        assert abs(fits.argmax() - 100) <= 2  # of the 75 samples that it had drifted


def test_a_bend_does_not_click():
    tone = np.sin(2 * np.pi * 440 * np.arange(4 * 44_100) / 44_100)
    bent = Recording.from_array(tone[:, None], 44_100, ["a"])
    bent.time_map = TimeMap(np.array([[0, 0], [1.5006, 1.5], [4.0001, 4]]))
    output = np.concatenate(list(retimed(bent, 48_000, 0, 200_000)))[:, 0]
    expected = np.sin(2 * np.pi * 440 * np.interp(np.arange(200_000) / 48_000, *bent.time_map.knots.T))
    assert len(output) == 200_000 and np.abs(output - expected)[500:191_000].max() < 0.03
    assert np.abs(np.diff(output, 3))[500:191_000].max() < 0.005  # a slip of one sample would give 0.1


@pytest.mark.parametrize("as_file", [False, True])
def test_32_bit_integers_keep_every_bit(tmp_path, as_file):
    audio = (noise(2 * LOW_RATE, 0.1).astype(float) * 2**31).astype(np.int32).reshape(-1, 2) | 1
    soundfile.write(tmp_path / "x.wav", audio, LOW_RATE, "PCM_32")
    result = align(tmp_path / "x.wav", tmp_path / "out") if as_file else align(audio, tmp_path / "out", LOW_RATE)
    assert np.array_equal(np.stack([soundfile.read(p, dtype="int32")[0] for p in result.paths.values()], axis=1), audio)


def test_names_stay_inside_the_folder_and_apart(tmp_path):
    names = ["../up", "/root", "Mic", "mic", "phone/take"]
    result = align(noise(5 * LOW_RATE, 0.1).reshape(-1, 5), tmp_path / "out", LOW_RATE, names=names)
    written = [path.relative_to(tmp_path / "out").as_posix() for path in result.paths.values()]
    assert written == ["_/up.wav", "_/root.wav", "Mic.wav", "mic~2.wav", "phone/take.wav"]
    assert sorted(tmp_path.rglob("*.wav")) == sorted(result.paths.values())


def test_names_are_changed_only_for_a_disk_that_refuses_them(tmp_path, monkeypatch):
    names, audio = ["a:0", "a_0", "AUX", "auxiliary", "take./why?"], noise(5 * LOW_RATE, 0.1).reshape(-1, 5)
    align(audio, tmp_path / "linux", LOW_RATE, names=names)
    real_open = os.open

    def open_as_on_exfat(path, *arguments, **more):
        if set(':?"') & set(os.path.basename(path)):
            raise OSError(errno.EINVAL, "Invalid argument")
        return real_open(path, *arguments, **more)

    monkeypatch.setattr(os, "open", open_as_on_exfat)
    align(audio, tmp_path / "card", LOW_RATE, names=names)
    assert {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*") if path.is_file()} == {
        *(f"linux/{name}.wav" for name in names),
        *(f"card/{name}.wav" for name in ("a_0", "a_0~2", "_AUX", "auxiliary", "take_/why_")),
    }


def test_no_recording_is_overwritten(folder, tmp_path):
    soundfile.write(tmp_path / "b.wav", noise(999), 44_100)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    assert_refused(cli("align", folder, "--out", folder), "a.wav", "will not be overwritten")
    for out, words in [
        (tmp_path, "did not write"),
        (folder / "a.wav", "not a folder"),
        (folder / "a.wav/x", "not a folder"),
    ]:
        with pytest.raises(MicscoutError, match=words):
            align(folder, out)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_a_recorders_track_names_are_labels(tmp_path):
    path = tmp_path / "T001.wav"
    soundfile.write(path, np.stack([SOUND[:16_000], noise(16_000, 0.01)], axis=1), LOW_RATE)
    track = "<TRACK><INTERLEAVE_INDEX>{}</INTERLEAVE_INDEX><NAME>{}</NAME></TRACK>"
    xml = f"<BWFXML><TRACK_LIST>{track.format(1, '[b]Host')}{track.format(2, 'Gäst')}</TRACK_LIST></BWFXML>".encode()
    body = b"WAVEiXML" + len(xml + b" " * (len(xml) % 2)).to_bytes(4, "little") + xml + b" " * (len(xml) % 2)
    body += path.read_bytes()[12:]
    path.write_bytes(b"RIFF" + len(body).to_bytes(4, "little") + body)
    assert {m.name: m.label for m in rank(path).microphones} == {"T001:0": "[b]Host", "T001:1": "Gäst"}
    assert "[b]Host" in cli("rank", path).stdout


def test_a_microphone_can_still_be_made_of_its_released_fields():
    assert RankedMicrophone("a", 0.5, "ok", 0.0, 0.0).label is None


def test_an_interruption_while_the_tracks_are_written_ends_every_thread_and_leaves_no_file(tmp_path, monkeypatch):
    def endless(recording, *_, **__):
        while recording.names == ["b"]:
            yield np.zeros((1, 1), np.float32)
        raise KeyboardInterrupt

    monkeypatch.setattr(tracks, "retimed", endless)
    with pytest.raises(KeyboardInterrupt):
        align([SOUND[:8000], SOUND[:8000]], tmp_path, LOW_RATE, names=["a", "b"], align="none")
    assert not list(tmp_path.iterdir())
