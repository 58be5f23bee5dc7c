"""A recording boiled down to when sounds begin, kept in a temporary file so that memory stays flat."""

import itertools
import tempfile
from collections.abc import Callable

import numpy as np
import soxr

from ...common.grid import Seconds
from ...node.features.health import sanitised
from ..recording import Recording

RATE = 125
"""Rows a second."""
BANDS = 4
_SAMPLE_RATE, _SIZE, _HOP = 8000, 128, 64
_WINDOW = (np.hanning(_SIZE + 1)[:-1] * _SIZE).astype(np.float32)
_EDGES = (3, 8, 16, 32, 58)  # 190 Hz to 3.6 kHz, which every microphone hears
_MEMBERS = np.array([[a <= k < b for a, b in itertools.pairwise(_EDGES)] for k in range(65)], np.float32)
_MEMORY = np.array([0.1, 0.15, 0.2, 0.25, 0.3], np.float32)
_FLUTTER = 0.2
"""Rises smaller than this are mostly noise, and would drown a single clap."""
_ROW_BYTES = BANDS * 4


class Onsets:
    """In four bands, how far the level rises over that of the 40 ms before. Speech and claps both show."""

    def __init__(self, recording: Recording, advance: Callable[[Seconds], None]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - closed by `close`
        self.rows = 0
        resampler = soxr.ResampleStream(recording.rate, _SAMPLE_RATE, 1, dtype="float32", quality="LQ")
        audio, recent = np.zeros(0, np.float32), np.zeros((0, BANDS), np.float32)
        for chunk in recording.chunks(round(8 * recording.rate)):
            advance(len(chunk) / recording.rate)
            mono = chunk[:, 0] if chunk.shape[1] == 1 else chunk[:, _liveliest(chunk)]
            mono = np.ascontiguousarray(mono) if np.abs(mono).max() < 1e6 else sanitised(mono)
            audio = np.concatenate([audio, resampler.resample_chunk(mono)])
            if len(audio) < _SIZE:
                continue
            blocks = np.lib.stride_tricks.sliding_window_view(audio, _SIZE)[::_HOP]
            audio = audio[len(blocks) * _HOP :]
            bands = np.abs(np.fft.rfft(blocks * _WINDOW, norm="forward")) ** 2 @ _MEMBERS
            bands = np.concatenate([recent if len(recent) else bands[:1].repeat(len(_MEMORY), axis=0), bands])
            recent = bands[-len(_MEMORY) :]
            before = sum(weight * bands[i : i - len(_MEMORY)] for i, weight in enumerate(_MEMORY))
            # The band's usual level is added to both sides, which hides the flutter of the noise floor.
            floor = np.sort(bands[::8], axis=0)[len(bands) // 20] + 1e-6 * bands.mean(axis=0) + np.float32(1e-30)
            rises = (np.log((bands[len(_MEMORY) :] + floor) / (before + floor)) - _FLUTTER).clip(0, 5)
            self._file.write(rises.astype(np.float32).tobytes())
            self.rows += len(rises)

    def read(self, start: int, end: int) -> np.ndarray:
        """`(end - start, BANDS)` around a mean of 0, and 0 beyond the recording."""
        rows = np.zeros((end - start, BANDS), np.float32)
        first, last = max(start, 0), min(end, self.rows)
        if last > first:
            self._file.seek(first * _ROW_BYTES)
            found = np.frombuffer(self._file.read((last - first) * _ROW_BYTES), np.float32).reshape(-1, BANDS)
            rows[first - start : last - start] = found - found.mean(axis=0)
        return rows

    def close(self) -> None:
        self._file.close()


def _liveliest(chunk: np.ndarray) -> int:
    """The channel whose level varies most: neither a dead one nor a steady hum."""
    usable = np.nan_to_num(chunk[: len(chunk) // 256 * 256], posinf=0, neginf=0).clip(-1e6, 1e6)
    if not len(usable):
        return 0
    power = usable.T.reshape(chunk.shape[1], -1, 256)[:, ::4].var(axis=2)
    return int(np.log(power + 0.01 * power.mean(axis=1, keepdims=True) + 1e-30).std(axis=1).argmax())
