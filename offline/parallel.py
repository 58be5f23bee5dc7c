"""The only place that starts threads or processes for work on recordings. All of it is `concurrent.futures`.

Threads suit short work, since NumPy, soxr and the decoders release the GIL. On long files they lose much of their time
to it, so those go to processes. These come from loky, whose workers do not import the caller's `__main__`: a script
needs no guard.
"""

import logging
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any, TypeVar

from ..common.errors import MicscoutError
from ..common.maps import Map
from ..common.process_setup import ONE_BLAS_THREAD, fill_standard_descriptors, keep_freed_memory
from .reading.recording import Recording

log = logging.getLogger(__name__)

Item = TypeVar("Item")

THREADS = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 4)
"""No more, since each takes some 40 MB while it combines."""
_PROCESSES_FROM_S = 2400
"""Of all microphones together. For less, processes take longer to start than they save."""
_PREFETCHED = 3
"""Items that a worker may make before its first is taken. They bound the memory, and keep the worker busy."""
_OWN_DESCRIPTORS = ("/dev/fd/", "/dev/stdin", "/proc/self/")
"""In another process, such a path leads to another file."""

_worker = threading.local()
_launching = threading.Lock()


@contextmanager
def threaded_map() -> Iterator[Map]:
    """A `map` that runs on `THREADS` threads, and starts on all its items at once."""
    keep_freed_memory()
    with ThreadPoolExecutor(THREADS) as pool:
        yield pool.map


def suit_processes(recordings: Sequence[Recording]) -> bool:
    """Whether they are long enough to gain from processes, and this program can start some."""
    # In a program that embeds Python, or is frozen, `sys.executable` would start that program again.
    is_python = Path(sys.executable or "").name.lower().startswith("python") and not hasattr(sys, "frozen")
    can_start = is_python and os.path.exists(sys.executable) and not multiprocessing.current_process().daemon
    are_files = all(r.array is None and not r.source.startswith(_OWN_DESCRIPTORS) for r in recordings)
    return can_start and are_files and sum(r.duration_s * len(r.names) for r in recordings) >= _PROCESSES_FROM_S


def _exit_with(parent: int) -> None:
    if os.name == "nt" and (process := multiprocessing.parent_process()):
        process.join()  # Windows gives an orphan no new parent
    else:
        while os.getppid() == parent:
            time.sleep(0.1)
    os._exit(1)


def _start_worker(parent: int) -> None:
    """Ctrl-C is the parent's to handle, and a worker does not outlive it."""
    import loky

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()
    keep_freed_memory()
    # loky would replace a worker that has grown by 300 MB, and so lose a producer's state.
    loky.process_executor._MAX_MEMORY_LEAK_SIZE = math.inf


@contextmanager
def _environment(**values: str) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            del os.environ[name]
        os.environ.update(before)


def _block_stop_signals() -> None:
    """In this thread, and in the processes that it starts, from their first instruction on."""
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])


def _launch(workers: int, stack: ExitStack) -> Executor:
    """Starts the workers, and leaves it to `stack` to kill them. It blocks signals, so it needs a thread of its own."""
    from multiprocessing import resource_tracker

    import loky
    import loky.backend.resource_tracker  # type: ignore[import-untyped]

    fill_standard_descriptors()
    # Children import from where this process does, and not from the working directory.
    paths = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with _launching, ExitStack() as streams:
        for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
            if stream is None or getattr(stream, "closed", False):  # loky flushes both
                streams.enter_context(redirect(StringIO()))
        # The trackers remove the semaphores of a program that is killed. They need not warn of it.
        with _environment(PYTHONWARNINGS="ignore", **paths):
            _block_stop_signals()
            loky.backend.resource_tracker.ensure_running()
            if os.name == "posix":
                resource_tracker.ensure_running()
        _block_stop_signals()  # starting a tracker unblocks some
        environment = ONE_BLAS_THREAD | paths | {"PYTHONFAULTHANDLER": os.environ.get("PYTHONFAULTHANDLER", "")}
        pool = loky.ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(os.getpid(),), env=environment)
        stack.callback(pool.shutdown, kill_workers=True)
        pool.submit(int)  # the first task starts the workers
    # While this end is open, loky waits for ever for the rest of a result whose worker died in sending it.
    pool._result_queue._writer.close()
    return pool


@contextmanager
def process_pool(workers: int) -> Iterator[Executor]:
    """Its workers end with the block, even in the middle of a task. Do not cancel its futures: loky trips over them.

    Raises:
        OSError, ImportError, NotImplementedError: If this system cannot start them, as for lack of semaphores.
        MicscoutError: If a worker dies.
    """
    try:
        with ExitStack() as stack:
            with ThreadPoolExecutor(1) as launcher:  # Ctrl-C cannot break into another thread
                pool = launcher.submit(_launch, workers, stack).result()
            yield pool
    except BrokenExecutor:
        raise MicscoutError("a worker process died, perhaps for lack of memory") from None


def _single_workers(count: int, processes: bool, stack: ExitStack) -> Sequence[Executor]:
    """Executors with one worker each, which end with `stack`."""
    if processes:
        try:
            with ExitStack() as started:
                pools = [started.enter_context(process_pool(1)) for _ in range(count)]
                stack.push(started.pop_all())
                return pools
        except (OSError, ImportError, NotImplementedError) as error:
            log.warning("cannot start worker processes (%s), so threads do the work, which is slower", error)
    threads = [ThreadPoolExecutor(1) for _ in range(count)]
    for thread in threads:
        stack.callback(thread.shutdown, cancel_futures=True)
    return threads


def _begin(produce: Callable[[], Iterator[Any]]) -> None:
    _worker.items = produce()


def _next_item() -> Any:
    return next(_worker.items, None)


def side_by_side(
    producers: Sequence[Callable[[], Iterator[Item]]], processes: bool
) -> Generator[list[Item], None, None]:
    """Runs each producer in a thread or a process of its own, and gives the next item of each that has one left.

    No item may be None. For processes, the producers and their items must pickle. An error in one is raised here,
    and the death of a process as a `MicscoutError`. If no process can be started, it warns and uses threads.
    Close the generator to end the workers early.
    """
    keep_freed_memory()
    with ExitStack() as stack:
        lanes: list[tuple[Executor, deque[Future[Any]]]] = []
        for produce, pool in zip(producers, _single_workers(len(producers), processes, stack), strict=True):
            begun = pool.submit(_begin, produce)
            lanes.append((pool, deque([begun, *(pool.submit(_next_item) for _ in range(_PREFETCHED))])))
        for _, coming in lanes:
            coming.popleft().result()
        while lanes := [(pool, coming) for pool, coming in lanes if coming[0].result() is not None]:
            for pool, coming in lanes:
                coming.append(pool.submit(_next_item))
            yield [coming.popleft().result() for _, coming in lanes]
