"""Runs jobs in local processes or on a Dask cluster, with the same results."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, TypeAlias, TypeVar

from ..common.errors import MicscoutError

if TYPE_CHECKING:
    from distributed import Client

Job = TypeVar("Job")
Result = TypeVar("Result")
Progress: TypeAlias = Callable[[str, int, int], None]
"""Told what is being done, how much of it is done, and how much there is."""

_CONNECT_TIMEOUT_S = 10


class Workers:
    """With `jobs=1` and no scheduler, everything runs in this process."""

    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        self._jobs, self._scheduler = jobs or os.cpu_count() or 1, scheduler

    def map(self, function: Callable[[Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
        """Results as they finish. Jobs are taken a few at a time, since each may hold a lot of audio."""
        if self._scheduler is None and self._jobs == 1:
            yield from map(function, jobs)
            return
        with ExitStack() as stack:
            executor: Executor | None = None
            running: set[Future[Result]] = set()
            try:
                for job in jobs:
                    if executor is None:
                        executor, width = stack.enter_context(self._executor(function))
                    running.add(executor.submit(function, job))
                    while len(running) >= 2 * width:
                        finished, running = wait(running, return_when=FIRST_COMPLETED)
                        yield from (future.result() for future in finished)
                while running:
                    finished, running = wait(running, return_when=FIRST_COMPLETED)
                    yield from (future.result() for future in finished)
            except BrokenProcessPool:
                raise MicscoutError("a worker process died, perhaps for lack of memory: try fewer --jobs") from None
            finally:
                for future in running:
                    future.cancel()

    @contextmanager
    def _executor(self, function: Callable[..., object]) -> Iterator[tuple[Executor, int]]:
        if self._scheduler is None:
            context = multiprocessing.get_context("spawn")
            with ProcessPoolExecutor(self._jobs, context, initializer=_start_worker) as pool:
                yield pool, self._jobs
            return
        try:
            from distributed import Client
        except ImportError:
            raise MicscoutError("--scheduler needs Dask: install micscout with its `cluster` extra") from None
        try:
            client = Client(self._scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise MicscoutError(f"cannot reach a Dask scheduler at {self._scheduler}: {error}") from None
        with client:
            try:
                client.wait_for_workers(1, timeout=3 * _CONNECT_TIMEOUT_S)
            except TimeoutError:
                raise MicscoutError(f"the scheduler at {self._scheduler} has no workers") from None
            _check_cluster(client, getattr(function, "func", function).__module__)
            yield client.get_executor(pure=False), max(sum(client.nthreads().values()), 2)


def _check_cluster(client: "Client", module: str) -> None:
    """Dask unpickles a job on the scheduler as well as on a worker, so all of them must be able to import it."""

    def import_problem() -> str | None:  # a local function travels as code, and so runs without micscout
        try:
            __import__(module)
        except ImportError as error:
            return str(error)
        return None

    problems = {"scheduler": client.run_on_scheduler(import_problem)}
    problems |= {f"worker at {address}": problem for address, problem in client.run(import_problem).items()}
    for who, problem in problems.items():
        if problem is not None:
            raise MicscoutError(
                f"the Dask {who} cannot import micscout ({problem}): "
                "install the same micscout on the scheduler and on every worker"
            )


def _start_worker() -> None:
    """Ctrl-C is the parent's to handle, and a worker does not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def follow() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=follow, daemon=True).start()
