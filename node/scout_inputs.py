"""What the `scout` network sees of a microphone: descriptions of the signal that do not depend on gain."""

import numpy as np

from ..common.grid import BINS, spectra

STRIDE = 4
"""Blocks in one step of the network."""

_MEMORY_STEPS = 24
_FLOOR_RISE = np.float32(0.04)
_TINY = np.float32(1e-30)
_PULSE_BANDS = ((0, 64), (64, 192), (0, 512))


def _bands(count: int, corner_bins: float) -> np.ndarray:
    """`(BINS, count)` triangles that each sum to 1: evenly spaced below the corner, logarithmic above."""
    scale = np.log1p(np.arange(BINS) / corner_bins)
    centres = np.linspace(scale[2], scale[-1], count + 2)
    weights = np.maximum(1 - np.abs(scale[:, None] - centres[1:-1]) / (centres[1] - centres[0]), 0)
    return (weights / weights.sum(axis=0)).astype(np.float32)


# Coherence is averaged over linear frequency, so the bands are narrower at the top than mel bands are.
_NARROW = _bands(32, 80)
_WIDE = _bands(8, 64)
INPUTS = STRIDE * (32 + 8 + 8 + 3) + 32 + 32
SHAPE_INPUTS = range(STRIDE * 32 + 32, STRIDE * 32 + 64)
"""Where the long-term spectrum lies among the inputs."""


class ScoutInputs:
    """Turns `(steps * STRIDE, BLOCK)` into `(steps, INPUTS)`, remembering about three seconds."""

    def __init__(self) -> None:
        self._steps = 0
        self._mean = np.zeros(32, np.float32)
        self._floor = np.full(32, np.inf, np.float32)

    def __call__(self, blocks: np.ndarray) -> np.ndarray:
        steps = len(blocks) // STRIDE
        spectrum = spectra(blocks)
        magnitude = np.abs(spectrum)
        power = magnitude * magnitude
        total = power.mean(axis=1, keepdims=True)
        power += 1e-7 * total + _TINY
        levels = np.log(power @ _NARROW).reshape(steps, STRIDE, -1)
        wide = power @ _WIDE
        flatness = np.log(power) @ _WIDE - np.log(wide) + 0.58
        # The phase step from bin to bin tells when in the block a band's energy arrives.
        timing = (spectrum[:, 1:] * spectrum[:, :-1].conj()).imag @ _WIDE[1:] / wide
        white = spectrum * (1 / np.sqrt(power))
        peaks = []
        for low, high in _PULSE_BANDS:
            pulses = np.fft.irfft(white[:, low : high + 1]) ** 2
            peaks.append(
                np.log(np.vecdot(pulses, pulses) * pulses.shape[1] / (pulses.sum(axis=1) ** 2 + _TINY) / 3 + 0.1)
            )
        live = total.reshape(steps, STRIDE).min(axis=1) > 0
        step_levels = levels.mean(axis=1)
        means, floors = np.zeros((2, steps, 32), np.float32)
        for step in np.flatnonzero(live):
            self._steps = min(self._steps + 1, _MEMORY_STEPS)
            self._mean += (step_levels[step] - self._mean) / self._steps
            self._floor = np.minimum(self._floor + _FLOOR_RISE, step_levels[step])
            means[step], floors[step] = self._mean, self._floor
        out = np.concatenate(
            [
                0.5 * (levels - means[:, None]).reshape(steps, -1),
                0.5 * (means - floors) - 0.5,
                0.4 * (means - means.mean(axis=1, keepdims=True)),
                3 * timing.reshape(steps, -1),
                1.5 * flatness.reshape(steps, -1),
                2 * np.stack(peaks, axis=1).reshape(steps, -1) - 0.5,
            ],
            axis=1,
        )
        return np.clip(out, -6, 6) * live[:, None]
