"""Worker processes give what threads give, and none outlives its run."""

import os
import signal
import subprocess
import sys
import tempfile

import numpy as np
import psutil
import pytest
import soundfile

from builders import RATE, noisy_copies
from micscout.access_point.ranking.estimators.registry import find_recipe
from micscout.common import MicscoutError
from micscout.offline import processes
from micscout.offline.alignment import audit, lineup, matching, sketching
from micscout.offline.processes import Crew
from micscout.offline.ranking import workers
from micscout.offline.ranking.pipeline import Packing, packed_rounds
from micscout.offline.reading.inputs import open_files
from recorders import LOW_RATE, heard, talk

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
    """The workers, for which any length is now worth it."""
    found, start = [], subprocess.Popen
    monkeypatch.setattr(processes, "_WORTH_IT_S", 0)
    monkeypatch.setattr(workers, "WORKERS", 2)
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: found.append(start(*a, **k)) or found[-1])
    yield found
    assert all(worker.returncode is not None for worker in found)


def test_workers_give_the_same_frames_lengths_and_warnings(files, started, monkeypatch):
    monkeypatch.setattr(workers, "packed_rounds", None)  # this process cannot stand in
    theirs, ours = open_files(files), open_files(files)
    assert list(workers.packed_side_by_side(theirs, LOUDEST)) == list(packed_rounds(ours, LOUDEST))
    assert [(r.duration_s, r.warnings) for r in theirs] == [(r.duration_s, r.warnings) for r in ours]
    assert len(started) == 2 and theirs[1].duration_s < 5 and theirs[1].warnings


def test_threads_go_on_from_where_a_worker_died(files, started, monkeypatch):
    dying = "import itertools as i, os; from micscout.offline import processes as p, workers as w\n"
    dying += "all_ = w.packed_rounds\n"
    dying += "w.packed_rounds = lambda *a: i.chain(i.islice(all_(*a), 3), map(os._exit, [1])); p.serve()"
    monkeypatch.setattr(processes, "_PROGRAM", dying)
    found = list(workers.packed_side_by_side(open_files(files), LOUDEST))
    assert found == list(packed_rounds(open_files(files), LOUDEST)) and 1 in [w.returncode for w in started]


def sketched(paths):
    recordings, read_s = open_files(paths), []
    with tempfile.TemporaryFile() as a, tempfile.TemporaryFile() as b, Crew([a.fileno(), b.fileno()]) as crew:
        found = [
            (s.duration_s, s.liveliness, s.onsets(0, s.end_row).tobytes(), s.wave(0, 50_000, plain=True).tobytes())
            for s in sketching.sketches_of(recordings, [a, b], read_s.append, crew)
        ]
    return found, [recording.warnings for recording in recordings], round(sum(read_s), 6)


@pytest.mark.parametrize("dying", [False, True])
def test_workers_sketch_as_threads_do(files, started, monkeypatch, dying):
    soundfile.write(third := files[0].with_name("third.wav"), noisy_copies(1, 3), RATE)
    with monkeypatch.context() as patch:
        patch.setattr(*((processes, "_PROGRAM", "pass") if dying else (sketching, "threaded_map", None)))
        theirs = sketched([*files, third])
    monkeypatch.setattr(processes, "_WORTH_IT_S", 2400)
    assert theirs == sketched([*files, third]) and len(started) == 2 and theirs[1][1]


def test_workers_line_up_as_this_process_does(tmp_path, started, monkeypatch):
    """One take makes the group longer and one has a step, so some of the guesses fail."""
    takes = [(4, 50), (0, 30), (8, 40), (10, 25, 26, 48), (6, 36), (12, 44)]
    for i, edges_s in enumerate(takes):
        soundfile.write(tmp_path / f"{i}.wav", heard(talk(), *edges_s, seed=i).array, LOW_RATE)
    monkeypatch.setattr(lineup, "THREADS", 3)

    def lined_up():
        recordings = open_files([tmp_path])
        return lineup.line_up(recordings), [recording.knots_s.tolist() for recording in recordings]

    with monkeypatch.context() as patch:
        patch.setattr(matching, "Leads", None)  # this process can neither match nor audit
        patch.setattr(audit, "hear", None)
        theirs = lined_up()
    monkeypatch.setattr(processes, "_WORTH_IT_S", 2400)
    assert theirs == lined_up() and len(started) == 3
    assert [place.offset_s for place in theirs[0][0]] == pytest.approx([4 - take[0] for take in takes], abs=0.01)


def test_an_error_in_a_worker_is_raised_here(files, started):
    recordings = open_files(files)
    files[1].unlink()
    with pytest.raises(MicscoutError, match=r"cannot read .*one\.flac"):
        list(workers.packed_side_by_side(recordings, LOUDEST))
    assert started


@pytest.mark.parametrize("case", ["short", "wide", "frozen", "embedded", "missing"])
def test_where_no_process_is_started(files, started, monkeypatch, case):
    changes = {
        "short": (processes, "_WORTH_IT_S", 2400),
        "wide": (workers, "_MB_A_SAMPLE", 1e-3),
        "frozen": (sys, "frozen", True),
        "embedded": (sys, "executable", "/bin/true"),
        "missing": (sys, "executable", "/nowhere/python"),
    }
    monkeypatch.setattr(*changes[case], raising=False)
    assert len(list(workers.packed_side_by_side(open_files(files[:1]), LOUDEST))) > 20 and not started


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_ctrl_c_ends_the_workers_of_a_script_that_has_no_guard(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.tile(noisy_copies(2), (5, 1)), RATE)
    (tmp_path / "script.py").write_text(
        "import time\n"
        "from micscout.offline import processes, rank, tally, workers\n"
        "processes._WORTH_IT_S, workers.WORKERS = 0, 2\n"
        "tally.Tally.add = lambda *_: (print('ranking', flush=True), time.sleep(60))\n"
        "rank('a.wav')\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "script.py"], cwd=tmp_path, text=True, process_group=0, **pipes) as script:
        assert script.stdout.readline() == "ranking\n"
        children = psutil.Process(script.pid).children()
        os.killpg(script.pid, signal.SIGINT)
        out, errors = script.communicate(timeout=30)
    assert len(children) == 2 and not any(child.is_running() for child in children)
    assert not out and errors.count("Traceback") == 1 and "KeyboardInterrupt" in errors
