"""Loudness and true peaks as ITU-R BS.1770-4 defines them, and a limiter. They work on cells of about 2 ms."""

import numpy as np
import soxr

from ..grid import Seconds

CELL_S = 0.002
SETTLING_CELLS = 50
"""The K-weighting needs this many cells of context: discard as many at each end of what `Meter.measure` gives."""
LIMITER_CELLS = 250
"""The context that `limiter_gains` needs at each end, for peaks up to 60 dB over the ceiling."""
_K_STAGES = (
    ([1.53512485958697, -2.69169618940638, 1.19839281085285], [1, -1.69065929318241, 0.73248077421585]),
    ([1, -2, 1], [1, -1.99004745483398, 0.99007225036621]),
)
"""The standard's shelf and high-pass, as numerator and denominator at 48 kHz."""
_OFFSET_DB, _ABSOLUTE_GATE_LUFS, _RELATIVE_GATE_DB = -0.691, -70, -10
_ATTACK_DB, _RELEASE_DB = 1000 * CELL_S, 150 * CELL_S
"""In dB a cell. The limiter ducks in a few milliseconds, and lets go within the syllable."""
_HOLD_CELLS = 7
"""Longer than a deep voice's period, so that the gain does not follow its waveform."""


def cell_samples(rate: int) -> int:
    return round(rate * CELL_S)


def _k_weighting(hz: np.ndarray) -> np.ndarray:
    z = np.exp(2j * np.pi * np.minimum(hz, 24_000) / 48_000)
    return np.abs(np.prod([np.polyval(b, z) / np.polyval(a, z) for b, a in _K_STAGES], axis=0))


class Meter:
    def __init__(self, rate: int, samples: int) -> None:
        """For pieces of up to `samples` samples at `rate` Hz."""
        self._rate, self._size = rate, 1 << (samples - 1).bit_length()
        self._weights = _k_weighting(np.fft.rfftfreq(self._size, 1 / rate)).astype(np.float32)

    def measure(self, pieces: np.ndarray) -> np.ndarray:
        """From `(pieces, samples)` to `(pieces, cells, 2)`: each cell's K-weighted power, and its true peak.

        It takes whole cells. NumPy transforms four pieces in little more time than one.
        """
        cell = cell_samples(self._rate)
        padded = np.pad(pieces, ((0, 0), (0, self._size - pieces.shape[1])))  # NumPy's own padding takes them singly
        spectra = np.fft.rfft(padded, norm="forward")
        spectra *= self._weights
        measured = np.empty((len(pieces), pieces.shape[1] // cell, 2), np.float32)
        for cells, samples, whole in zip(
            measured, pieces, np.fft.irfft(spectra, self._size, norm="forward"), strict=True
        ):
            weighted, fine = whole[: len(samples)].reshape(-1, cell), soxr.resample(samples, 1, 4, "HQ")
            cells[:, 0] = np.vecdot(weighted, weighted) / cell
            cells[:, 1] = np.maximum(
                *(np.abs(signal).reshape(len(cells), -1).max(axis=1) for signal in (fine, samples))
            )
        return measured


def integrated_lufs(powers: np.ndarray, step_s: Seconds) -> float | None:
    """The gated loudness in LUFS, from the K-weighted powers of steps of about 0.1 s. None for silence."""
    steps = min(round(0.4 / step_s), len(powers))
    blocks = np.convolve(powers, np.ones(steps) / steps, "valid")
    blocks = blocks[blocks > 10 ** ((_ABSOLUTE_GATE_LUFS - _OFFSET_DB) / 10)]
    if not len(blocks):
        return None
    return float(_OFFSET_DB + 10 * np.log10(blocks[blocks > blocks.mean() * 10 ** (_RELATIVE_GATE_DB / 10)].mean()))


def limiter_gains(peaks: np.ndarray, gain_db: float, ceiling_db: float) -> np.ndarray:
    """A look-ahead limiter's linear gain at the start of each cell. Interpolate linearly between them.

    Args:
        peaks: `(cells,)`, the true peaks, with full scale at 1.
        gain_db: The gain where nothing is limited.
        ceiling_db: No peak passes this, in dBFS.
    """
    over = np.maximum(20 * np.log10(peaks.astype(float) + 1e-20) + gain_db - ceiling_db, 0)
    for _ in range(_HOLD_CELLS):
        over[1:] = np.maximum(over[1:], over[:-1])
    for slope in (_RELEASE_DB, _ATTACK_DB):
        ramp = slope * np.arange(len(over))
        over = (np.maximum.accumulate(over + ramp) - ramp)[::-1]
    return 10 ** ((gain_db - over) / 20)
