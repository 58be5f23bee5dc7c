"""A recording boiled down to how its sounds begin, kept in a temporary file so that memory stays flat."""

import itertools
import os
from collections.abc import Callable
from typing import IO, Protocol

import numpy as np
import soxr

from ...common.grid import Seconds
from ...node.features.health import sanitised
from ..recording import Recording

RATE = 8000
"""Samples a second. Every microphone and codec keeps what lies under 4 kHz."""
ROW = 128
"""Samples a row: 16 ms."""
BANDS = 16
EDGE = 8192
"""How many of a recording's first and last samples are kept as they are."""

_CHUNK_S = 8
_WINDOW = np.sin(np.pi * np.arange(2 * ROW) / (2 * ROW)).astype(np.float32)
_EDGES = np.rint(np.geomspace(4 + 12, 120 + 12, BANDS + 1) - 12)  # bins from 125 Hz to 3.75 kHz, spaced much as mels
_MEMBERS = np.array([[a <= k < b for a, b in itertools.pairwise(_EDGES)] for k in range(ROW + 1)], np.float32)
_HEARD = _MEMBERS.sum(axis=1)
_TO_BANDS = _MEMBERS / _MEMBERS.sum(axis=0) @ (np.eye(BANDS, dtype=np.float32) - 0.6 / BANDS)
"""Most of what the bands have in common is taken out: which band rises is what tells one beat from the next."""
_RISE, _OVER_FLOOR = 4.0, 8.0
"""A bin counts half at this many times the sum of its two rows before, or at this many times the noise floor."""
_TREND_ROWS = 12
"""Changes slower than 0.2 s are taken out, since any two people's turns and pauses resemble each other."""
_WAVE_SCALE = 40
"""A rise in all bins at once has about this RMS, so that a byte holds it and still resolves the noise."""
_WAVE, _PLAIN, _ONSETS, _LEVEL = slice(0, ROW), slice(ROW, 2 * ROW + 1), slice(-BANDS - 1, -1), slice(-1, None)
_COLUMNS = 2 * ROW + BANDS + 2
"""Bytes a row: 62 MB an hour. The plain samples of a row share an exponent."""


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
        """It is put at the end of `file`, which many sketches share, so that their number is not limited."""
        self._file, self._position = file, file.seek(0, os.SEEK_END)
        self.first_row = self.end_row = 0
        self.liveliness = 0.0
        """The energy of all its onsets: more for a longer recording, and for a clearer one."""
        self.head = self.tail = np.zeros(0, np.float32)
        self._power: np.ndarray | None = None
        self._bands: np.ndarray | None = None
        self._overlap: np.ndarray = np.zeros(ROW, np.float32)
        self.duration_s = self._fill(recording, advance)

    def _fill(self, recording: Recording, advance: Callable[[Seconds], None]) -> Seconds:
        resampler = soxr.ResampleStream(recording.rate, RATE, 1, dtype="float32", quality="LQ")
        audio, samples, channel = np.zeros(0, np.float32), 0, 0
        for chunk in recording.chunks(round(_CHUNK_S * recording.rate)):
            advance(len(chunk) / recording.rate)
            channel = _liveliest(chunk, channel) if chunk.shape[1] > 1 else 0
            mono = np.ascontiguousarray(chunk[:, channel])
            mono = mono if np.abs(mono).max() < 1e6 else sanitised(mono)
            self.head = self.head if samples else mono[:EDGE].copy()
            self.tail, samples = np.concatenate([self.tail, mono[-EDGE:]])[-EDGE:], samples + len(mono)
            audio = np.concatenate([audio, resampler.resample_chunk(mono)])
            if len(audio) >= 32 * ROW:
                audio = self._add(audio)
        audio = np.concatenate([audio, resampler.resample_chunk(np.zeros(0, np.float32), last=True)])
        if len(audio) >= 32 * ROW:
            self._add(audio)
        self._file.flush()
        return samples / recording.rate

    def _add(self, audio: np.ndarray) -> np.ndarray:
        """Write the whole rows that `audio` holds, and return the rest."""
        blocks = np.lib.stride_tricks.sliding_window_view(audio, 2 * ROW)[::ROW]
        scale = np.float32(1 / max(float(np.abs(audio).max()), 1e-30))  # squares of any level then fit a float
        spectra = np.fft.rfft(blocks * (_WINDOW * scale), norm="ortho")
        size = np.abs(spectra)
        power = size * size
        level = power @ _HEARD
        past = power[1:3] if self._power is None else (self._power * float(scale) ** 2).clip(0, 1e9)
        self._power = power[-2:].astype(float) / float(scale) ** 2
        history = np.concatenate([past, power[:-1]], dtype=np.float32)
        quiet = power[np.argsort(level)[: len(level) // 4]]
        floor = _OVER_FLOOR * quiet.mean(axis=0) + np.float32(1e-6 * level.mean() + 1e-20)
        gain = size / (power + _RISE * (history[1:] + history[:-1]) + floor)

        pieces = np.fft.irfft(spectra * (gain * _HEARD), norm="ortho") * (_WINDOW * _WAVE_SCALE)
        wave = pieces[:, :ROW] + np.concatenate([self._overlap[None], pieces[:-1, ROW:]])
        self._overlap = pieces[-1, ROW:]

        bands = (gain * size) @ _TO_BANDS
        before = np.tile(bands[:_TREND_ROWS].mean(axis=0), (_TREND_ROWS, 1)) if self._bands is None else self._bands
        self._bands = bands[-_TREND_ROWS:]
        sums = np.cumsum(np.concatenate([np.zeros((1, BANDS), np.float32), before, bands[:-1]]), axis=0)
        onsets = bands - (sums[_TREND_ROWS:] - sums[:-_TREND_ROWS]) / _TREND_ROWS
        self.liveliness += float((onsets**2).sum())

        level_db = 10 * np.log10(level.astype(float) / float(scale) ** 2 + 1e-20)
        plain = np.diff(audio[: wave.size + 1]).reshape(-1, ROW)
        exponents = np.frexp(np.abs(plain).max(axis=1, keepdims=True))[1].clip(-100)
        plain *= np.ldexp(np.float32(127), -exponents)
        rows = np.concatenate([wave, plain, exponents, 127 * onsets, level_db[:, None] + 64], axis=1, dtype=np.float32)
        self._file.write(np.rint(rows.clip(-127, 127, out=rows), out=rows).astype(np.int8).tobytes())
        self.end_row += len(rows)
        return audio[len(rows) * ROW :]

    def _read(self, start: int, end: int, columns: slice) -> np.ndarray:
        rows = np.zeros((end - start, len(range(_COLUMNS)[columns])), np.float32)
        first, last = max(start, 0), min(end, self.end_row)
        if last > first:
            self._file.seek(self._position + first * _COLUMNS)
            found = np.frombuffer(self._file.read((last - first) * _COLUMNS), np.int8).reshape(-1, _COLUMNS)
            rows[first - start : last - start] = found[:, columns]
        return rows

    def wave(self, start: int, end: int, plain: bool = False) -> np.ndarray:
        rows = self._read(start // ROW, -(-end // ROW), _PLAIN if plain else _WAVE)
        return (rows[:, :-1] * 2 ** rows[:, -1:] if plain else rows).ravel()[start % ROW :][: end - start]

    def onsets(self, start: int, end: int) -> np.ndarray:
        return self._read(start, end, _ONSETS)

    def levels_db(self, start: int, end: int) -> np.ndarray:
        """`(rows,)`, against an arbitrary level. Digital silence is -127."""
        parts = [self._read(first, min(first + 4096, end), _LEVEL)[:, 0] for first in range(start, end, 4096)]
        return np.concatenate(parts)


def _liveliest(chunk: np.ndarray, current: int) -> int:
    """The channel whose level varies most: neither a dead one nor a steady hum. It changes only for a clear gain."""
    usable = np.nan_to_num(chunk[: len(chunk) // 256 * 256], posinf=0, neginf=0).clip(-1e6, 1e6)
    if not len(usable):
        return current
    power = usable.T.reshape(chunk.shape[1], -1, 256)[:, ::4].var(axis=2)
    spread = np.log(power + 0.01 * power.mean(axis=1, keepdims=True) + 1e-30).std(axis=1)
    return int(spread.argmax()) if spread.max() > 1.5 * spread[current] else current
