"""A recording boiled down to how its sounds begin, kept in a temporary file so that memory stays flat."""

import os
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple, Protocol

import numpy as np
import soxr

from ...common.grid import Seconds
from ...node.features.health import sanitised
from ..reading.recording import Recording
from .rises import BANDS, FULL_SCALE, PAGE, RATE, ROW, Rises

EDGE = 8192
"""How many of a recording's first and last samples are kept as they are."""

_CHUNK_S = 8
_FEWEST = 32
"""A last page of fewer rows has no noise floor, and is left out."""
_PAGE_BYTES = PAGE * (BANDS + 1 + 3 * ROW)
"""90 MB an hour."""


class _Table(NamedTuple):
    """A part of each page. Its rows lie together, so that the onsets of an hour are read without the rest."""

    position: int
    columns: int
    dtype: np.dtype

    @property
    def row_bytes(self) -> int:
        return self.columns * self.dtype.itemsize


_ONSETS = _Table(0, BANDS, np.dtype(np.int8))
_LEVELS = _Table(PAGE * BANDS, 1, np.dtype(np.int8))
_WAVE = _Table(PAGE * (BANDS + 1), ROW, np.dtype(np.int8))
_PLAIN = _Table(PAGE * (BANDS + 1 + ROW), ROW, np.dtype(np.int16))


class Sound(Protocol):
    """What a recording is matched against. Both signals are 0 where nothing was recorded."""

    first_row: int
    end_row: int

    def wave(self, start: int, end: int, plain: bool = False) -> np.ndarray:
        """Samples at `RATE`. The `plain` ones are only differenced, which flattens the spectrum of speech."""

    def onsets(self, start: int, end: int) -> np.ndarray:
        """`(rows, BANDS)`, around a mean of 0."""


class Sketch:
    """Each bin of the spectrum keeps its phase, and gets a size from 0 to 1 for how sharply it rises.

    Correlating two `wave`s is therefore GCC-PHAT (Knapp and Carter 1976), weighted to the moments at which the direct
    sound has arrived and its reverberation has not. `onsets` has the same sizes in a few bands, for a coarse search.
    """

    def __init__(self, recording: Recording, file: IO[bytes], advance: Callable[[Seconds], None]) -> None:
        """It is put at the end of `file`, which many sketches share, so that their number is not limited.

        It must be a real file, and stay open. A pickled sketch can be read in any process with the same descriptor.
        """
        self._descriptor, self._position = file.fileno(), file.seek(0, os.SEEK_END)
        self.first_row = self.end_row = 0
        self.head = self.tail = np.zeros(0, np.float32)
        self._peaks: list[float] = []
        """The largest sample of each page."""
        self.duration_s = 0.0
        rises, audio, held = Rises(), np.empty((PAGE + 1, ROW), np.float32), 0
        for chunk in self._resampled(recording, advance):
            while len(chunk):
                taken, chunk = chunk[: audio.size - held], chunk[audio.size - held :]
                audio.ravel()[held : held + len(taken)], held = taken, held + len(taken)
                if held == audio.size:
                    self._add(file, rises, audio)
                    audio[0], held = audio[-1], ROW
        if held >= _FEWEST * ROW:
            self._add(file, rises, audio[: held // ROW])
        file.flush()
        self.liveliness = rises.liveliness
        """The energy of all its onsets: more for a longer recording, and for a clearer one."""

    def _resampled(self, recording: Recording, advance: Callable[[Seconds], None]) -> Iterator[np.ndarray]:
        resampler = soxr.ResampleStream(recording.rate, RATE, 1, dtype="float32", quality="LQ")
        samples = channel = 0
        for chunk in recording.chunks(round(_CHUNK_S * recording.rate)):
            advance(len(chunk) / recording.rate)
            channel = _liveliest(chunk, channel) if chunk.shape[1] > 1 else 0
            mono = np.ascontiguousarray(chunk[:, channel])
            mono = mono if _peak(mono) < 1e6 else sanitised(mono)
            self.head = self.head if samples else mono[:EDGE].copy()
            self.tail, samples = np.concatenate([self.tail, mono[-EDGE:]])[-EDGE:], samples + len(mono)
            yield resampler.resample_chunk(mono)
        yield resampler.resample_chunk(np.zeros(0, np.float32), last=True)
        self.duration_s = samples / recording.rate

    def _place(self, table: _Table, row: int) -> int:
        return self._position + row // PAGE * _PAGE_BYTES + table.position + row % PAGE * table.row_bytes

    def _add(self, file: IO[bytes], rises: Rises, audio: np.ndarray) -> None:
        self._peaks.append(max(_peak(audio), 1e-30))
        for table, values in zip((_ONSETS, _LEVELS, _WAVE, _PLAIN), rises.make(audio, self._peaks[-1]), strict=True):
            file.write(values.data)
            file.write(bytes((PAGE - len(values)) * table.row_bytes))
        self.end_row += len(audio) - 1

    def _read(self, table: _Table, start: int, end: int) -> np.ndarray:
        rows = np.zeros((end - start, table.columns), np.float32)
        first = max(start, 0)
        while first < (last := min(end, self.end_row, (first // PAGE + 1) * PAGE)):
            found = _read_at(self._descriptor, (last - first) * table.row_bytes, self._place(table, first))
            rows[first - start : last - start] = np.ndarray((last - first, table.columns), table.dtype, found)
            if table is _PLAIN:
                rows[first - start : last - start] *= self._peaks[first // PAGE] / FULL_SCALE
            first = last
        return rows

    def wave(self, start: int, end: int, plain: bool = False) -> np.ndarray:
        rows = self._read(_PLAIN if plain else _WAVE, start // ROW, end // ROW + 1)
        samples = rows.ravel()[start % ROW :][: end - start + plain]
        return np.diff(samples) if plain else samples

    def onsets(self, start: int, end: int) -> np.ndarray:
        return self._read(_ONSETS, start, end)

    def levels_db(self, start: int, end: int) -> np.ndarray:
        """`(rows,)`, against an arbitrary level. Digital silence is -127."""
        return self._read(_LEVELS, start, end)[:, 0]


def _seek_and_read(descriptor: int, size: int, position: int) -> bytes:
    os.lseek(descriptor, position, os.SEEK_SET)
    return os.read(descriptor, size)


_read_at = getattr(os, "pread", _seek_and_read)
"""Processes that share a file share its position too. Windows has no `pread`, but there no workers read sketches."""


def _peak(samples: np.ndarray) -> float:
    """NaN if any of them is."""
    return float(max(samples.max(), -samples.min()))


def _liveliest(chunk: np.ndarray, current: int) -> int:
    """The channel whose level varies most: neither a dead one nor a steady hum. It changes only for a clear gain."""
    usable = np.nan_to_num(chunk[: len(chunk) // 256 * 256], posinf=0, neginf=0).clip(-1e6, 1e6)
    if not len(usable):
        return current
    power = usable.T.reshape(chunk.shape[1], -1, 256)[:, ::4].var(axis=2)
    spread = np.log(power + 0.01 * power.mean(axis=1, keepdims=True) + 1e-30).std(axis=1)
    return int(spread.argmax()) if spread.max() > 1.5 * spread[current] else current
