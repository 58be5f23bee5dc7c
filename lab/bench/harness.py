"""What the benchmarks share: their result, their audio, and processes to measure."""

import itertools
import math
import os
import re
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import NamedTuple

import numpy as np
import psutil

from ...common.errors import MicscoutError
from ...common.process_setup import ONE_BLAS_THREAD
from ...scenarios.corpus import Corpus
from ...scenarios.scene import Scene
from ...scenarios.scene_file import load_scene
from ...scenarios.simulate import simulate

MICSCOUT = (sys.executable, "-P", "-m", "micscout.cli")


class Figure(NamedTuple):
    name: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    @property
    def met(self) -> bool | None:
        if self.at_most is not None:
            return bool(self.value <= self.at_most)
        return None if self.at_least is None else bool(self.value >= self.at_least)


def quiet_scene() -> Scene:
    return load_scene("paper")


@cache
def sample_audio() -> np.ndarray:
    """28 s of ten microphones."""
    return simulate(quiet_scene(), Corpus().material(quiet_scene())).audio


def side_by_side(*functions: Callable[[], object], rounds: int = 7) -> list[float]:
    """The best processor time of each, taking turns, so that all meet the same machine."""
    best = [np.inf] * len(functions)
    for _ in range(rounds):
        for i, function in enumerate(functions):
            start = time.process_time()
            function()
            best[i] = min(best[i], time.process_time() - start)
    return best


@contextmanager
def running(command: Sequence[str]) -> Iterator[subprocess.Popen[str]]:
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def access_point(*arguments: str) -> Iterator[tuple[psutil.Process, str, str]]:
    """The process, and where it listens and publishes."""
    free = "tcp://127.0.0.1:0"
    with running([*MICSCOUT, "ap", "--listen", free, "--publish", free, "--http", "off", *arguments]) as process:
        assert process.stderr is not None
        line = process.stderr.readline()
        if len(endpoints := re.findall(r"tcp://\S+", line)) != 2:
            raise MicscoutError(f"the access point did not start: {line.strip()}")
        threading.Thread(target=process.stderr.read, daemon=True).start()
        yield psutil.Process(process.pid), endpoints[0], endpoints[1]


def pin(process: psutil.Process, core: int) -> None:
    """Keep all of a process's threads on one core, where the system can."""
    if hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        for thread in process.threads():
            os.sched_setaffinity(thread.id, {cores[core % len(cores)]})


def processor_s(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def open_files(process: psutil.Process) -> int:
    return process.num_handles() if sys.platform == "win32" else process.num_fds()


class Run(NamedTuple):
    wall_s: float
    processor_s: float
    """With that of its children. Windows does not tell it."""
    peak_mb: float
    """The resident memory of the command and its children together. What they share is counted for each."""

    def figures(self, name: str, most_mb: float | None = None) -> Iterator[Figure]:
        yield Figure(name, self.wall_s, "s")
        yield Figure("  processor time", self.processor_s, "s")
        yield Figure("  peak memory", self.peak_mb, "MB", at_most=most_mb)


def _resident(process: psutil.Process) -> int:
    with suppress(psutil.NoSuchProcess):
        return process.memory_info().rss
    return 0


def measured(command: Sequence[str]) -> Run:
    start, before, peak = time.perf_counter(), os.times(), 0
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdout=quiet, stderr=quiet, env=os.environ | ONE_BLAS_THREAD) as process:
        family = [watched := psutil.Process(process.pid)]
        for look in itertools.count():
            if look % 20 == 0:  # a search for children reads about every process of the machine
                with suppress(psutil.NoSuchProcess):
                    family = [watched, *watched.children()]
            peak = max(peak, sum(map(_resident, family)))
            if process.poll() is not None:
                break
            time.sleep(0.02)
    if process.returncode:
        raise MicscoutError(f"`{' '.join(command)}` failed")
    used_s = sum(os.times()[2:4]) - sum(before[2:4])
    return Run(time.perf_counter() - start, used_s or math.nan, peak / 1e6)
