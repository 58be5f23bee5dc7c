"""Version 2 of what the `scout` network sees: version 1, made to bear digital silence, and what a conversation needs.

A microphone's loud passages tell its own talker from bleed, and the newest milliseconds tell that a turn has begun.
"""

import math

import numpy as np

from ...common.grid import HOP
from .scout_inputs import FLOOR_RISE, INPUTS, LEVELS, MEMORY_STEPS, STRIDE, BlockShapes, bounded

_SLICES = 2 * STRIDE
"""The new audio of a step is cut into slices of 16 ms."""
_PEAK_FALL = np.float32(0.01)
"""A third of a dB a second, so that a person's level outlasts the others' turns."""
_HUSH = 17.0
"""A slice 74 dB under the loud passages is silence that a device made: a codec never gives back exact zeros."""
_NOTHING = -60.0
"""The logarithm of a power that no signal has."""
_HUSH_MEMORY_STEPS = 40


class ScoutInputs2:
    """Turns `(steps * STRIDE, BLOCK)` into `(steps, size)`."""

    size = INPUTS + LEVELS + _SLICES + 2

    def __init__(self) -> None:
        self._steps = 0
        self._mean = np.zeros(LEVELS, np.float32)
        self._floor = np.full(LEVELS, np.inf, np.float32)
        self._peaks = np.full(LEVELS, -np.inf, np.float32)
        self._loudest = _NOTHING + _HUSH
        self._hushed_share = 0.0
        self._was_hushed = False

    def __call__(self, blocks: np.ndarray) -> np.ndarray:
        steps, shapes = len(blocks) // STRIDE, BlockShapes.of(blocks)
        # Differences of samples weigh the treble, where a voice sets in and reverberation dies soonest.
        change = (blocks[:, HOP:] - blocks[:, HOP - 1 : -1]).reshape(steps, _SLICES, -1)
        powers = np.vecdot(change, change) + np.float32(math.exp(_NOTHING - 1))
        slices = np.log(powers)
        levels = shapes.levels.reshape(steps, STRIDE, LEVELS)
        step_levels = levels.mean(axis=1)
        means, floors, peaks = np.empty((3, steps, LEVELS), np.float32)
        facts = []
        for step, (own_powers, own_slices) in enumerate(zip(powers.tolist(), slices.tolist(), strict=True)):
            hushed = self._listen(own_powers, own_slices)
            if not any(hushed):
                self._follow(step_levels[step])
            elif not all(hushed):
                self._follow(levels[step, [not block for block in hushed]].mean(axis=0))
            if self._steps:
                means[step], floors[step], peaks[step] = self._mean, self._floor, self._peaks
            else:  # nothing whole has been heard yet
                means[step] = floors[step] = peaks[step] = levels[step].max(axis=0)
            facts.append((self._loudest, 4 * self._hushed_share, 1 - self._steps / MEMORY_STEPS))
        known = np.array(facts, np.float32)
        recent = np.maximum(slices - known[:, :1], -_HUSH) * np.float32(0.3) + 1
        more = ((peaks - means) * np.float32(0.4) - 1, recent, known[:, 1:])
        return bounded(np.concatenate([shapes.inputs(means, floors), *more], axis=1))

    def _listen(self, powers: list[float], slices: list[float]) -> list[bool]:
        """Follow the loud passages, and say which of the step's blocks hold silence."""
        level = math.log(sum(powers) / _SLICES)
        if level > self._loudest - _HUSH:  # the peak does not fall while a gate is shut
            self._loudest = max(self._loudest - float(_PEAK_FALL), level, _NOTHING + _HUSH)
        hops = [min(slices[i : i + 2]) < self._loudest - _HUSH for i in range(0, _SLICES, 2)]
        blocks = [before or own for before, own in zip([self._was_hushed, *hops], hops, strict=False)]
        self._was_hushed = hops[-1]
        self._hushed_share += (sum(hops) / STRIDE - self._hushed_share) / _HUSH_MEMORY_STEPS
        return blocks

    def _follow(self, levels: np.ndarray) -> None:
        self._steps = min(self._steps + 1, MEMORY_STEPS)
        self._mean += (levels - self._mean) / self._steps
        self._floor = np.minimum(self._floor + FLOOR_RISE, levels)
        self._peaks = np.maximum(self._peaks - _PEAK_FALL, levels)
