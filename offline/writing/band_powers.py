"""The power of recordings in each cell of a plan, and a sample of their spectrum there."""

import numpy as np

from ...common.dsp.stft import frame_spectra, hann, power
from ...mixing.tone import EDGES_HZ
from ..reading.recording import Recording
from ..reading.retiming import chunk_samples
from ..reading.windows import bounded

_FRAME_S = 0.02


def band_powers(recording: Recording, times_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`(channels, cells)` and `(channels, cells, bands)`, for cells that start at some rising times of the grid.

    They are 0 where it has no valid audio.
    """
    size, channels = 2 ** round(np.log2(_FRAME_S * recording.rate)), len(recording.names)
    members = np.digitize(np.fft.rfftfreq(size, 1 / recording.rate), EDGES_HZ)[:, None] == np.arange(1, len(EDGES_HZ))
    starts = np.rint(recording.time_map(times_s) * recording.rate).astype(int)
    lengths, window = np.diff(starts, append=2 * starts[-1] - starts[-2:][0]), hann(size)
    bands, totals = np.zeros((channels, len(starts), members.shape[1]), np.float32), np.zeros((channels, len(starts)))
    counts, position = np.zeros(len(starts)), 0
    for chunk in recording.chunks(chunk_samples(channels)):
        chunk = bounded(chunk).T
        rows = np.arange(*np.searchsorted(starts, [position, position + chunk.shape[1] - size]))
        rows = rows[lengths[rows] >= size]
        frames = chunk[:, starts[rows, None] - position + np.arange(size)]
        bands[:, rows] = power(frame_spectra(frames, window)) @ members.astype(np.float32)
        pieces = chunk[:, : chunk.shape[1] // size * size].reshape(channels, -1, size)
        cells = np.searchsorted(starts, position + size * np.arange(pieces.shape[1]), "right") - 1
        inside = (cells >= 0) & (position + size * np.arange(len(cells)) < (starts + lengths)[cells])
        energies = np.vecdot(pieces, pieces) - pieces.sum(axis=2) ** 2 / size
        np.add.at(totals.T, cells[inside], energies[:, inside].T)
        np.add.at(counts, cells[inside], size)
        position += chunk.shape[1]
    return totals / np.maximum(counts, 1), bands
