"""Calls that must be made in order, since each result may change the next call. Idle workers guess that it will not."""

import logging
import pickle
import selectors
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from .processes import Crew, Send, Worker

log = logging.getLogger(__name__)

Result = TypeVar("Result")


def _answer(order: bytes, send: Send) -> None:
    send([pickle.loads(order)()])


class Ahead:
    """A guess is used only for a call that pickles to the same bytes, so the results never depend on the guesses.

    Each call must be a pure function of what it pickles. If a worker fails, this process makes all further calls.
    """

    def __init__(self, crew: Crew | None = None) -> None:
        self._crew = crew or Crew()
        self._running: dict[Worker, tuple[bytes, Iterator[Any]]] = {}
        self._done: dict[bytes, Any] = {}

    def __call__(self, call: Callable[..., Result], likely: Iterable[Callable[[], Any]] = (), **here: Any) -> Result:
        """The result of `call`, which the `likely` ones may follow. It gets `here` only in this process."""
        if workers := self._crew.workers:
            try:
                return self._from_workers([pickle.dumps(own) for own in (call, *islice(likely, len(workers) + 1))])
            except Exception as error:
                log.debug("this process takes over from the workers: %r", error)
                self._crew.dismiss()
        return call(**here)

    def _from_workers(self, orders: list[bytes]) -> Any:
        self._done = {order: self._done[order] for order in orders if order in self._done}
        while orders[0] not in self._done:
            begun = {*self._done, *(order for order, _ in self._running.values())}
            idle = [worker for worker in self._crew.workers if worker not in self._running]
            for worker, order in zip(idle, [order for order in orders if order not in begun], strict=False):
                self._running[worker] = order, worker.begin(partial(_answer, order))
            for worker in self._finished():
                order, messages = self._running.pop(worker)
                ((self._done[order],),) = messages
        return self._done[orders[0]]

    def _finished(self) -> list[Worker]:
        """Waits for at least one."""
        with selectors.DefaultSelector() as selector:
            for worker in self._running:
                selector.register(worker.answers, selectors.EVENT_READ, worker)
            return [key.data for key, _ in selector.select()]
