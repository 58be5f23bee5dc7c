"""Brings a whole track to a loudness, with its peaks under a ceiling. The track waits on disk meanwhile."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import BinaryIO

import numpy as np

from ...common.audio_io.writable import scratch_file
from ...common.dsp.loudness import LIMITER_CELLS, SETTLING_CELLS, Meter, cell_samples, integrated_lufs, limiter_gains
from ...common.maps import Map
from ..parallel import THREADS

_STEP_CELLS = 50
"""Loudness is gated in steps of 0.1 s."""
_PIECE_CELLS = 1250
"""The meter takes pieces of 2.5 s."""
_BLOCK_CELLS = 10_000
"""The limiter takes blocks of 20 s."""
_MEASURED_TOGETHER = 4
"""Pieces in one call of the meter. Above 48 kHz they go singly, to save memory."""
_NEAR_ENOUGH_LU = 0.05
_MOST_PUSH_DB = 12.0
"""The limiter takes some loudness, and more gain makes up for it. Beyond this it would only crush the voices."""


def _read(file: BinaryIO, width: int, start: int, end: int) -> np.ndarray:
    """Rows `start` to `end` of a file of float32 `(rows, width)`. Those outside the file are 0."""
    rows = np.zeros((end - start, width), np.float32)
    file.seek(4 * width * max(start, 0))
    file.readinto(rows[max(-start, 0) :].data.cast("B"))  # type: ignore[attr-defined]
    return rows


class Master(ExitStack):
    """Loudness normalisation (ITU-R BS.1770) with a limiter: `take` the track, `settle` on a gain, read `blocks`."""

    def __init__(self, rate: int) -> None:
        super().__init__()
        self._rate, self._cell = rate, cell_samples(rate)
        self._samples, self._measured = (self.enter_context(scratch_file()) for _ in range(2))
        self._length, self._cells, self._gain_db, self._ceiling_db = 0, 0, 0.0, np.inf
        self.peak = 0.0
        """The true peak of what was taken."""

    def take(self, blocks: Iterable[np.ndarray], each: Map = map) -> None:
        for block in blocks:
            self._length += len(block)
            self._store(self._samples, block)
        self._cells = -(-self._length // self._cell)
        meter = Meter(self._rate, (_PIECE_CELLS + 2 * SETTLING_CELLS) * self._cell)
        starts, together = range(0, self._cells, _PIECE_CELLS), _MEASURED_TOGETHER if self._rate <= 48_000 else 1
        for first in range(0, len(starts), together * THREADS):
            batch = starts[first:][: together * THREADS]
            pieces = np.stack([self._audio(at - SETTLING_CELLS, at + _PIECE_CELLS + SETTLING_CELLS) for at in batch])
            for cells in each(meter.measure, np.split(pieces, range(together, len(pieces), together))):
                self._store(self._measured, cells[:, SETTLING_CELLS:-SETTLING_CELLS])
                self.peak = max(self.peak, float(cells[:, SETTLING_CELLS:-SETTLING_CELLS, 1].max()))

    @staticmethod
    def _store(file: BinaryIO, values: np.ndarray) -> None:
        file.write(np.ascontiguousarray(values, np.float32).data)

    def _audio(self, first_cell: int, end_cell: int) -> np.ndarray:
        return _read(self._samples, self._cell, first_cell, end_cell).ravel()

    def _gains(self, gain_db: float, ceiling_db: float) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Block by block: its first cell, its cells' powers, and the gains at their edges."""
        for start in range(0, self._cells, _BLOCK_CELLS):
            count = min(_BLOCK_CELLS, self._cells - start)
            powers, peaks = _read(self._measured, 2, start - LIMITER_CELLS, start + count + LIMITER_CELLS).T
            gains = limiter_gains(peaks, gain_db, ceiling_db)
            yield start, powers[LIMITER_CELLS:][:count], gains[LIMITER_CELLS:][: count + 1]

    def lufs(self, gain_db: float = 0.0, ceiling_db: float = np.inf) -> float | None:
        """The loudness after a gain and a limiter; None for silence."""
        steps = []
        for _, powers, gains in self._gains(gain_db, ceiling_db):
            limited = powers * gains[1:] * gains[:-1]
            steps.append(np.pad(limited, (0, -len(limited) % _STEP_CELLS)).reshape(-1, _STEP_CELLS).mean(axis=1))
        return integrated_lufs(np.concatenate(steps), _STEP_CELLS * self._cell / self._rate)

    def settle(self, wanted_lufs: float, ceiling_db: float) -> float | None:
        """Finds the gain for a loudness, with the limiter on. Gives the LUFS reached, or None for silence."""
        if (reached := self.lufs()) is None:
            return None
        self._gain_db, self._ceiling_db = wanted_lufs - reached, ceiling_db
        most_db = self._gain_db + _MOST_PUSH_DB
        while (reached := self.lufs(self._gain_db, self._ceiling_db)) is not None:
            if wanted_lufs - reached < _NEAR_ENOUGH_LU or self._gain_db >= most_db:
                break
            self._gain_db = min(self._gain_db + wanted_lufs - reached, most_db)
        return reached

    def blocks(self) -> Iterator[np.ndarray]:
        ramp = np.arange(self._cell, dtype=np.float32) / self._cell
        for start, _, gains in self._gains(self._gain_db, self._ceiling_db):
            edges = gains.astype(np.float32)[:, None]
            smooth = (edges[:-1] + np.diff(edges, axis=0) * ramp).ravel()
            yield (self._audio(start, start + len(gains) - 1) * smooth)[: self._length - start * self._cell]
