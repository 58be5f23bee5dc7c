"""Version 2 of what the `scout` network sees: version 1, made to bear digital silence, and what a conversation needs.

A microphone's loud passages tell its own talker from bleed, and the newest milliseconds tell that a turn has begun.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...common.grid import HOP, spectra
from .scout_inputs import INPUTS, LEVELS, MEMORY_STEPS, PEAK_FALL, STRIDE, BandHistory, BlockShapes, bounded

_SLICES = 2 * STRIDE
"""The new audio of a step is cut into slices of 16 ms."""
_HUSH = 17.0
"""A slice 74 dB under the loud passages is silence that a device made: a codec never gives back exact zeros."""
_NOTHING = -60.0
"""The logarithm of a power that no signal has."""
_HUSH_MEMORY_STEPS = 40


def _slice_powers(blocks: np.ndarray) -> np.ndarray:
    """Differences of samples weigh the treble, where a voice sets in and reverberation dies soonest."""
    change = (blocks[:, HOP:] - blocks[:, HOP - 1 : -1]).reshape(len(blocks), _SLICES // STRIDE, -1)
    return np.vecdot(change, change)


class ScoutInputs2:
    """Turns `(steps * STRIDE, BLOCK)` into `(steps, size)`."""

    size = INPUTS + LEVELS + _SLICES + 2

    def __init__(self) -> None:
        self._steps = 0
        self._history = BandHistory()
        self._loudest = _NOTHING + _HUSH
        self._hushed_share = 0.0
        self._was_hushed = False

    def __call__(self, blocks: np.ndarray) -> np.ndarray:
        return self.follow(self.measure(blocks, spectra(blocks)))

    def measure(self, blocks: np.ndarray, spectrum: np.ndarray) -> Sequence[np.ndarray]:
        return _slice_powers(blocks), *BlockShapes.of(spectrum)

    def follow(self, measures: Sequence[np.ndarray]) -> np.ndarray:
        powers = measures[0].reshape(-1, _SLICES) + np.float32(math.exp(_NOTHING - 1))
        steps, shapes = len(powers), BlockShapes(*measures[1:])
        slices = np.log(powers)
        levels, step_levels = shapes.levels.reshape(steps, STRIDE, LEVELS), shapes.step_levels()
        known, hushed = self._listen(powers, slices)
        silent = [step for step, own in hushed.items() if all(own)]
        for step, own in hushed.items():
            if not all(own):
                step_levels[step] = levels[step, [not block for block in own]].mean(axis=0)
        means, floors, peaks = self._history(step_levels, silent)
        if silent and (early := np.isinf(floors[:, 0])).any():  # nothing whole has been heard yet
            means[early] = floors[early] = peaks[early] = levels[early].max(axis=1)
        recent = np.maximum(slices - known[:, :1], -_HUSH) * np.float32(0.3) + 1
        more = ((peaks - means) * 0.4 - 1, recent, known[:, 1:])
        return bounded(np.concatenate([shapes.inputs(means, floors), *more], axis=1, dtype=np.float32))

    def _listen(self, powers: np.ndarray, slices: np.ndarray) -> tuple[np.ndarray, dict[int, list[bool]]]:
        """Follow the loud passages and the silences.

        It gives a row for each step, with the loud passages' level, the share of silence, and how little has been
        heard yet. For each step that holds silence, it also says which of the blocks do.
        """
        facts: list[float] = []
        hushed, loudest, share = {}, self._loudest, self._hushed_share
        sums, lowest = np.add.reduce(powers, axis=1).tolist(), np.minimum.reduce(slices, axis=1).tolist()
        for step, total in enumerate(sums):
            level = math.log(total / _SLICES)
            if level > loudest - _HUSH:  # the peak does not fall while a gate is shut
                loudest = max(loudest - PEAK_FALL, level, _NOTHING + _HUSH)
            hushed_hops, heard = 0, True
            if self._was_hushed or lowest[step] < loudest - _HUSH:
                own = slices[step].tolist()
                hops = [min(own[i : i + 2]) < loudest - _HUSH for i in range(0, _SLICES, 2)]
                hushed[step] = [before or now for before, now in zip([self._was_hushed, *hops], hops, strict=False)]
                hushed_hops, heard, self._was_hushed = sum(hops), not all(hushed[step]), hops[-1]
            share += (hushed_hops / STRIDE - share) / _HUSH_MEMORY_STEPS
            if heard and self._steps < MEMORY_STEPS:
                self._steps += 1
            facts += loudest, 4 * share, 1 - self._steps / MEMORY_STEPS
        self._loudest, self._hushed_share = loudest, share
        return np.array(facts, np.float32).reshape(-1, 3), hushed
