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
from typing import IO, Any, TypeAlias

from ..common.process_setup import ONE_BLAS_THREAD, keep_freed_memory
from .recording import Recording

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


def _stop(worker: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), worker:  # closing its pipe flushes an order that it may not have read
        worker.kill()


def _start(stack: ExitStack, descriptors: Sequence[int]) -> tuple[IO[bytes], IO[bytes]]:
    """The pipes to and from a worker."""
    worker = subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | ONE_BLAS_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        pass_fds=descriptors,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    stack.callback(_stop, worker)
    assert worker.stdin is not None and worker.stdout is not None
    return worker.stdin, worker.stdout


def _results(pipe: IO[bytes]) -> Iterator[Any]:
    """A worker that dies raises an error here, since only one that has finished sends None."""
    while (message := pickle.load(pipe)) is not None:
        yield message


def in_workers(works: Sequence[Work], stack: ExitStack, descriptors: Sequence[int] = ()) -> list[Iterator[Any]]:
    """The results of each work, from a process that lives no longer than the stack and shares those open files."""
    pipes = [_start(stack, descriptors) for _ in works]
    for work, (orders, _) in zip(works, pipes, strict=True):
        pickle.dump(work, orders)
        orders.flush()
    return [_results(answers) for _, answers in pipes]


def serve() -> None:
    """A worker's whole life. A full pipe holds it back, and a broken one ends it."""
    keep_freed_memory()
    work = pickle.load(sys.stdin.buffer)
    with open(os.dup(sys.stdout.fileno()), "wb") as answers:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a decoder prints must not get among them

        def send(message: object) -> None:
            pickle.dump(message, answers)
            answers.flush()

        work(send)
        send(None)
