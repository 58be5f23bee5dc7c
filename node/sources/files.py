"""Plays recorded audio in real time."""

import logging
from pathlib import Path
from typing import Protocol

import numpy as np

from ...common.audio_io.audiofile import AudioFile
from ...common.clock import Clock
from ...common.errors import MicscoutError
from ...common.grid import Seconds
from .base import BACKLOG_S, Chunk
from .channels import Channel, ChannelPicker

log = logging.getLogger(__name__)


class Reader(Protocol):
    rate: int
    channels: int

    def read(self, samples: int) -> np.ndarray: ...

    def close(self) -> None: ...


class PacedSource:
    """Hands out recorded audio no sooner than a microphone would have heard it."""

    def __init__(self, reader: Reader, picker: ChannelPicker, clock: Clock, start: Seconds) -> None:
        self._reader, self._picker, self._clock, self._start = reader, picker, clock, start
        self._position = 0
        self.channels, self.ended = reader.channels, False

    def read(self) -> list[Chunk]:
        rate = self._reader.rate
        due = int((self._clock.monotonic() - self._start) * rate)
        self._skip(due - int(BACKLOG_S * rate) - self._position)
        if due <= self._position:
            return []
        samples = self._next(due - self._position)
        self.ended = len(samples) < due - self._position
        first, self._position = self._position, self._position + len(samples)
        if not len(samples):
            return []
        return [Chunk(self._picker(samples), rate, first / rate, self._start + self._position / rate)]

    def _next(self, samples: int) -> np.ndarray:
        return self._reader.read(samples)

    def _skip(self, samples: int) -> None:
        while samples > 0 and (count := len(self._next(min(samples, 1 << 16)))):
            samples, self._position = samples - count, self._position + count

    def close(self) -> None:
        self._reader.close()


class FileSource(PacedSource):
    def __init__(
        self,
        path: Path,
        channel: Channel = None,
        start_at: float | None = None,
        loop: bool = False,
        clock: Clock | None = None,
    ) -> None:
        """`start_at` is the Unix time of the first sample. If that is past, the file joins part-way."""
        clock = clock or Clock()
        self._file, self._loop = AudioFile(path), loop
        self._warned: set[str] = set()
        self._length = self._file.exact_samples
        if not len(self._file.read(1)):
            raise MicscoutError(f"{path} holds no samples")
        self._file.rewind()
        wait_s = 0.0 if start_at is None else start_at - clock.wall()
        if not loop and wait_s < 0 < self._file.samples < -wait_s * self._file.rate:
            raise MicscoutError(f"with --start-at {start_at}, {path} ended before now")
        picker = ChannelPicker(self._file.channels, channel, str(path))
        super().__init__(self._file, picker, clock, clock.monotonic() + wait_s)

    def _next(self, samples: int) -> np.ndarray:
        pieces = [self._file.read(samples)]
        for warning in self._file.warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                log.warning("%s", warning)
        while self._loop and (missing := samples - sum(map(len, pieces))):
            self._length = self._file.position  # a header may lack it, or only estimate it
            self._file.rewind()
            pieces.append(self._file.read(missing))
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def _skip(self, samples: int) -> None:
        if self._loop and not self._length and samples > 0:
            target = self._position + samples
            while not self._length and self._position < target:
                super()._skip(min(target - self._position, 1 << 16))
            samples = target - self._position
        rounds = max(samples, 0) // self._length * self._length if self._loop and self._length else 0
        self._position += rounds
        super()._skip(samples - rounds)
