import csv
import json
import shutil
import subprocess

import numpy as np
import pytest
import soundfile
import soxr

from builders import RATE, noise, small_room, write_files
from micscout.common import MicscoutError
from micscout.offline import align, rank
from network import MICSCOUT, assert_refused, cli


def names(result):
    return [microphone.name for microphone in result.microphones]


def test_the_command_its_json_and_its_files(room_files, tmp_path):
    outputs = ["--frames", tmp_path / "f.csv", "--plot", tmp_path / "p.png", "--mix", tmp_path / "m.wav"]
    result = cli("rank", *room_files[::-1], "--json", *outputs)
    found = json.loads(result.stdout)["microphones"]
    assert [m["name"] for m in found][::3] == ["a", "d"] and {m["status"] for m in found} == {"ok"}
    assert found[0]["offset_s"] == pytest.approx(-0.012, abs=0.01)  # sound reaches it 4 m sooner

    header, *rows = csv.reader((tmp_path / "f.csv").read_text().splitlines())
    table, expected = np.array(rows, float), rank(room_files[::-1])
    assert header == ["time_s", "d", "c", "b", "a"] and table[:2, 0].tolist() == [0.16, 0.288]
    assert table[:, 1:] == pytest.approx(expected.utility, abs=1e-5)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    mix, best = soundfile.read(tmp_path / "m.wav")[0], small_room(12).audio[:, 0]
    assert len(best) - 2048 < len(mix) <= len(best)
    assert np.corrcoef(mix[4 * RATE : 5 * RATE], best[4 * RATE : 5 * RATE])[0, 1] > 0.98


def test_files_arrays_and_one_multichannel_file_agree(room_files, tmp_path):
    audio = small_room(12).audio
    soundfile.write(tmp_path / "all.wav", audio, RATE, "FLOAT")
    together, array, files = rank(tmp_path / "all.wav"), rank(audio, RATE), rank(room_files, timing="exact")
    assert together.names == ["all:0", "all:1", "all:2", "all:3"] and together.best == "all:0"
    assert np.array_equal(together.utility, array.utility) and np.array_equal(array.utility, files.utility)
    assert np.array_equal(rank(list(audio.T), RATE).utility, rank(room_files[0].parent).utility)
    assert not np.array_equal(rank(room_files).utility, files.utility)  # several files default to loose timing
    integers = rank((audio * 32767).astype(np.int16), RATE, names=list("wxyz"))
    assert integers.best == "w" and integers.utility == pytest.approx(array.utility, abs=0.02)


def test_a_folder_as_people_leave_it(tmp_path):
    audio = small_room(12).audio
    layout = [
        ("phone/take, 1.WAV", 0, 44_100, "PCM_24"),
        ("zoom/take, 1.flac", 1, 96_000, "PCM_16"),
        ("=café [red]$x$.mp3", 2, 48_000, None),
        ("tablet.ogg", 3, 22_050, None),
        ("tablet.wav", 3, 8000, "ULAW"),
    ]
    for name, column, rate, subtype in layout:
        (tmp_path / "in" / name).parent.mkdir(exist_ok=True, parents=True)
        with soundfile.SoundFile(tmp_path / "in" / name, "w", rate, 1, subtype) as file:
            for piece in np.array_split(soxr.resample(audio[:, column], RATE, rate), 50):
                file.write(piece)
    (tmp_path / "in" / "notes.txt").write_text("not audio")
    (tmp_path / "in" / "._tablet.wav").write_bytes(b"\0\5\x16\7 a resource fork")
    result = cli("rank", tmp_path / "in", "--frames", tmp_path / "f.csv", "--plot", tmp_path / "p.svg")
    assert result.returncode == 0 and not result.stderr
    assert result.stdout.splitlines()[2].startswith("phone/take, 1 ") and "=café [red]$x$ " in result.stdout
    header = next(csv.reader((tmp_path / "f.csv").read_text().splitlines()))
    assert header == ["time_s", "'=café [red]$x$", "phone/take, 1", "tablet.ogg", "tablet.wav", "zoom/take, 1"]


def test_strays_from_a_shells_star_are_passed_over_with_a_warning(room_files, tmp_path):
    for name in ("notes.txt", "phone/memo.m4a"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("nothing that libsndfile reads")
    shutil.copy(room_files[1], tmp_path / "no extension")
    result = cli("rank", room_files[0], *tmp_path.iterdir(), "--json")
    assert [m["name"] for m in json.loads(result.stdout)["microphones"]] == ["a", "no extension"]
    assert "notes.txt" in result.stderr and "memo.m4a as audio" in result.stderr


def test_a_name_cannot_steer_the_terminal(room_files, tmp_path):
    shutil.copy(room_files[0], tmp_path / "\x1b[2Jx.wav")
    assert "\\x1b[2Jx" in cli("rank", tmp_path).stdout


def test_a_file_that_ends_early_drops_out_alone(tmp_path):
    audio = small_room(12).audio
    paths = write_files(tmp_path, audio)
    soundfile.write(paths[0], audio[: 6 * RATE, 0], RATE)
    result = rank(paths)
    assert result.time_s[-1] > 11.7 and np.isfinite(result.utility[1:-1, 1:]).all() and result.best == "a"
    assert np.isfinite(result.utility[1:40, 0]).all() and np.isnan(result.utility[result.time_s > 7.2, 0]).all()
    cli("rank", *paths, "--frames", tmp_path / "f.csv")
    assert (tmp_path / "f.csv").read_text().splitlines()[-2].split(",")[1] == ""


def test_broken_and_unrelated_files_come_last_with_their_status(tmp_path):
    audio = small_room(12).audio.copy()
    audio[:, 0] = audio[:, 0].clip(-0.03, 0.03)
    audio = np.column_stack([audio, np.zeros(len(audio)), noise(len(audio), 0.1)])
    result = rank(write_files(tmp_path, audio))
    status = {microphone.name: microphone.status for microphone in result.microphones}
    assert set(names(result)[3:]) == {"a", "e", "f"}
    assert (status["a"], status["e"]) == ("clipping", "silent") and status["f"] in ("unrelated", "silent")
    assert any("f.wav shares no sound" in warning for warning in result.warnings)


def test_a_mistake_gets_one_line_and_loses_nothing(room_files, tmp_path):
    (tmp_path / "notes.wav").write_text("not audio")
    (tmp_path / "empty").mkdir()
    soundfile.write(tmp_path / "blip.wav", np.ones(10), RATE)
    (tmp_path / "old.csv").write_text("precious")
    before = room_files[0].read_bytes()
    for arguments, words in [
        ([tmp_path / "missing.wav"], ["missing.wav", "No such file"]),
        ([tmp_path / "notes.wav"], ["notes.wav", "convert"]),
        ([tmp_path / "empty"], ["no audio files"]),
        ([tmp_path / "blip.wav", "--frames", tmp_path / "old.csv"], ["blip.wav", "too short"]),
        ([*room_files, "--estimator", "baseline-msc"], ["evaluate"]),
        ([*room_files, "--align", "auto", "--timing", "exact"], ["travel time"]),
        ([*room_files, "--mix", room_files[0]], ["will not be overwritten"]),
        ([*room_files, "--frames", tmp_path / "no" / "f.csv"], ["no folder"]),
        ([*room_files, "--frames", tmp_path], ["is a folder"]),
        ([*room_files, "--frames", tmp_path / "x", "--mix", tmp_path / "x"], ["two outputs"]),
        ([*room_files, "--timing", "soon"], ["--timing", "soon"]),
    ]:
        assert_refused(cli("rank", *arguments), *words)
    assert room_files[0].read_bytes() == before and (tmp_path / "old.csv").read_text() == "precious"


def test_a_forgotten_name_after_mix_destroys_no_recording(room_files, tmp_path):
    takes = [shutil.copy(path, tmp_path) for path in room_files[:3]]
    for option in ("--mix", "--frames"):
        assert_refused(cli("rank", option, *takes), "a.wav", "did not write")
    assert (tmp_path / "a.wav").read_bytes() == room_files[0].read_bytes()
    soundfile.write(takes[0], small_room(12).audio[:, 0], RATE, "PCM_16")  # as an untagged mix would be
    before = (tmp_path / "a.wav").read_bytes()
    assert "kept as a.wav.old-1" in cli("rank", "--mix", *takes).stderr
    assert (tmp_path / "a.wav.old-1").read_bytes() == before


def test_a_script_can_be_run_again_on_the_folder_that_holds_its_mix(room_files, tmp_path):
    for path in room_files[:2]:
        shutil.copy(path, tmp_path)
    for inputs in ([tmp_path], [tmp_path], [tmp_path / name for name in ("a.wav", "b.wav", "mix.flac")]):
        result = cli("rank", *inputs, "--mix", tmp_path / "mix.flac", "--json")
        assert [m["name"] for m in json.loads(result.stdout)["microphones"]] == ["a", "b"]
    assert "mix.flac: it is a mix" in result.stderr and len(list(tmp_path.iterdir())) == 3
    assert rank(tmp_path / "mix.flac").names == ["mix"]


def test_frames_to_a_redirected_standard_output(room_files, tmp_path):
    with (tmp_path / "out.csv").open("w") as out:
        subprocess.run([*MICSCOUT, "rank", room_files[0], "--frames", "/dev/fd/1"], stdout=out, check=True)
    text = (tmp_path / "out.csv").read_text()
    assert text.startswith("time_s,a\n0.160,") and "\n11.936," in text and "utility" in text


@pytest.mark.parametrize(
    ("arguments", "more", "message"),
    [
        ([np.zeros(RATE)], {}, "sample_rate"),
        ([np.zeros((4, RATE)), RATE], {}, r"\(samples, microphones\)"),
        ([np.zeros(RATE), 0], {}, "sample rate"),
        ([np.zeros((RATE, 2)), RATE], {"names": ["a", "a"]}, "different names"),
        ([np.zeros(RATE, complex), RATE], {}, "real numbers"),
        ([np.zeros(RATE), RATE], {"timing": "soon"}, "timing"),
        ([[]], {}, "no audio files"),
    ],
)
def test_wrong_arguments_are_named(arguments, more, message):
    with pytest.raises(MicscoutError, match=message):
        rank(*arguments, **more)


def test_every_recorders_file_is_ranked_or_refused_with_its_cause(data):
    outcomes = []
    for path in sorted(p for p in (data / "formats").glob("*/*") if p.suffix != ".txt"):
        try:
            outcomes.append(np.isfinite([m.utility for m in rank(path).microphones]).all())
        except MicscoutError as error:
            assert path.name in str(error) and "too short" in str(error)
    assert len(outcomes) > 20 and all(outcomes)


@pytest.mark.parametrize("estimator", ["scout", "envelope-variance"])
def test_a_silence_that_speech_ends_is_no_fault_and_a_last_one_gets_a_warning(estimator):
    audio = np.tile(small_room(12).audio, (4, 1))
    audio[: 20 * RATE, 0] = audio[8 * RATE :, 1] = audio[:, 2] = 0
    result = rank(audio, RATE, estimator=estimator)
    assert {m.name: m.status for m in result.microphones} == {"0": "ok", "1": "ok", "2": "silent", "3": "ok"}
    assert [warning.startswith("1 is silent for the last") for warning in result.warnings] == [True]


def test_tracks_that_align_left_below_the_recordings_are_not_ranked_beside_them(tmp_path):
    audio = small_room().audio
    soundfile.write(tmp_path / "pair.flac", audio[:, :2], RATE)
    soundfile.write(tmp_path / "far.wav", audio[:, 3], RATE)
    align(tmp_path, tmp_path / "lined up")
    result = rank(tmp_path)
    assert result.names == ["far", "pair:0", "pair:1"] and "what `align` made" in result.warnings[0]
    assert len(rank(tmp_path / "lined up").names) == 3
