"""Lines up the nodes' frames by their grid stamps, and waits only so long for a slow one."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common.grid import HOP_S, Seconds, block_end_s
from ...common.protocol.streams import Stream
from ...common.protocol.wire import Frames, MalformedError

USUAL_WAIT_S = 0.25
"""How long a straggler may hold up the others while most nodes are quick."""
LONGEST_WAIT_S = 1.0
"""The wait grows no further: by then a ranking is too old to follow a conversation."""
_WAIT_OVER_DELAY = 2.0
"""Frames that share a queue leave it evenly, so the last takes twice as long as the middle one."""
_WAIT_SHRINKS = 0.25
"""Seconds a second. Queues come in bursts, and a wait that is too long costs less than one that is too short."""
MAX_AHEAD_S = 1.5


class Batch(NamedTuple):
    names: tuple[str, ...]
    frames: np.ndarray
    """Rising grid stamps, `(frames,)`."""
    data: np.ndarray
    """Bytes as they were sent, `(frames, microphones, frame_bytes)`."""
    present: np.ndarray
    """`(frames, microphones)`."""


@dataclass
class Lane:
    """One node's place in the aligner. Its counts are of frames as sent."""

    latency_s: Seconds = 0.0
    """How long after the grid this node's audio reaches it; its frames cannot come sooner."""
    newest: int | None = None
    prompt: bool = False
    """Whether its last frame came by the deadline. Only such nodes are waited for."""
    delay_s: Seconds = 0.0
    """How long after it could have come its newest frame came."""
    received: int = 0
    lost: int = 0
    late: int = 0
    used_at: Seconds = -math.inf
    late_at: Seconds = -math.inf


class Aligner:
    """Frames are numbered in steps of the stream's stride. Time is an argument: grid seconds."""

    def __init__(self, stream: Stream, batch_blocks: int | None = None) -> None:
        self._stride, self._size = stream.stride, stream.frame_bytes
        self._batch = batch_blocks or stream.stride
        self.lanes: dict[str, Lane] = {}
        self._pending: dict[int, dict[str, bytes]] = {}
        self._next = 0
        self._awaited: set[str] = set()
        """The prompt nodes that have nothing beyond what was released."""
        self._latency_s = 0.0
        self.wait_s = USUAL_WAIT_S
        """How long a frame waits past the end of its batch. It grows when most nodes are late."""
        self._wait_set_at = 0.0

    def join(self, name: str, latency_s: Seconds = 0.0) -> None:
        """Add a node, or change the latency of one that is there."""
        self.lanes.setdefault(name, Lane()).latency_s = latency_s
        self._latency_s = max(self._latency_s, latency_s)

    def change_stream(self, stream: Stream) -> None:
        """To one of the same stride. Frames of the old one that have not been released are dropped."""
        self._size = stream.frame_bytes
        self._pending.clear()
        for name, lane in self.lanes.items():
            self.stop_waiting_for(name)
            lane.newest = None

    def stop_waiting_for(self, name: str) -> None:
        self.lanes[name].prompt = False
        self._awaited.discard(name)

    def leave(self, name: str) -> None:
        self.stop_waiting_for(name)
        del self.lanes[name]
        for step, frames in list(self._pending.items()):
            if frames.pop(name, None) and not frames:
                del self._pending[step]

    def _batch_end_s(self, step: int) -> Seconds:
        return block_end_s((step * self._stride // self._batch + 1) * self._batch - 1)

    def _deadline_s(self, step: int, latency_s: Seconds) -> Seconds:
        return self._batch_end_s(step) + latency_s + self.wait_s

    def _allow_for(self, delay_s: Seconds, now: Seconds) -> None:
        """Set the wait, given a delay that most nodes have. It grows at once, and shrinks slowly."""
        shrunk_s = self.wait_s - _WAIT_SHRINKS * (now - self._wait_set_at) if now > self._wait_set_at else self.wait_s
        self.wait_s = min(max(USUAL_WAIT_S, shrunk_s, _WAIT_OVER_DELAY * delay_s), LONGEST_WAIT_S)
        self._wait_set_at = now

    def _middle_delay_s(self, now: Seconds) -> Seconds:
        """The delay that over half of the sending nodes have, or exceed."""
        since = now - LONGEST_WAIT_S
        delays = sorted(lane.delay_s for lane in self.lanes.values() if lane.used_at > since or lane.late_at > since)
        return delays[(len(delays) - 1) // 2] if delays else 0.0

    def next_due_s(self, now: Seconds) -> Seconds:
        """When `release` may next have something, if no more frames come."""
        if not self._pending:
            return math.inf
        step = min(self._pending)
        if self._awaited:
            return self._deadline_s(step, self._latency_s)
        return max(block_end_s((step + 1) * self._stride - 1), now + HOP_S / 8)

    def add(self, name: str, message: Frames, now: Seconds) -> None:
        """Take frames in any order. Raises `MalformedError`, and changes nothing, if they cannot be right."""
        count, spare = divmod(len(message.data), self._size)
        if spare or not count or (message.frame + 1) % self._stride:
            raise MalformedError("the frames do not fit the stream")
        if block_end_s(message.frame + (count - 1) * self._stride) > now + MAX_AHEAD_S:
            raise MalformedError("the frames lie in the future")
        lane, first = self.lanes[name], message.frame // self._stride
        last = first + count - 1
        newest = first - 1 if lane.newest is None else lane.newest
        lane.lost += max(first - newest - 1, 0)
        lane.received += count
        delay_s = now - self._batch_end_s(last) - max(lane.latency_s, 0)
        if last >= self._next and last not in self._pending:
            self._allow_for(delay_s, now)  # it is the first to come, so all the others are later still
        for i, step in enumerate(range(first, last + 1)):
            if step < self._next:
                lane.late += lane.newest is not None  # nobody waited for its very first frames
                lane.late_at = now
            elif name not in (frames := self._pending.setdefault(step, {})):
                frames[name] = message.data[i * self._size : (i + 1) * self._size]
                lane.used_at = now
                if step <= newest and lane.lost:
                    lane.lost -= 1
        if last > newest:
            lane.newest, lane.delay_s, lane.prompt = last, delay_s, delay_s <= self.wait_s
            if lane.prompt and last < self._next:
                self._awaited.add(name)
            else:
                self._awaited.discard(name)

    def release(self, now: Seconds) -> Batch | None:
        """The frames that every prompt node has sent, and those whose deadline has passed."""
        if not self._pending or (self._awaited and now < self.next_due_s(now)):
            return None
        self._allow_for(self._middle_delay_s(now), now)
        lanes = self.lanes.values()
        steps = []
        for step in sorted(self._pending):
            behind = [lane for lane in lanes if lane.prompt and lane.newest is not None and lane.newest < step]
            if behind and now < self._deadline_s(step, max(0, *(lane.latency_s for lane in behind))):
                break
            if block_end_s((step + 1) * self._stride - 1) > now:
                break  # one node with a clock that runs ahead must not take the grid away from the others
            for lane in behind:
                lane.prompt = False
            steps.append(step)
        if not steps:
            return None
        self._next = steps[-1] + 1
        self._awaited = {name for name, lane in self.lanes.items() if lane.prompt and (lane.newest or 0) < self._next}
        self._latency_s = max([0.0, *(lane.latency_s for lane in lanes if lane.prompt)])
        return self._batch_of(steps)

    def _batch_of(self, steps: list[int]) -> Batch:
        names = tuple(self.lanes)
        cells = [frames.get(name) for frames in map(self._pending.pop, steps) for name in names]
        blank = bytes(self._size)
        data = np.frombuffer(b"".join([cell or blank for cell in cells]), np.uint8)
        present = np.array([cell is not None for cell in cells], bool).reshape(len(steps), len(names))
        stamps = (np.array(steps) + 1) * self._stride - 1
        return Batch(names, stamps, data.reshape(len(steps), len(names), self._size), present)
