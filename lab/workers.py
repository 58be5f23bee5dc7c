"""Runs jobs in local processes or on a Dask cluster, with the same results."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeVar

from ..common.errors import MicscoutError
from ..offline.parallel import process_pool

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
            pool: _Pool | None = None
            running: set[Future[Result]] = set()

            def finish_some(pool: _Pool) -> Iterator[Result]:
                while not (finished := wait(running, _CONNECT_TIMEOUT_S, FIRST_COMPLETED).done):
                    pool.check_alive()
                running.difference_update(finished)
                yield from (future.result() for future in finished)

            try:
                for job in jobs:
                    pool = pool or stack.enter_context(
                        _local_pool(self._jobs) if self._scheduler is None else _dask_pool(self._scheduler, function)
                    )
                    running.add(pool.executor.submit(function, job))
                    while len(running) >= 2 * pool.width:
                        yield from finish_some(pool)
                while pool and running:
                    yield from finish_some(pool)
            finally:
                if self._scheduler is not None:  # a cluster outlives this block, and local workers do not
                    for future in running:
                        future.cancel()


class _Pool(NamedTuple):
    executor: Executor
    width: int
    check_alive: Callable[[], None]
    """Raises if the jobs can no longer finish."""


@contextmanager
def _local_pool(jobs: int) -> Iterator[_Pool]:
    with process_pool(jobs) as executor:
        try:
            yield _Pool(executor, jobs, lambda: None)
        except BrokenExecutor:
            raise MicscoutError("a worker process died, perhaps for lack of memory: try fewer --jobs") from None


@contextmanager
def _dask_pool(scheduler: str, function: Callable[..., object]) -> Iterator[_Pool]:
    try:
        from distributed import Client, KilledWorker
        from distributed.client import ClosedClientError
        from distributed.comm import CommClosedError
    except ImportError:
        raise MicscoutError("--scheduler needs Dask: install micscout with its `cluster` extra") from None
    # Dask logs tracebacks of its own for the failures that are named below.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise MicscoutError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None

    def check_alive() -> None:
        try:
            client.wait_for_workers(1, timeout=3 * _CONNECT_TIMEOUT_S)
        except TimeoutError:
            raise MicscoutError(f"the scheduler at {scheduler} has no workers") from None

    with client:
        try:
            check_alive()
            _check_cluster(client, getattr(function, "func", function).__module__)
            yield _Pool(client.get_executor(pure=False), max(sum(client.nthreads().values()), 2), check_alive)
        except KilledWorker as error:
            raise MicscoutError(
                f"a job killed the Dask worker at {error.last_worker.address}, perhaps for lack of memory"
            ) from None
        except (CancelledError, ClosedClientError, CommClosedError):
            raise MicscoutError(f"the Dask scheduler at {scheduler} has gone away, or has cancelled a job") from None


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
