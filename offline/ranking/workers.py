"""Does the nodes' work for long files in worker processes.

Each reads its share of the microphones itself, and sends back only their frames.
"""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

from ...common.grid import HOP_S, SAMPLE_RATE, Seconds
from ..parallel import THREADS, side_by_side, suit_processes, threaded_map
from ..reading.recording import Recording
from .pipeline import ROUND_BLOCKS, Packing, Round, packed_rounds

WORKERS = min(THREADS, 3)
"""Ranking the frames of three workers keeps the calling process busy."""
_BUDGET_MB = 300
"""The memory of all workers together."""
_IDLE_MB = 50
"""A worker's memory without any audio."""
_MB_A_SAMPLE = 18e-6
"""One sample, with its copies."""


class _ReadToEnd(NamedTuple):
    """A worker's last item: the true length and the warnings of each of its recordings, by their numbers."""

    recordings: dict[int, tuple[Seconds, list[str]]]


def packed_side_by_side(recordings: Sequence[Recording], packing: Packing) -> Generator[Round, None, None]:
    """As `packed_rounds`, on several cores: in processes where they pay and fit in memory, and otherwise in threads."""
    if (workers := _how_many(recordings, packing)) <= 1:
        with threaded_map() as each:
            yield from packed_rounds(recordings, packing, each)
        return
    producers = [partial(_pack, share, packing) for share in _shares(recordings, workers)]
    with closing(side_by_side(producers, processes=True)) as steps:
        for items in steps:
            packed: Round = {}
            for item in items:
                if isinstance(item, _ReadToEnd):
                    for number, (duration_s, warnings) in item.recordings.items():
                        recordings[number].duration_s = duration_s
                        recordings[number].add_warnings(warnings)
                else:
                    packed |= item
            if packed:
                yield packed


def _how_many(recordings: Sequence[Recording], packing: Packing) -> int:
    if not suit_processes(recordings):
        return 0
    # They divide a round's samples among them, but each may have to read all the channels of the widest file.
    block_mb = [_MB_A_SAMPLE * HOP_S * max(r.rate, SAMPLE_RATE) * len(r.names) for r in recordings]
    left_mb = _BUDGET_MB - sum(block_mb) * packing.round_blocks
    return min(int(left_mb / (_IDLE_MB + max(block_mb) * ROUND_BLOCKS)), WORKERS)


def _shares(recordings: Sequence[Recording], workers: int) -> Iterator[dict[int, Recording]]:
    """For each worker, its channels of the recordings, by their numbers. Neighbours stay together, to be read once."""
    owners = np.repeat(np.arange(len(recordings)), [len(recording.names) for recording in recordings])
    for share in np.array_split(np.arange(len(owners)), min(workers, len(owners))):
        parts = {}
        for number in dict.fromkeys(owners[share].tolist()):
            channels = share[owners[share] == number] - np.searchsorted(owners, number)
            parts[number] = recordings[number].part(channels.tolist())
        yield parts


def _pack(share: dict[int, Recording], packing: Packing) -> Iterator[Round | _ReadToEnd]:
    yield from packed_rounds(list(share.values()), packing)
    yield _ReadToEnd({number: (recording.duration_s, recording.warnings) for number, recording in share.items()})
