"""A node's clock logic in virtual time, so that a day of drift takes seconds."""

import random
import sys
from collections import deque
from typing import NamedTuple

import numpy as np

from ...access_point.network.arrivals import Arrivals
from ...common.grid import BLOCK_S, SAMPLE_RATE, Seconds
from ...common.protocol import wire
from ...node.clock.probes import Prober
from ...node.clock.sync import Synchroniser
from ..scene import LinkQuality
from .board import Crystal

_READ_EVERY_S = 0.128
WAKE_UP_S = 0.0005
"""The mean of the operating system's delay in handing over samples or a message."""


class ClockErrors(NamedTuple):
    time_s: np.ndarray
    boundary_ms: np.ndarray
    """How far from the grid the node would have cut the newest block."""
    drift_ppm: np.ndarray
    """The estimate less the truth."""
    state_bytes: np.ndarray
    """What the synchroniser holds, once an hour."""


def _size(thing: object) -> int:
    parts = (
        vars(thing).values() if hasattr(thing, "__dict__") else thing if isinstance(thing, deque | list | tuple) else ()
    )
    return sys.getsizeof(thing) + sum(map(_size, parts))


def run_clocks(duration_s: Seconds, samples: Crystal, board: Crystal, link: LinkQuality, seed: int = 0) -> ClockErrors:
    """The access point's clock is true time. The board's clock and its sample clock are both off."""
    rng, sync, offset_s = random.Random(seed), Synchroniser(), 12_345.0
    prober, arrivals, frames = Prober(sync.grid), Arrivals(), wire.Frames(0, b"")
    prober.begin(_READ_EVERY_S)
    rows, sizes = [], []

    def travel_s() -> Seconds:
        return (link.delay_ms + rng.uniform(0, link.jitter_ms)) / 1000 + rng.expovariate(1 / WAKE_UP_S)

    def answer(number: int, sent_s: Seconds) -> None:
        stamped_s = sent_s + travel_s()
        prober.take(arrivals.echo(number, stamped_s), board.counted(stamped_s + travel_s()) + offset_s)

    for step in range(1, int(duration_s / _READ_EVERY_S)):
        now_s = step * _READ_EVERY_S
        local_s = board.counted(now_s) + offset_s
        if sync.ready and isinstance(message := prober.carry(frames, local_s), wire.ProbingFrames):
            answer(message.number, now_s)
        elif sync.ready:
            arrivals.note(now_s + travel_s())
        if local_s + _READ_EVERY_S / 2 >= prober.due_at:
            later_s = now_s + _READ_EVERY_S / 2
            answer(prober.probe(board.counted(later_s) + offset_s).number, later_s)
        position_s = int(samples.counted(now_s) * SAMPLE_RATE) / SAMPLE_RATE
        sync.samples.add(position_s, board.counted(now_s + rng.expovariate(1 / WAKE_UP_S)) + offset_s)
        if step % 8 == 0 and sync.ready:
            timeline, start_s = sync.timeline(0), now_s - BLOCK_S
            cut_s = round((timeline.offset_s + timeline.scale * start_s) * SAMPLE_RATE) / SAMPLE_RATE
            rows.append((now_s, (cut_s - samples.counted(start_s)) * 1000, sync.drift_ppm - samples.ppm_at(now_s)))
        if step % round(3600 / _READ_EVERY_S) == 0:
            sizes.append(_size(sync))
    time_s, boundary_ms, drift_ppm = np.array(rows).T
    return ClockErrors(time_s, boundary_ms, drift_ppm, np.array(sizes))
