"""Runs that cannot finish: signals, full disks and closed descriptors."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest
import soundfile

from builders import RATE, small_room, write_files
from micscout.common import MicscoutError
from micscout.offline import align, mix
from micscout.offline.ranking import job
from network import assert_refused, cli

STALLS_WHILE_WRITING = """
import sys, time
from micscout.cli.main import main
from micscout.common.audio_io import audio_out
encoded = audio_out._encoded
def slowly(*arguments):
    print("writing", file=sys.stderr, flush=True)
    time.sleep(0.5)
    return encoded(*arguments)
audio_out._encoded = slowly
main()
"""
WITH_WORKERS = """
import sys
from micscout.offline import parallel
from micscout.offline.ranking import workers
parallel._PROCESSES_FROM_S, workers.WORKERS = 0, 2
workers.threaded_map = workers.packed_rounds = None  # threads cannot stand in
"""


@pytest.fixture
def files(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "out").mkdir()
    return write_files(tmp_path / "in", small_room(5).audio[:, :2])


@pytest.mark.parametrize(
    ("number", "command"),
    [
        (signal.SIGHUP, "align --out out"),
        (signal.SIGTERM, "mix --out out/a.wav"),
        (signal.SIGHUP, "rank --mix out/a.wav"),
    ],
)
def test_a_signal_leaves_no_draft(files, tmp_path, number, command):
    words = [sys.executable, "-Pc", STALLS_WHILE_WRITING, *command.split(), "in"]
    default = {"preexec_fn": lambda: signal.signal(number, signal.SIG_DFL)}
    with subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.PIPE, text=True, **default) as process:
        assert process.stderr.readline().startswith("writing") and list((tmp_path / "out").glob(".*.part"))
        process.send_signal(number)
        process.send_signal(number)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == -number and not list((tmp_path / "out").iterdir())


def test_a_run_under_nohup_goes_on(files, tmp_path):
    words = ["nohup", sys.executable, "-Pc", STALLS_WHILE_WRITING, "mix", "in", "--out", "out/a.wav"]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(words, cwd=tmp_path, **streams) as process:
        process.stderr.readline()
        process.send_signal(signal.SIGHUP)
        process.communicate(timeout=60)
    assert process.returncode == 0 and soundfile.info(tmp_path / "out/a.wav").duration == 5


@pytest.mark.parametrize(
    ("closed", "code"),
    [
        ((1,), "from micscout.cli.main import main; sys.argv[1:] = 'align in --out out'.split(); main()"),
        ((0, 1, 2), "from micscout.cli.main import main; sys.argv[1:] = 'align in --out out --json'.split(); main()"),
        ((1, 2), "from micscout.offline import align; align('in', 'out')"),
    ],
    ids=["stdout", "all", "script"],
)
def test_closed_standard_descriptors_do_no_harm(files, tmp_path, closed, code):
    close = {"preexec_fn": lambda: list(map(os.close, closed))}
    assert subprocess.run([sys.executable, "-Pc", WITH_WORKERS + code], cwd=tmp_path, **close).returncode == 0
    assert [soundfile.info(tmp_path / "out" / path.name).frames for path in files] == [5 * RATE] * 2


@pytest.mark.parametrize(
    "words", ["mix --out x.wav", "mix --out x.flac", "mix --out x.mp3", "mix --out x.m4a", "rank --frames x.csv"]
)
def test_an_output_that_fills_its_disk_is_named(files, tmp_path, words):
    (tmp_path / words.split()[-1]).symlink_to("/dev/full")
    assert_refused(cli(*words.split(), files[0], cwd=tmp_path), f"cannot write {words.split()[-1]}: No space left")


def test_a_full_standard_output_is_named(files):
    with open("/dev/full", "w") as full:
        words = [sys.executable, "-Pm", "micscout.cli", "rank", files[0], "--json"]
        result = subprocess.run(words, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert_refused(result, "cannot write the standard output: No space left")


def limited_to(size):
    return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))}


@pytest.mark.parametrize("words", ["rank in", "mix in/a.wav --out out/x.opus"])
def test_a_temporary_file_that_fills_its_disk_is_named(files, tmp_path, words):
    result = cli(*words.split(), cwd=tmp_path, env=os.environ | {"TMPDIR": str(tmp_path)}, **limited_to(50_000))
    assert_refused(result, f"a temporary file in {tmp_path}", "TMPDIR")


def test_a_flac_whose_last_frame_does_not_fit_replaces_nothing(files, tmp_path):
    words = ["rank", files[0], "--mix", tmp_path / "out/x.flac", "--json"]
    assert json.loads(cli(*words).stdout)
    whole = (tmp_path / "out/x.flac").read_bytes()
    assert_refused(cli(*words, **limited_to(len(whole) - 10)), "x.flac: File too large")
    assert [path.read_bytes() for path in (tmp_path / "out").iterdir()] == [whole]


@pytest.mark.parametrize(
    ("name", "free", "words"),
    [
        ("x.wav", 300_000, r"x\.wav: it needs about 0\.3 MB"),
        ("x.wav", 600_000, "temporary file.*TMPDIR"),
        ("x.opus", 300_000, "temporary file.*TMPDIR"),
    ],
)
def test_mix_sees_a_full_disk_coming(files, tmp_path, monkeypatch, name, free, words):
    """The mix and its temporary file take 320 kB each, on one disk."""
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=1e9, free=free))
    monkeypatch.setattr(job, "rankings", None)  # the work is not begun
    with pytest.raises(MicscoutError, match=f"no room for .*{words}"):
        mix(files, tmp_path / "out" / name)


def test_align_sees_a_full_disk_coming(files, tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=1e9, free=600_000))
    with pytest.raises(MicscoutError, match="no room for the tracks"):
        align(files, tmp_path / "out")
    assert not list((tmp_path / "out").iterdir())
