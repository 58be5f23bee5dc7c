"""Looks for the mains: lines at multiples of 50 or 60 Hz whose phase turns steadily, as no voice does."""

import numpy as np

from ...common.dsp.running import RunningMeans
from ...common.grid import BLOCK, FREQUENCIES_HZ, HOP_S, SAMPLE_RATE, WINDOW
from .scout_inputs import STRIDE

_HARMONICS = 12
_LINES_HZ = np.outer([50, 60], np.arange(1, _HARMONICS + 1)).ravel()
HUM_BINS = 64
"""The lines are read from so many of a spectrum's lowest bins, which reach 17 past the highest line."""


def _interpolation() -> np.ndarray:
    """From those bins to the lines, both as pairs of floats. A line's squared magnitude is its energy in a block."""
    bins, lines = (
        (np.exp(-2j * np.pi * np.outer(np.arange(BLOCK), hz) / SAMPLE_RATE) * WINDOW[:, None]).view(float)
        for hz in (FREQUENCIES_HZ[:HUM_BINS], _LINES_HZ)
    )
    weights = np.linalg.solve(bins.T @ bins + 1e-6 * np.eye(2 * HUM_BINS), bins.T @ lines)
    return (weights * np.sqrt(2 * BLOCK) / WINDOW.sum()).astype(np.float32)


_TO_LINES = _interpolation()
# Blocks 2 and 3 apart share no samples. A tone that is off by d Hz turns by d times the distance, and the two
# distances agree again only 31 Hz off, where the window lets nothing through.
_UNDO = np.exp(-2j * np.pi * HOP_S * np.array([2, 3])[:, None] * _LINES_HZ).astype(np.complex64)
_MEMORY_STEPS = 7
_STEADY = 0.55
"""The mean cosine of the error in phase. Speech that covers a line half of the time leaves about this."""
_AUDIBLE = 0.015
"""Of the energy of the loud passages. Nearly every real microphone has some hum, far below that."""
_LOUD_FALL = 0.997
"""A tenth of a dB a second, so that faint hum does not come to count in a pause."""


class HumFinder:
    """From the spectra of `steps * 4` blocks to whether each step has such lines, strong enough to matter."""

    def __init__(self) -> None:
        self._steps = 0
        self._means = RunningMeans(_MEMORY_STEPS, start=np.zeros(3 * len(_LINES_HZ), np.float32))
        """For each line: its steadiness over the two distances, and its magnitude where it is least covered."""
        self._energy = self._loud = 0.0

    def __call__(self, spectrum: np.ndarray, energies: list[float]) -> list[bool]:
        """`energies` holds each step's sum of squares."""
        lines = (spectrum[:, :HUM_BINS].view(np.float32) @ _TO_LINES).view(np.complex64)
        lines = lines.reshape(-1, STRIDE, len(_LINES_HZ))
        sizes = np.abs(lines) + np.float32(1e-20)
        lines *= np.reciprocal(sizes)
        seen = np.empty((len(lines), 3, len(_LINES_HZ)), np.float32)
        seen[:, :2] = (lines[:, 2:] * lines[:, :1].conj() * _UNDO).real
        seen[:, 2] = sizes.min(axis=1)
        seen = self._means(seen.reshape(len(seen), -1)).reshape(seen.shape)
        loud = self._loud_passages(energies)
        steady = (np.minimum(seen[:, 0], seen[:, 1]) > _STEADY).reshape(len(seen), 2, _HARMONICS)
        if not steady.any():
            return [False] * len(energies)
        # One line high up is as likely a held note. The mains has its lowest two, or where a filter took those, many.
        is_mains = steady[..., :2].any(axis=2) | (steady.sum(axis=2) > 3)
        strength = np.vecdot(steady, seen[:, 2].reshape(steady.shape) ** 2) * is_mains
        return (strength.max(axis=1) > _AUDIBLE * np.array(loud)).tolist()

    def _loud_passages(self, energies: list[float]) -> list[float]:
        louds, steps, mean, loud = [], self._steps, self._energy, self._loud
        for energy in energies:
            if steps < _MEMORY_STEPS:
                steps += 1
            mean += (energy / STRIDE - mean) / steps
            if (loud := loud * _LOUD_FALL) < mean:
                loud = mean
            louds.append(loud)
        self._steps, self._energy, self._loud = steps, mean, loud
        return louds
