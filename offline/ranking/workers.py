"""Does the nodes' work for long files in worker processes.

Each reads its share of the microphones itself, and sends back only their frames.
"""

import logging
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice, zip_longest
from typing import Any

import numpy as np

from ...common.grid import HOP_S, SAMPLE_RATE
from ...common.process_setup import keep_freed_memory
from ..parallel import THREADS, threaded_map
from ..processes import Crew, Send, suit_workers
from ..reading.recording import Recording
from .pipeline import ROUND_BLOCKS, Packing, Round, packed_rounds

log = logging.getLogger(__name__)

WORKERS = min(THREADS, 3)
"""The caller's process has a core's work in ranking what three send."""
_ROOM_MB, _IDLE_MB, _MB_A_SAMPLE = 300, 50, 18e-6
"""What the workers may take together, what one takes with no audio, and what a sample takes with its copies."""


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
    if not suit_workers(recordings):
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


def _pack(recordings: Sequence[Recording], packing: Packing, send: Send) -> None:
    """After the rounds comes what the worker has learned of the recordings by reading them to their ends."""
    for packed in packed_rounds(recordings, packing):
        send(packed)
    send([(recording.duration_s, recording.warnings) for recording in recordings])


def _received(messages: Iterator[Any], recordings: Sequence[Recording]) -> Iterator[Round]:
    while isinstance(message := next(messages), dict):
        yield message
    for recording, (duration_s, warnings) in zip(recordings, message, strict=True):
        recording.duration_s = duration_s
        recording.add_warnings(warnings)


def _from_workers(recordings: Sequence[Recording], packing: Packing, workers: int) -> Generator[Round, None, None]:
    shares = list(_shares(recordings, workers))
    with Crew() as crew:
        results = crew.begin([partial(_pack, list(share.values()), packing) for share in shares])
        sources = [_received(own, [recordings[n] for n in share]) for own, share in zip(results, shares, strict=True)]
        for parts in zip_longest(*sources):
            yield {name: frames for part in parts if part for name, frames in part.items()}
