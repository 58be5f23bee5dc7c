"""Ending a process in good order on Ctrl-C, SIGTERM or SIGHUP."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """SIGTERM and SIGHUP unwind the main thread as Ctrl-C does, so that drafts are removed, and then end the process.

    One that is ignored, as under nohup, stays so.
    """
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    received: list[int] = []

    def handle(number: int, frame: object) -> None:
        if not received:  # a closing terminal sends two, and the second must not break into the clean-up
            received.append(number)
            raise SystemExit(128 + number)

    for number in numbers:
        signal.signal(number, handle)
    try:
        yield
    finally:
        for number in received:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)


def stop_on_signals() -> threading.Event:
    """An event that SIGINT and SIGTERM set. A second signal acts as it normally would."""
    stop = threading.Event()

    def handle(number: int, frame: object) -> None:
        stop.set()
        signal.signal(number, signal.SIG_DFL)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)
    return stop
