"""Reading by sample number from audio that comes in chunks, in constant memory."""

import threading
from collections import deque
from collections.abc import Iterator

import numpy as np

_SILENCE_SAMPLES = 1 << 15
"""The longest piece of silence that is made at once."""


class ChunkBuffer:
    """Takes chunks of `(samples, channels)` only when they are needed, and keeps only those that may still be.

    Args:
        chunks: The audio from sample 0 on. Chunks may be of any length, or empty.
        channels: The width of each chunk.
        history: How many samples a reader may go back from the end of the piece that it got last.
        readers: How many read it, each at its own pace and perhaps in its own thread. The slowest decides what is kept.
    """

    def __init__(self, chunks: Iterator[np.ndarray], channels: int, history: int = 0, readers: int = 1) -> None:
        self._chunks, self._channels, self._history = chunks, channels, history
        self._kept: deque[np.ndarray] = deque()
        self._start = self._end = 0
        self._lock = threading.Lock()
        self.positions = [0] * readers
        """For each reader, the sample after the piece that it got last."""

    def piece(self, start: int, end: int | None = None, reader: int = 0) -> np.ndarray | None:
        """A view from sample `start` to the end of its chunk, or to `end` if that is sooner. None after the audio."""
        with self._lock:
            if start < self._start:
                raise IndexError(f"sample {start} is no longer kept")
            while self._end <= start:
                if (chunk := next(self._chunks, None)) is None:
                    return None
                self._kept.append(chunk)
                self._end += len(chunk)
                self._move(reader, start)
            offset = start - self._start
            for kept in self._kept:
                if offset < len(kept):
                    break
                offset -= len(kept)
            piece = kept[offset:][: None if end is None else end - start]
            self._move(reader, start + len(piece))
            return piece

    def read(self, start: int, end: int) -> Iterator[np.ndarray]:
        """Samples `start` to `end` in pieces, for a single reader. Before the audio and after it they are 0."""
        while start < end:
            if start < 0 or (piece := self.piece(start, end)) is None:
                length = (min(end, 0) if start < 0 else end) - start
                piece = np.zeros((min(length, _SILENCE_SAMPLES), self._channels), np.float32)
            yield piece
            start += len(piece)

    def _move(self, reader: int, position: int) -> None:
        self.positions[reader] = position
        oldest = min(self.positions) - self._history
        while self._kept and self._start + len(self._kept[0]) <= oldest:
            self._start += len(self._kept.popleft())
