"""Worker processes for long files, since threads lose much of their time to Python's lock.

Each is a fresh interpreter that runs none of the caller's program, so that needs no `__main__` guard.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeAlias

from ..common.process_setup import ONE_BLAS_THREAD, keep_freed_memory
from .reading.recording import Recording

Send: TypeAlias = Callable[[Any], None]
Work: TypeAlias = Callable[[Send], None]
"""It hands its results to its argument, and must be fit to pickle."""

_WORTH_IT_S = 2400
"""Of all microphones together. For less, the processes take longer to start than they save."""
_PROGRAM = f"import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); from {__name__} import serve; serve()"
"""What Ctrl-C means is for the caller to say."""


def suit_workers(recordings: Sequence[Recording]) -> bool:
    # In a program that embeds Python, or is frozen, `sys.executable` would start that program again.
    is_python = Path(sys.executable or "").name.lower().startswith("python") and not hasattr(sys, "frozen")
    seconds = sum(recording.duration_s * len(recording.names) for recording in recordings)
    return is_python and seconds >= _WORTH_IT_S and all(recording.array is None for recording in recordings)


class Worker:
    """Does one work after another."""

    def __init__(self, descriptors: Sequence[int]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | ONE_BLAS_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            pass_fds=descriptors,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        assert self._process.stdin is not None and self._process.stdout is not None
        self._orders, self.answers = self._process.stdin, self._process.stdout

    def begin(self, work: Work) -> Iterator[Any]:
        """Its results, which must all be read before it gets more work. They end in an error if the process dies."""
        pickle.dump(work, self._orders)
        self._orders.flush()
        return self._results()

    def _results(self) -> Iterator[Any]:
        while (message := pickle.load(self.answers)) is not None:
            yield message

    def stop(self) -> None:
        with suppress(OSError), self._process:  # closing its pipe flushes an order that it may not have read
            self._process.kill()


class Crew:
    """Workers that share some open files with this process, and live no longer than a `with` block."""

    def __init__(self, descriptors: Sequence[int] = ()) -> None:
        self._descriptors = descriptors
        self.workers: list[Worker] = []

    def begin(self, works: Sequence[Work]) -> list[Iterator[Any]]:
        """The results of each work, from a worker of its own."""
        while len(self.workers) < len(works):
            self.workers.append(Worker(self._descriptors))
        return list(map(Worker.begin, self.workers, works))

    def dismiss(self, keep: int = 0) -> None:
        with ExitStack() as stack:
            while len(self.workers) > keep:
                stack.callback(self.workers.pop().stop)

    def __enter__(self) -> "Crew":
        return self

    def __exit__(self, *_: object) -> None:
        self.dismiss()


def serve() -> None:
    """A worker's whole life. A full pipe holds it back, and a broken or closed one ends it."""
    keep_freed_memory()
    with open(os.dup(sys.stdout.fileno()), "wb") as answers:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a decoder prints must not get among them

        def send(message: object) -> None:
            pickle.dump(message, answers)
            answers.flush()

        with suppress(EOFError):
            while True:
                pickle.load(sys.stdin.buffer)(send)
                send(None)
