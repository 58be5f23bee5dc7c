"""Ends a node that is stuck in PortAudio, so that systemd can start it again on the same card.

PortAudio 19.6.0 can loop for ever after an unplug (PortAudio/portaudio#1037), and a thread in C cannot be stopped.
"""

import contextlib
import json
import logging
import os
import threading
from collections.abc import Iterator
from pathlib import Path

from ...common.grid import Seconds
from .devices import CardFinder, Device

log = logging.getLogger(__name__)


def _note() -> Path | None:
    """systemd keeps this folder across restarts, and empties it when the service is stopped."""
    folder = os.environ.get("RUNTIME_DIRECTORY")
    return Path(folder.partition(":")[0]) / "micscout-card.json" if folder else None


def card_before_restart(wanted: str) -> Device | None:
    """With that card unplugged, the same `--device` could now choose its twin."""
    with contextlib.suppress(OSError, ValueError, TypeError, KeyError):
        if note := _note():
            return Device(*json.loads(note.read_bytes())[wanted])
    return None


def forget_card() -> None:
    with contextlib.suppress(OSError):
        if note := _note():
            note.unlink()


@contextlib.contextmanager
def exit_unless_done(within_s: Seconds, what: str, finder: CardFinder) -> Iterator[None]:
    stderr = os.dup(2)

    def give_up() -> None:
        try:
            os.dup2(stderr, 2)  # sounddevice silences it while PortAudio starts
            log.error(
                "PortAudio has hung for %g s while %s; exiting, so that the node can be restarted", within_s, what
            )
            if finder.known is not None and (note := _note()):
                note.write_text(json.dumps({finder.wanted: finder.known}))
        finally:
            os._exit(1)  # an ordinary exit would call PortAudio again

    timer = threading.Timer(within_s, give_up)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        os.close(stderr)
