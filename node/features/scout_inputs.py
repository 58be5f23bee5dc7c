"""What the `scout` network sees of a microphone: descriptions of the signal that do not depend on gain.

Live, the arrays are so small that the cost is the number of NumPy calls, so sums are matrix products.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.dsp.running import RunningMeans, RunningPeaks
from ...common.grid import BINS, spectra
from .banded import Banded

STRIDE = 4
"""Blocks in one step of the network."""

MEMORY_STEPS = 24
_FLOOR_RISE = 0.04
PEAK_FALL = 0.01
"""A third of a dB a second, so that a person's level outlasts the others' turns."""
_TINY = np.float32(1e-30)
LEVELS, _WIDE_BANDS = 32, 8
_PULSE_BINS = (slice(0, 65), slice(64, 193), slice(0, BINS))


def _bands(count: int, corner_bins: float) -> np.ndarray:
    """`(BINS, count)` triangles that each sum to 1: evenly spaced below the corner, logarithmic above."""
    scale = np.log1p(np.arange(BINS) / corner_bins)
    centres = np.linspace(scale[2], scale[-1], count + 2)
    weights = np.maximum(1 - np.abs(scale[:, None] - centres[1:-1]) / (centres[1] - centres[0]), 0)
    return (weights / weights.sum(axis=0)).astype(np.float32)


# Coherence is averaged over linear frequency, so the bands are narrower at the top than mel bands are.
_WIDE = _bands(_WIDE_BANDS, 64)
_in_levels, _in_wide = Banded(_bands(LEVELS, 80), together=8), Banded(_WIDE)
_imaginary_in_wide = Banded(np.kron(np.vstack([_WIDE[1:], np.zeros(_WIDE_BANDS)]), [[0], [1]]).astype(np.float32))
_DEPTH = np.full((BINS, 1), 1e-7 / BINS, np.float32)
"""Nothing counts that is 70 dB under the block's mean."""
_STEP_MEAN = np.full(STRIDE, 1 / STRIDE, np.float32)
_CENTRED = (np.eye(LEVELS) - 1 / LEVELS).astype(np.float32)
_PULSE_SIZES = np.array([2 * (bins.stop - bins.start - 1) for bins in _PULSE_BINS])
_PULSE_SPANS = [slice(end - size, end) for end, size in zip(np.cumsum(_PULSE_SIZES), _PULSE_SIZES, strict=True)]
_PULSE_PART = int(_PULSE_SIZES.min())
_PULSE_MEANS = (np.repeat(np.eye(len(_PULSE_BINS)), _PULSE_SIZES // _PULSE_PART, axis=0) / _PULSE_SIZES).astype(
    np.float32
)
"""From sums over parts of that many samples to a mean for each band."""
_ONES = np.ones(_PULSE_PART, np.float32)

_GROUPS = (
    # width, scale, offset
    (STRIDE * LEVELS, 0.5, 0),  # each block's levels against their running means
    (LEVELS, 0.5, -0.5),  # those means over the noise floor
    (LEVELS, 0.4, 0),  # the long-term spectrum
    (STRIDE * _WIDE_BANDS, 3, 0),  # when in each block a band's energy arrives
    (STRIDE * _WIDE_BANDS, 1.5, 0.87),  # flatness: noise and reverberation fill in between the harmonics
    (STRIDE * len(_PULSE_BINS), 2, -0.5),  # kurtosis of the whitened signal: they blur the glottal pulses too
)
_WIDTHS = [width for width, _, _ in _GROUPS]
_SCALE, _OFFSET = np.repeat(np.array(_GROUPS, np.float32)[:, 1:], _WIDTHS, axis=0).T.copy()
INPUTS = sum(_WIDTHS)
SHAPE_INPUTS = range(sum(_WIDTHS[:2]), sum(_WIDTHS[:3]))
"""Where the long-term spectrum lies among the inputs."""


def _log_kurtosis(white: np.ndarray) -> np.ndarray:
    pulses: np.ndarray = np.empty((len(white), _PULSE_SPANS[-1].stop), np.float32)
    for bins, span in zip(_PULSE_BINS, _PULSE_SPANS, strict=True):
        np.fft.irfft(white[:, bins], out=pulses[:, span])
    pulses *= pulses
    parts = pulses.reshape(-1, _PULSE_PART)
    second = np.dot(np.dot(parts, _ONES).reshape(len(white), -1), _PULSE_MEANS)
    fourth = np.dot(np.vecdot(parts, parts).reshape(len(white), -1), _PULSE_MEANS)
    return np.log(fourth / (3 * second * second + _TINY) + 0.1)


def _delays(spectrum: np.ndarray) -> np.ndarray:
    """In each wide band, weighted by power. The phase step from one bin to the next is the group delay."""
    turn = spectrum.conj()
    turn.ravel()[:-1] *= spectrum.ravel()[1:]  # the step from a block's last bin to the next block has no weight
    return _imaginary_in_wide(turn.view(np.float32))


class BlockShapes(NamedTuple):
    """What can be said of each block by itself. Every array has a row for each block."""

    levels: np.ndarray
    """Natural logarithms of the power in `LEVELS` bands."""
    timing: np.ndarray
    flatness: np.ndarray
    kurtosis: np.ndarray
    depth: np.ndarray
    """0 for digital silence."""

    @classmethod
    def of(cls, spectrum: np.ndarray) -> "BlockShapes":
        """It overwrites the spectrum."""
        power = np.abs(spectrum)
        power *= power
        depth = np.dot(power, _DEPTH)
        power += depth + _TINY
        levels, wide = np.log(_in_levels(power)), _in_wide(power)
        flatness = _in_wide(np.log(power)) - np.log(wide)
        timing = _delays(spectrum) / wide
        spectrum *= np.divide(1, np.sqrt(power, out=power), out=power)
        del power  # the next array takes its place in the processor's cache
        return cls(levels, timing, flatness, _log_kurtosis(spectrum), depth)

    def step_levels(self) -> np.ndarray:
        return _STEP_MEAN @ self.levels.reshape(-1, STRIDE, LEVELS)

    def inputs(self, means: np.ndarray, floors: np.ndarray) -> np.ndarray:
        """`(steps, INPUTS)`, given each step's running mean and noise floor in every band."""
        steps = len(means)
        deviations = self.levels.reshape(steps, STRIDE, LEVELS) - means[:, None]
        groups = (deviations, means - floors, np.dot(means, _CENTRED), self.timing, self.flatness, self.kurtosis)
        inputs = np.concatenate([group.reshape(steps, -1) for group in groups], axis=1, dtype=np.float32)
        inputs *= _SCALE
        inputs += _OFFSET
        return inputs


def bounded(inputs: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(inputs, -6, out=inputs), 6, out=inputs)


class BandHistory:
    """Each band's running mean, noise floor and loud passages."""

    def __init__(self) -> None:
        self._means = RunningMeans(MEMORY_STEPS)
        self._extremes = RunningPeaks(np.repeat([_FLOOR_RISE, PEAK_FALL], LEVELS))  # a floor is a peak upside down

    def __call__(self, levels: np.ndarray, silent: Sequence[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The three after each step of `(steps, LEVELS)`. The `silent` steps leave them as they are.

        Until something has been heard, the floors and the peaks are infinite.
        """
        if not silent:
            means, extremes = self._means(levels), self._extremes(np.concatenate([-levels, levels], axis=1))
            return means, -extremes[:, :LEVELS], extremes[:, LEVELS:]
        heard = np.ones(len(levels), bool)
        heard[silent] = False
        states = np.empty((3, heard.sum() + 1, LEVELS))
        states[0, 0], states[1:, 0] = self._means.latest, self._extremes.latest.reshape(2, LEVELS) * [[-1], [1]]
        if heard.any():
            states[:, 1:] = self(levels[heard], ())
        means, floors, peaks = states[:, heard.cumsum()]
        return means.astype(np.float32), floors, peaks


class ScoutInputs:
    """Version 1. Turns `(steps * STRIDE, BLOCK)` into `(steps, INPUTS)`, remembering about three seconds."""

    size = INPUTS

    def __init__(self) -> None:
        self._history = BandHistory()

    def __call__(self, blocks: np.ndarray) -> np.ndarray:
        return self.follow(self.measure(blocks, spectra(blocks)))

    def measure(self, blocks: np.ndarray, spectrum: np.ndarray) -> Sequence[np.ndarray]:
        return BlockShapes.of(spectrum)

    def follow(self, measures: Sequence[np.ndarray]) -> np.ndarray:
        shapes = BlockShapes(*measures)
        silent = [block // STRIDE for block, value in enumerate(shapes.depth.ravel().tolist()) if not value]
        means, floors, _ = self._history(shapes.step_levels(), silent)
        inputs = shapes.inputs(means, floors)
        if silent:
            inputs[silent] = 0
        return bounded(inputs)
