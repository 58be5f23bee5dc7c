"""A WAV stream on a pipe, as arecord and sox write it."""

import io
import os
import threading
from collections import deque

import numpy as np
import soundfile

from ...common.audio_io import riff
from ...common.audio_io.audiofile import check_rate
from ...common.clock import Clock
from ...common.errors import MicscoutError
from .base import BACKLOG_S, Chunk
from .channels import Channel, ChannelPicker
from .files import PacedSource

_FILE_IF_S = 6.0
"""A pipe that gives this much audio at once is a recording, not a microphone, and is played in real time."""
_DECIDE_AFTER_S = 0.3
_PIECE_S = 0.25


class _Exact(io.RawIOBase):
    """Reads whole counts from a descriptor, without a buffer whose lock would hold up the exit."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def read(self, size: int = -1) -> bytes:
        data = b""
        while len(data) < size and (more := os.read(self._descriptor, size - len(data))):
            data += more
        return data


class PipeSource:
    """The length in the header is ignored: a live writer cannot know it."""

    def __init__(self, descriptor: int, channel: Channel = None, clock: Clock | None = None) -> None:
        if os.isatty(descriptor):
            raise MicscoutError("--file - reads a pipe, as in: arecord -t wav | micscout node --file - ...")
        self._descriptor, self._channel, self._clock = descriptor, channel, clock or Clock()
        self._pieces: deque[tuple[bytes, float]] = deque()
        self._changed = threading.Condition()
        self._waiting = 0
        self._layout: riff.Layout | None = None
        self._finished = self._closed = self.ended = False
        self._picker: ChannelPicker | None = None
        self._paced: PacedSource | None = None
        self._first_at: float | None = None
        self._live = False
        self._position = 0
        threading.Thread(target=self._fill, daemon=True).start()

    @property
    def channels(self) -> int | None:
        return None if self._picker is None or self._layout is None else self._layout.channels

    def _fill(self) -> None:
        try:
            layout = riff.read_layout(_Exact(self._descriptor))  # type: ignore[arg-type]
            if layout is None or layout.subtype is None:
                return
            self._layout, rest = layout, b""
            per_second = layout.rate * layout.frame_bytes
            while not self._closed and (more := os.read(self._descriptor, int(per_second * _PIECE_S) + 1)):
                data, now = rest + more, self._clock.monotonic()
                whole = len(data) - len(data) % layout.frame_bytes
                rest = data[whole:]
                with self._changed:
                    self._first_at = now if self._first_at is None else self._first_at
                    self._pieces.append((data[:whole], now))
                    self._waiting += whole
                    self._changed.wait_for(lambda: self._waiting < per_second * _FILE_IF_S or self._closed)
        finally:
            self._finished = True

    def _take(self, limit: float) -> list[tuple[np.ndarray, float]]:
        """Up to `limit` samples that have arrived, with their times of arrival."""
        layout, taken = self._layout, []
        assert layout is not None
        with self._changed:
            while self._pieces and limit > 0:
                data, at = self._pieces.popleft()
                if len(data) > limit * layout.frame_bytes:
                    cut = int(limit) * layout.frame_bytes
                    self._pieces.appendleft((data[cut:], at))
                    data = data[:cut]
                self._waiting -= len(data)
                limit -= len(data) // layout.frame_bytes
                taken.append((data, at))
            self._changed.notify()
        return [(_decode(data, layout), at) for data, at in taken if data]

    def read(self) -> list[Chunk]:
        finished, layout = self._finished, self._layout
        if layout is None or self._first_at is None:
            if finished:
                raise MicscoutError(
                    "standard input holds no uncompressed WAV audio: use `arecord -t wav` or `sox ... -t wav -`"
                )
            return []
        if self._picker is None:
            check_rate(layout.rate, "standard input")
            self._picker = ChannelPicker(layout.channels, self._channel, "standard input")
        now = self._clock.monotonic()
        if not self._live and self._paced is None:
            if finished or self._waiting >= layout.rate * layout.frame_bytes * _FILE_IF_S > 0:
                self._paced = PacedSource(_PipeReader(self, layout), self._picker, self._clock, now)
            self._live = self._paced is None and now - self._first_at > _DECIDE_AFTER_S
            return []
        if self._paced is not None:
            chunks = self._paced.read()
            self.ended = finished and not self._pieces
            return chunks
        chunks = []
        for samples, at in self._take(np.inf):
            if now - at < BACKLOG_S:
                chunks.append(Chunk(self._picker(samples), layout.rate, self._position / layout.rate, at))
            self._position += len(samples)
        self.ended = finished
        return chunks

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify()


class _PipeReader:
    def __init__(self, source: PipeSource, layout: riff.Layout) -> None:
        self._source, self.rate, self.channels = source, layout.rate, layout.channels

    def read(self, samples: int) -> np.ndarray:
        pieces = [piece for piece, _ in self._source._take(samples)]
        return np.concatenate([np.zeros((0, self.channels), np.float32), *pieces])

    def close(self) -> None:
        """The pipe is its source's to close."""


def _decode(data: bytes, layout: riff.Layout) -> np.ndarray:
    arguments = (layout.rate, layout.channels, layout.subtype, layout.endian, "RAW")
    with soundfile.SoundFile(io.BytesIO(data), "r", *arguments) as file:
        if layout.padded_24:
            return riff.from_padded_24(file.read(dtype="int32", always_2d=True))
        return file.read(dtype="float32", always_2d=True)
