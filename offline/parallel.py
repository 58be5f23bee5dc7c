"""The only place that starts threads or processes for work on recordings. All of it is `concurrent.futures`.

Threads suit short work, since NumPy, soxr and the decoders release the GIL. On long files they lose much of their time
to it, so those go to processes. These come from loky, whose workers do not import the caller's `__main__`: a script
needs no guard.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from ..common.errors import MicscoutError
from ..common.maps import Map
from ..common.process_setup import ONE_BLAS_THREAD, fill_standard_descriptors, keep_freed_memory
from .reading.recording import Recording

Item = TypeVar("Item")

THREADS = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 4)
"""No more, since each takes some 40 MB while it combines."""
_PROCESSES_FROM_S = 2400
"""Of all microphones together. For less, processes take longer to start than they save."""
_PREFETCHED = 3
"""Items that a worker may make before its first is taken. They bound the memory, and keep the worker busy."""

_worker = threading.local()


@contextmanager
def threaded_map() -> Iterator[Map]:
    keep_freed_memory()
    with ThreadPoolExecutor(THREADS) as pool:
        yield pool.map


def suit_processes(recordings: Sequence[Recording]) -> bool:
    """Whether they are long enough to gain from processes, and this program can start some."""
    # In a program that embeds Python, or is frozen, `sys.executable` would start that program again.
    is_python = Path(sys.executable or "").name.lower().startswith("python") and not hasattr(sys, "frozen")
    seconds = sum(recording.duration_s * len(recording.names) for recording in recordings)
    are_files = all(recording.array is None for recording in recordings)
    return is_python and are_files and seconds >= _PROCESSES_FROM_S and not multiprocessing.current_process().daemon


def _start_worker(parent: int) -> None:
    """Ctrl-C is the parent's to handle, and a worker does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    keep_freed_memory()

    def follow() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


@contextmanager
def process_pool(workers: int) -> Iterator[Executor]:
    """Its workers end with the block, even in the middle of a task."""
    from loky import ProcessPoolExecutor

    fill_standard_descriptors()
    pool = ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(os.getpid(),), env=ONE_BLAS_THREAD)
    try:
        yield pool
    except BrokenExecutor:
        raise MicscoutError("a worker process died, perhaps for lack of memory") from None
    finally:
        pool.shutdown(kill_workers=True)


def _begin(produce: Callable[[], Iterator[Any]]) -> None:
    _worker.items = produce()


def _next_item() -> Any:
    return next(_worker.items, None)


def side_by_side(
    producers: Sequence[Callable[[], Iterator[Item]]], processes: bool
) -> Generator[list[Item], None, None]:
    """Runs each producer in a thread or a process of its own, and gives the next item of each that has one left.

    No item may be None. For processes, the producers and their items must pickle. An error in one is raised here.
    """
    keep_freed_memory()
    with ExitStack() as stack:
        lanes: list[tuple[Executor, deque[Future[Any]]]] = []
        for produce in producers:
            pool = stack.enter_context(process_pool(1) if processes else ThreadPoolExecutor(1))
            begun = pool.submit(_begin, produce)
            lanes.append((pool, deque([begun, *(pool.submit(_next_item) for _ in range(_PREFETCHED))])))
        for _, coming in lanes:
            coming.popleft().result()
        while lanes := [(pool, coming) for pool, coming in lanes if coming[0].result() is not None]:
            for pool, coming in lanes:
                coming.append(pool.submit(_next_item))
            yield [coming.popleft().result() for _, coming in lanes]
