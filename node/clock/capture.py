"""From timed chunks of samples to messages on the grid."""

import math
from collections.abc import Iterator

import numpy as np

from ...common.grid import HOP_S, Seconds, block_end_s
from ...common.nn.models import Model
from ...common.protocol import wire
from ...common.protocol.streams import Stream
from ..features.packer import Packer
from ..sources.base import Chunk
from .cutter import HISTORY_S, Cutter, Timeline
from .sync import Synchroniser

STALE_S = 0.5
"""Frames older than this would come too late, so they are not made."""
_AUDIO_HOPS = 16


class Capture:
    def __init__(self, sync: Synchroniser | None = None) -> None:
        self.sync = sync or Synchroniser()
        self.latency_s = 0.0
        self.overruns = 0
        self.cutter: Cutter | None = None
        self._rate = 0
        self._end_s = self._held_s = 0.0
        self._packer: Packer | None = None
        self._batch_blocks = 1
        self._next_block = 0
        self._audio_hops = range(0)
        self._audio_sent = 0

    def begin(self, stream: Stream, model: Model | None, batch_blocks: int) -> None:
        """Start afresh, with other features or on a new grid."""
        self._packer, self._batch_blocks = Packer(stream, model), batch_blocks
        self._next_block, self._audio_hops, self._audio_sent = 0, range(0), 0

    def push(self, chunks: list[Chunk]) -> None:
        pieces: list[np.ndarray] = []
        for chunk in chunks:
            if chunk.rate != self._rate or abs(chunk.position_s - self._end_s) * chunk.rate > 0.5:
                self._keep(pieces)
                self.overruns += self.cutter is not None
                self.cutter, self._rate = Cutter(chunk.rate, chunk.position_s), chunk.rate
                self.sync.samples.restart()
            pieces.append(chunk.samples)
            self._end_s = chunk.position_s + len(chunk.samples) / chunk.rate
            self.overruns += self.sync.samples.add(self._end_s, chunk.read_at)
        self._keep(pieces)

    def _keep(self, pieces: list[np.ndarray]) -> None:
        if pieces and self.cutter is not None:
            self.cutter.push(pieces[0] if len(pieces) == 1 else np.concatenate(pieces))
            self.cutter.forget_before(self.cutter.end_s - HISTORY_S)
            # The resampler holds a varying amount back. Waiting for the most saves waking up in vain.
            self._held_s = max(self._end_s - self.cutter.end_s, 0.999 * self._held_s)
        pieces.clear()

    def request_audio(self, first: int, end: int) -> None:
        self._audio_hops = range(first, end)

    def timeline(self) -> Timeline:
        return self.sync.timeline(self.latency_s)

    def next_due(self) -> Seconds:
        """When the audio of the next batch should be readable, by the node's clock."""
        if self._packer is None or self.cutter is None or not self.sync.ready:
            return math.inf
        last_block = (self._next_block // self._batch_blocks + 1) * self._batch_blocks - 1
        return self.sync.grid.to_local(block_end_s(last_block) + self.latency_s) + self._held_s

    def messages(self, now: Seconds) -> Iterator[wire.Frames | wire.AudioHops]:
        if self._packer is None or self.cutter is None or not self.sync.ready:
            return
        timeline = self.timeline()
        newest_s = (self.sync.samples.to_position(now) - timeline.offset_s) / timeline.scale
        oldest = max(int((newest_s - STALE_S) / HOP_S) - self._batch_blocks, 0)
        if not oldest <= self._next_block < (newest_s + HISTORY_S) / HOP_S:
            # Either this node was held up, or the grid went back because the access point's machine slept.
            self._next_block, self._audio_sent = oldest, min(self._audio_sent, oldest)
        stream = self._packer.stream
        if cut := self.cutter.cut(timeline, self._next_block, stream.stride, self._batch_blocks):
            self._next_block = cut.first_block + len(cut.blocks)
            yield self._packer(cut)
        if self._audio_sent < self._audio_hops.stop:
            yield from self._audio(self.cutter, timeline)

    def _audio(self, cutter: Cutter, timeline: Timeline) -> Iterator[wire.AudioHops]:
        first, hops = cutter.hops(timeline, max(self._audio_hops.start, self._audio_sent), self._audio_hops.stop)
        for start in range(0, len(hops), _AUDIO_HOPS):
            # Each message has a scale of its own, so a microphone at -60 dBFS keeps all 16 bits.
            samples = hops[start : start + _AUDIO_HOPS]
            peak = float(np.abs(samples).max()) or 1.0
            data, self._audio_sent = np.rint(samples / peak * 32767).astype("<i2"), first + start + len(samples)
            places = cutter.places(timeline, range(first + start, self._audio_sent))
            yield wire.AudioHops(first + start, peak, data.tobytes(), places.tobytes())
