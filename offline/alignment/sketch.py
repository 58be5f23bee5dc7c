"""Each recording's onsets and onset-weighted wave, kept in a temporary file so that memory stays flat."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from typing import BinaryIO, NamedTuple

import numpy as np
import soxr

from ...common.grid import Seconds
from ...node.features.health import sanitised
from ..parallel import THREADS, side_by_side, suit_processes
from ..reading.recording import Recording
from .onset_weighting import BANDS, PAGE, RATE, ROW, OnsetWeighting, Page

_EDGE = 8192
"""So many of a recording's first and last samples are kept as they are, to find the join of a split take."""
_FEWEST_ROWS = 32
"""A last page of fewer rows has no noise floor, and is left out."""
_PAGES_AT_ONCE = 8
"""A worker hands over a minute at a time."""


class _Ending(NamedTuple):
    """What is known once a recording has been read."""

    duration_s: Seconds
    head: np.ndarray
    tail: np.ndarray
    warnings: list[str]


class Sketch:
    """The pages of one recording: 33 MB an hour. Outside the recording, all its signals are 0."""

    def __init__(self, recording: Recording, file: BinaryIO) -> None:
        """Any number of sketches can share the file."""
        self.recording, self._file = recording, file
        self._positions: list[int] = []
        self.end_row = 0
        self.head = self.tail = np.zeros(0, np.float32)
        self.liveliness = 0.0
        """The energy of all its onsets: more for a longer recording, and for a clearer one."""

    def add(self, page: Page) -> None:
        self._positions.append(self._file.seek(0, 2))
        self._file.write(b"".join(table.tobytes().ljust(PAGE * table.shape[1], b"\0") for table in page))
        self.end_row += len(page.wave)
        self.liveliness += float(np.square(page.onsets, dtype=np.float32).sum())

    def _read(self, table_at: int, columns: int, start: int, end: int) -> np.ndarray:
        """Rows of the table that comes after `table_at` columns of each page."""
        rows, first = np.zeros((end - start, columns), np.float32), max(start, 0)
        while first < (last := min(end, self.end_row, (first // PAGE + 1) * PAGE)):
            self._file.seek(self._positions[first // PAGE] + table_at * PAGE + first % PAGE * columns)
            data = self._file.read((last - first) * columns)
            rows[first - start : last - start], first = np.frombuffer(data, np.int8).reshape(-1, columns), last
        return rows

    def onsets(self, start_row: int, end_row: int) -> np.ndarray:
        return self._read(0, BANDS, start_row, end_row)

    def levels_db(self, start_row: int, end_row: int) -> np.ndarray:
        return self._read(BANDS, 1, start_row, end_row)[:, 0]

    def wave(self, start: int, end: int) -> np.ndarray:
        return self._read(BANDS + 1, ROW, start // ROW, end // ROW + 1).ravel()[start % ROW :][: end - start]


def _liveliest(chunk: np.ndarray, current: int) -> int:
    """The channel whose level varies most: neither a dead one nor a steady hum. It changes only for a clear gain."""
    usable = np.nan_to_num(chunk[: len(chunk) // 256 * 256], posinf=0, neginf=0).clip(-1e6, 1e6)
    if not len(usable):
        return current
    power = usable.T.reshape(chunk.shape[1], -1, 256)[:, ::4].var(axis=2)
    spread = np.log(power + 0.01 * power.mean(axis=1, keepdims=True) + 1e-30).std(axis=1)
    return int(spread.argmax()) if spread.max() > 1.5 * spread[current] else current


def _pages(recording: Recording) -> Iterator[Page | _Ending]:
    resampler, weighting = soxr.ResampleStream(recording.rate, RATE, 1, "float32", "LQ"), OnsetWeighting()
    audio = head = tail = np.zeros(0, np.float32)
    samples = channel = 0
    for chunk in recording.chunks(round(PAGE * ROW / RATE * recording.rate)):
        channel = _liveliest(chunk, channel) if chunk.shape[1] > 1 else 0
        mono = np.ascontiguousarray(chunk[:, channel])
        mono = mono if max(mono.max(), -mono.min()) < 1e6 else sanitised(mono)
        head, tail = head if samples else mono[:_EDGE].copy(), np.concatenate([tail, mono[-_EDGE:]])[-_EDGE:]
        audio, samples = np.concatenate([audio, resampler.resample_chunk(mono)]), samples + len(mono)
        while len(audio) >= (PAGE + 1) * ROW:
            yield weighting(audio[: (PAGE + 1) * ROW])
            audio = audio[PAGE * ROW :]
    audio = np.concatenate([audio, resampler.resample_chunk(np.zeros(0, np.float32), last=True)])
    if (rows := min(len(audio) // ROW, PAGE + 1)) >= _FEWEST_ROWS:
        yield weighting(audio[: rows * ROW])
    yield _Ending(samples / recording.rate, head, tail, recording.warnings)


def _batches(recordings: dict[int, Recording]) -> Iterator[tuple[int, list[Page | _Ending]]]:
    for number, recording in recordings.items():
        pages = _pages(recording)
        while batch := list(islice(pages, _PAGES_AT_ONCE)):
            yield number, batch


def sketch_of(signal: np.ndarray, file: BinaryIO) -> Sketch:
    """Of `(samples,)` at `RATE`."""
    sketch = Sketch(Recording.from_array(signal[:, None], RATE, [""]), file)
    for item in _pages(sketch.recording):
        if isinstance(item, Page):
            sketch.add(item)
    return sketch


def sketches_of(recordings: Sequence[Recording], file: BinaryIO, advance: Callable[[Seconds], None]) -> list[Sketch]:
    """Reads each recording once, and sets its `duration_s`. `advance` is told each further stretch that is read."""
    sketches, longest_first = (
        [Sketch(r, file) for r in recordings],
        sorted(enumerate(recordings), key=lambda r: -r[1].duration_s),
    )
    producers = [partial(_batches, dict(longest_first[i::THREADS])) for i in range(min(THREADS, len(recordings)))]
    with closing(side_by_side(producers, len(producers) > 1 and suit_processes(recordings))) as rounds:
        for number, item in ((number, item) for batches in rounds for number, batch in batches for item in batch):
            sketch = sketches[number]
            if isinstance(item, Page):
                sketch.add(item)
                advance(len(item.wave) * ROW / RATE)
            else:
                sketch.recording.duration_s, sketch.head, sketch.tail, warnings = item
                sketch.recording.add_warnings(warnings)
    return sketches
