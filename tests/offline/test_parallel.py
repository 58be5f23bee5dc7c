"""Work side by side: its order, its errors, and that no worker outlives its run or prints a word."""

import errno
import itertools
import os
import signal
import struct
import subprocess
import sys
from contextlib import closing, suppress
from functools import partial

import numpy as np
import psutil
import pytest
import soundfile

from builders import RATE, noisy_copies
from micscout.common import MicscoutError
from micscout.offline import parallel
from micscout.offline.parallel import process_pool, side_by_side
from network import wait_for

both_ways = pytest.mark.parametrize("processes", [False, True], ids=["threads", "processes"])
on_posix = pytest.mark.skipif(os.name != "posix", reason="needs process groups")

SCRIPT = """
import sys, time
from micscout.offline import parallel, rank
from micscout.offline.ranking import segment_ranking, workers
parallel._PROCESSES_FROM_S, workers.WORKERS, workers.packed_rounds = 0, 2, None

def stall(*_):
    print("stalling", flush=True)
    time.sleep(200)

segment_ranking.SegmentRanker.add = stall
if "starting" in sys.argv:
    single_workers = parallel._single_workers
    parallel._single_workers = lambda *arguments: stall(single_workers(*arguments))
if "command" in sys.argv:
    from micscout.cli.main import main
    sys.argv[1:] = ["rank", "a.wav"]
    main()
rank("a.wav")
"""


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@both_ways
def test_items_come_in_step_until_the_last_producer_ends(processes):
    producers = [partial(iter, items) for items in ([0, 1], [], "abcde")]
    assert list(side_by_side(producers, processes)) == [[0, "a"], [1, "b"], ["c"], ["d"], ["e"]]


@both_ways
@pytest.mark.parametrize("produce", [partial(int, "x"), partial(map, int, "12x")], ids=["at once", "later"])
def test_an_error_is_raised_as_it_is(processes, produce):
    with pytest.raises(ValueError, match="'x'"):
        list(side_by_side([itertools.count, produce], processes))


def test_a_producer_runs_only_a_little_ahead():
    counter = itertools.count()
    with closing(side_by_side([lambda: counter], False)) as steps:
        assert list(itertools.islice(steps, 10))[-1] == [9]
    assert next(counter) <= 10 + parallel._PREFETCHED


def test_closing_ends_the_processes():
    with closing(side_by_side([partial(iter, os.getpid, None)] * 2, True)) as steps:
        children = list(map(psutil.Process, next(steps)))
    assert len({os.getpid(), *(child.pid for child in children)}) == 3 and all(map(is_gone, children))


@on_posix
def test_a_worker_that_dies_half_way_through_a_result_is_named():
    def die():
        frame = sys._getframe()
        while "result_queue" not in frame.f_locals:
            frame = frame.f_back
        os.write(frame.f_locals["result_queue"]._writer.fileno(), struct.pack("!i", 1000) + b"half")
        os._exit(1)

    with pytest.raises(MicscoutError, match="a worker process died"), process_pool(1) as pool:
        pool.submit(die).result(timeout=60)


def test_a_worker_that_grows_keeps_its_place():
    def grow():
        import time

        kept = b"x" * 320_000_000
        time.sleep(1.1)  # loky looks at a worker's memory at most once a second
        yield from kept[:3]

    assert list(side_by_side([grow], True)) == [[ord("x")]] * 3


def test_without_semaphores_threads_do_the_work_and_say_so(monkeypatch, caplog):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("loky.backend.synchronize._SemLock", refuse)
    assert next(side_by_side([partial(iter, os.getpid, None)], True)) == [os.getpid()]
    assert [record.levelname for record in caplog.records] == ["WARNING"] and "not implemented" in caplog.text


def test_nothing_is_imported_from_the_working_directory(tmp_path):
    (tmp_path / "random.py").write_text("raise SystemExit('imported')")
    code = "from micscout.offline.parallel import *; print(*side_by_side([lambda: iter('a')], True))"
    result = subprocess.run([sys.executable, "-Pc", code], cwd=tmp_path, capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("['a']\n", "")


@on_posix
@pytest.mark.parametrize(
    ("name", "send", "words"),
    [
        ("SIGINT", "killpg", "script"),
        ("SIGINT", "killpg", "command starting"),
        ("SIGTERM", "killpg", "command"),
        ("SIGTERM", "kill", "script"),
        ("SIGHUP", "killpg", "command"),
        ("SIGKILL", "kill", "script"),
        ("SIGKILL", "kill", "script starting"),
    ],
)
def test_a_signal_ends_the_workers_of_a_script_that_has_no_guard(tmp_path, name, send, words):
    soundfile.write(tmp_path / "a.wav", np.tile(noisy_copies(2), (5, 1)), RATE)
    (tmp_path / "script.py").write_text(SCRIPT)
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "cwd": tmp_path, "text": True, "process_group": 0}
    options["preexec_fn"] = lambda: [signal.signal(number, signal.SIG_DFL) for number in (signal.SIGINT, signal.SIGHUP)]
    with subprocess.Popen([sys.executable, "script.py", *words.split()], **options) as script:
        assert script.stdout.readline() == "stalling\n"
        children = psutil.Process(script.pid).children()
        assert sum("--process-name" in child.cmdline() for child in children) == 2
        getattr(os, send)(script.pid, getattr(signal, name))
        out, errors = script.communicate(timeout=60)
    wait_for(lambda: all(map(is_gone, children)), 10, "the workers' end")
    if (name, words) == ("SIGINT", "script"):
        assert not out and errors.count("Traceback") == 1 and errors.endswith("KeyboardInterrupt\n")
    else:
        assert not out and not errors.strip()
