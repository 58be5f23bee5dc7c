"""Does the nodes' work for long files in processes of their own, since threads lose a third to Python's lock.

Each is a fresh interpreter that runs none of the caller's program, so that needs no `__main__` guard. It reads its
share of the microphones itself, and sends back only their frames.
"""

import logging
import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from itertools import islice, zip_longest
from pathlib import Path
from typing import IO

import numpy as np

from ..common.grid import HOP_S, SAMPLE_RATE
from ..common.process_setup import ONE_BLAS_THREAD, keep_freed_memory
from .pipeline import ROUND_BLOCKS, Packing, Round, packed_rounds
from .recording import Recording
from .threads import THREADS, threaded_map

log = logging.getLogger(__name__)

WORKERS = min(THREADS, 3)
"""The caller's process has a core's work in ranking what three send."""
_ROOM_MB, _IDLE_MB, _MB_A_SAMPLE = 300, 50, 18e-6
"""What the workers may take together, what one takes with no audio, and what a sample takes with its copies."""
_WORTH_IT_S = 2400
"""Of all microphones together. For less, the processes take longer to start than they save."""
_PROGRAM = f"import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); from {__name__} import serve; serve()"
"""What Ctrl-C means is for the caller to say."""


def packed_side_by_side(recordings: Sequence[Recording], packing: Packing) -> Generator[Round, None, None]:
    """As `packed_rounds`, on several cores.

    If a worker fails, for whatever reason, threads do its work again. So an error is always raised in this process.
    """
    keep_freed_memory()
    done = 0
    if (workers := _how_many(recordings, packing)) > 1:
        try:
            with closing(_from_workers(recordings, packing, workers)) as rounds:
                for packed in rounds:
                    done += 1
                    yield packed
            return
        except Exception as error:
            log.debug("threads take over from the worker processes: %r", error)
    with threaded_map() as each:
        yield from islice(packed_rounds(recordings, packing, each), done, None)


def _how_many(recordings: Sequence[Recording], packing: Packing) -> int:
    # In a program that embeds Python, or is frozen, `sys.executable` would start that program again.
    is_python = Path(sys.executable or "").name.lower().startswith("python") and not hasattr(sys, "frozen")
    seconds = sum(recording.duration_s * len(recording.names) for recording in recordings)
    if not is_python or seconds < _WORTH_IT_S or any(recording.array is not None for recording in recordings):
        return 0
    # They divide a round's samples among them, but each may have to read all the channels of the widest file.
    block_mb = [_MB_A_SAMPLE * HOP_S * max(r.rate, SAMPLE_RATE) * len(r.names) for r in recordings]
    left_mb = _ROOM_MB - sum(block_mb) * packing.round_blocks
    return min(int(left_mb / (_IDLE_MB + max(block_mb) * ROUND_BLOCKS)), WORKERS)


def _columns(chunks: Callable[[int], Iterator[np.ndarray]], channels: slice, samples: int) -> Iterator[np.ndarray]:
    """Copies, so that the other channels are not kept in memory."""
    return (np.ascontiguousarray(chunk[:, channels]) for chunk in chunks(samples))


def _shares(recordings: Sequence[Recording], workers: int) -> Iterator[dict[int, Recording]]:
    """For each worker, its channels of the recordings, by their numbers. Neighbours stay together, to be read once."""
    owners = np.repeat(np.arange(len(recordings)), [len(recording.names) for recording in recordings])
    for share in np.array_split(np.arange(len(owners)), min(workers, len(owners))):
        parts = {}
        for number in dict.fromkeys(owners[share].tolist()):
            whole, own = recordings[number], share[owners[share] == number] - np.searchsorted(owners, number)
            channels = slice(own[0], own[-1] + 1)
            parts[number] = replace(
                whole, names=whole.names[channels], chunks=partial(_columns, whole.chunks, channels)
            )
        yield parts


def _stop(worker: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), worker:  # closing its pipe flushes an order that it may not have read
        worker.kill()


def _start(stack: ExitStack) -> tuple[IO[bytes], IO[bytes]]:
    """The pipes to and from a worker, which lives no longer than the stack."""
    worker = subprocess.Popen(
        [sys.executable, "-P", "-c", _PROGRAM],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | ONE_BLAS_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    stack.callback(_stop, worker)
    assert worker.stdin is not None and worker.stdout is not None
    return worker.stdin, worker.stdout


def _received(pipe: IO[bytes], recordings: Sequence[Recording]) -> Iterator[Round]:
    """A worker's rounds. After them comes what it has learned of the recordings by reading them to their ends."""
    while isinstance(message := pickle.load(pipe), dict):
        yield message
    for recording, (duration_s, warnings) in zip(recordings, message, strict=True):
        recording.duration_s = duration_s
        recording.warnings += [warning for warning in warnings if warning not in recording.warnings]


def _from_workers(recordings: Sequence[Recording], packing: Packing, workers: int) -> Generator[Round, None, None]:
    with ExitStack() as stack:
        sources = []
        for share, (orders, answers) in [(share, _start(stack)) for share in _shares(recordings, workers)]:
            pickle.dump((list(share.values()), packing), orders)
            orders.flush()
            sources.append(_received(answers, [recordings[number] for number in share]))
        for parts in zip_longest(*sources):
            yield {name: frames for part in parts if part for name, frames in part.items()}


def serve() -> None:
    """A worker's whole life. A full pipe holds it back, and a broken one ends it."""
    keep_freed_memory()
    recordings, packing = pickle.load(sys.stdin.buffer)
    with open(os.dup(sys.stdout.fileno()), "wb") as answers:
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # what a decoder prints must not get among them
        for packed in packed_rounds(recordings, packing):
            pickle.dump(packed, answers)
            answers.flush()
        pickle.dump([(recording.duration_s, recording.warnings) for recording in recordings], answers)
