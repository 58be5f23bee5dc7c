"""Worker processes give the frames that threads give."""

import errno
import os
import sys
from pathlib import Path

import pytest
import soundfile

from builders import RATE, noisy_copies
from micscout.access_point.ranking.estimators.registry import find_recipe
from micscout.common import MicscoutError
from micscout.offline import parallel
from micscout.offline.ranking import workers
from micscout.offline.ranking.pipeline import Packing, packed_rounds
from micscout.offline.reading.inputs import open_files

LOUDEST = Packing(find_recipe("loudest").stream, None, 8)


@pytest.fixture
def files(tmp_path):
    """The first has channels for both workers. The second is shorter, and its FLAC is found damaged on the way."""
    audio, paths = noisy_copies(4, 6), [tmp_path / "three.wav", tmp_path / "one.flac"]
    soundfile.write(paths[0], audio[:, :3], RATE)
    soundfile.write(paths[1], audio[:, 3], RATE)
    paths[1].write_bytes(paths[1].read_bytes()[:-40_000])
    return paths


@pytest.fixture
def started(monkeypatch):
    """The pools of processes, for which any length is now worth it."""
    pools, launch = [], parallel._launch
    monkeypatch.setattr(parallel, "_PROCESSES_FROM_S", 0)
    monkeypatch.setattr(workers, "WORKERS", 2)
    monkeypatch.setattr(parallel, "_launch", lambda *a: pools.append(launch(*a)) or pools[-1])
    return pools


def assert_as_in_one_thread(files):
    theirs, ours = open_files(files), open_files(files)
    assert list(workers.packed_side_by_side(theirs, LOUDEST)) == list(packed_rounds(ours, LOUDEST))
    assert [(r.duration_s, r.warnings) for r in theirs] == [(r.duration_s, r.warnings) for r in ours]
    assert theirs[1].duration_s < 5 and theirs[1].warnings


def test_workers_give_the_same_frames_lengths_and_warnings(files, started, monkeypatch):
    monkeypatch.setattr(workers, "packed_rounds", None)  # this process cannot stand in
    assert_as_in_one_thread(files)
    assert len(started) == 2


def test_so_do_threads_where_processes_cannot_start(files, started, monkeypatch, caplog):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(parallel, "_launch", refuse)
    assert_as_in_one_thread(files)
    assert "cannot start worker processes" in caplog.text


def test_a_worker_that_dies_is_named(files, started):
    recordings = open_files(files)
    recordings[1].chunks = os._exit
    with pytest.raises(MicscoutError, match="a worker process died"):
        list(workers.packed_side_by_side(recordings, LOUDEST))


def test_an_error_in_a_worker_is_raised_here(files, started):
    recordings = open_files(files)
    files[1].unlink()
    with pytest.raises(MicscoutError, match=r"cannot read .*one\.flac"):
        list(workers.packed_side_by_side(recordings, LOUDEST))
    assert started


@pytest.mark.parametrize("case", ["short", "wide", "frozen", "embedded", "missing"])
def test_where_no_process_is_started(files, started, monkeypatch, case):
    changes = {
        "short": (parallel, "_PROCESSES_FROM_S", 2400),
        "wide": (workers, "_MB_A_SAMPLE", 1e-3),
        "frozen": (sys, "frozen", True),
        "embedded": (sys, "executable", "/bin/true"),
        "missing": (sys, "executable", "/nowhere/python"),
    }
    monkeypatch.setattr(*changes[case], raising=False)
    assert len(list(workers.packed_side_by_side(open_files(files[:1]), LOUDEST))) > 20 and not started


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs /dev/fd")
def test_a_file_that_only_this_process_has_open_is_read_here(files, started):
    with files[0].open("rb") as file:
        recordings = open_files([Path(f"/dev/fd/{file.fileno()}")])
        assert len(list(workers.packed_side_by_side(recordings, LOUDEST))) > 20 and not started
