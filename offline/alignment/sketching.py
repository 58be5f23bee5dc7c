"""Sketches all the recordings, on several cores."""

import logging
import os
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain, zip_longest
from typing import IO

from ...common.grid import Seconds
from ..parallel import threaded_map
from ..processes import Crew, Send, suit_workers
from ..reading.recording import Recording
from .sketch import Sketch

log = logging.getLogger(__name__)

Advance = Callable[[Seconds], None]

_BUFFER_BYTES = 1 << 19
"""The system takes large writes in half the time."""
_TELL_S = 120
"""A worker tells its progress after so much audio. Each message wakes the caller, who takes a core from a worker."""


def _sketch_share(recordings: dict[int, Recording], descriptor: int, send: Send) -> None:
    untold_s = 0.0

    def advance(seconds: Seconds, least_s: Seconds = _TELL_S) -> None:
        nonlocal untold_s
        untold_s += seconds
        if untold_s >= least_s:
            send(untold_s)
            untold_s = 0.0

    with open(descriptor, "r+b", _BUFFER_BYTES, closefd=False) as file:
        for number, recording in recordings.items():
            send((number, Sketch(recording, file, advance), recording.warnings))
    advance(0, least_s=0)


def _from_workers(
    recordings: Sequence[Recording], files: Sequence[IO[bytes]], advance: Advance, crew: Crew
) -> list[Sketch]:
    numbered, used = list(enumerate(recordings)), files[: len(recordings)]
    works = [partial(_sketch_share, dict(numbered[i :: len(files)]), file.fileno()) for i, file in enumerate(used)]
    sketches: dict[int, Sketch] = {}
    for message in chain.from_iterable(zip_longest(*crew.begin(works))):
        if isinstance(message, tuple):
            number, sketches[number], warnings = message
            recordings[number].add_warnings(warnings)
        elif message is not None:
            advance(message)
    return [sketches[number] for number, _ in numbered]


def sketches_of(
    recordings: Sequence[Recording], files: Sequence[IO[bytes]], advance: Advance, crew: Crew
) -> list[Sketch]:
    """As many are made at once as there are files to hold them. If a worker fails, threads do all the work again.

    The crew must share those files. It has workers afterwards only if they have made the sketches.
    """
    # Only on POSIX can a process hand an open file to another.
    if os.name == "posix" and min(len(recordings), len(files)) > 1 and suit_workers(recordings):
        try:
            return _from_workers(recordings, files, advance, crew)
        except Exception as error:
            log.debug("threads take over from the worker processes: %r", error)
            crew.dismiss()
    sketches: list[Sketch] = []
    with threaded_map() as each:
        for first in range(0, len(recordings), len(files)):
            sketches += each(
                lambda pair: Sketch(pair[0], pair[1], advance), zip(recordings[first:], files, strict=False)
            )
    return sketches
