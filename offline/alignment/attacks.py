"""Keeps what a talker's direct sound holds of a signal, and drops echoes, noise and music.

A small network gives each millisecond of each band a weight: a learned precedence effect.
lab/training/attack_network.py has the same network in torch.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...common.nn.layers import sigmoid
from ...common.nn.models import Model, load_model
from .convolutions import Dense, Stack
from .rises import ROW

WEIGHTS = Path(__file__).with_suffix(".npz")
HOP = 8
"""1 ms, which is before most first echoes follow."""
BANDS, SLOW_BANDS = HOP - 1, 32
FAST_REACHES, SLOW_REACHES = (1, 3, 9), (1, 2, 4, 8)
"""Of the layers that work on hops, and of those that work on rows."""
BIAS = -3
"""Most weights are near 0."""

_AROUND = 8
"""The network is also told the mean power of so many hops before each, and of as many after."""
_WINDOW = np.sin(np.pi * np.arange(2 * HOP) / (2 * HOP))
_TURNS = np.pi * np.outer(np.arange(2 * HOP), np.arange(1, HOP)) / HOP
TRANSFORM = (np.hstack([np.cos(_TURNS), np.sin(_TURNS)]) * _WINDOW[:, None] / HOP**0.5).astype(np.float32)
"""From two hops to the cosine parts of the bands and then their sine parts. Its transpose leads back."""
_SLOW_WINDOW = np.hanning(2 * ROW).astype(np.float32)
_IN_SLOW_BANDS = (np.arange(ROW + 1) // (ROW // SLOW_BANDS) == np.arange(SLOW_BANDS)[:, None]).astype(np.float32)
_DEPTH = 1e-6
"""Nothing counts that is 60 dB under a block's mean power."""


class Description(NamedTuple):
    """Of blocks of audio, whatever their level. Each array is `(values, blocks, hops or rows)`."""

    phases: np.ndarray
    """Each band's two parts, at a size of 1."""
    fast: np.ndarray
    slow: np.ndarray
    """A finer spectrum for each row, which tells a voice from music."""


def _mirrored(values: np.ndarray, by: int) -> np.ndarray:
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(by, by)], "reflect")


def _floored(power: np.ndarray) -> np.ndarray:
    return power + (_DEPTH * power.mean(axis=(0, 2), keepdims=True) + np.float32(1e-20))


def _slow(blocks: np.ndarray) -> np.ndarray:
    windows = np.lib.stride_tricks.sliding_window_view(_mirrored(blocks, ROW // 2), 2 * ROW, axis=1)[:, ::ROW]
    power = np.abs(np.fft.rfft(windows * _SLOW_WINDOW, norm="ortho")) ** 2
    levels = np.log(_floored(np.tensordot(_IN_SLOW_BANDS, power, (1, 2))))
    return 0.5 * levels - 0.25 * (levels.mean(axis=2, keepdims=True) + levels.mean(axis=(0, 2), keepdims=True))


def describe(blocks: np.ndarray) -> Description:
    """`(blocks, samples)` of a sketch's plain signal."""
    blocks = blocks / (np.abs(blocks).max(axis=1, keepdims=True) + np.float32(1e-30))
    hops = _mirrored(blocks, HOP // 2).reshape(len(blocks), -1, HOP).transpose(2, 0, 1)
    parts = np.tensordot(TRANSFORM.T, np.concatenate([hops[..., :-1], hops[..., 1:]]), 1)
    power = _floored(parts[:BANDS] ** 2 + parts[BANDS:] ** 2)
    sums = _mirrored(power, _AROUND)
    for doubling in range(_AROUND.bit_length() - 1):
        sums = sums[..., 1 << doubling :] + sums[..., : -(1 << doubling)]
    own, means = np.log(power), np.log(sums / _AROUND)
    fast = np.stack([own, means[..., : -_AROUND - 1], means[..., _AROUND + 1 :]])
    fast -= own.mean(axis=2, keepdims=True)
    fast *= 0.5
    phases = parts.reshape(2, *power.shape) / np.sqrt(power)
    return Description(phases.reshape(parts.shape), fast.reshape(-1, *power.shape[1:]), _slow(blocks))


class Attacks:
    def __init__(self, model: Model) -> None:
        names = "slow_input", "slow_output", "input", "output"
        self._slow_input, self._slow_output, self._input, self._output = (Dense(model, name) for name in names)
        self._slow, self._fast = Stack(model, "slow", SLOW_REACHES), Stack(model, "fast", FAST_REACHES)

    def __call__(self, blocks: np.ndarray) -> np.ndarray:
        """From `(blocks, samples)` of a sketch's plain signal to their attacks, which lack half a hop at either end."""
        phases, fast, slow = describe(blocks)
        fast = self._input(fast)
        fast += self._slow_output(self._slow(self._slow_input(slow))).repeat(ROW // HOP, axis=2)
        kept = phases.reshape(2, BANDS, len(blocks), -1) * sigmoid(self._output(self._fast(fast)) + BIAS)
        pieces = np.tensordot(TRANSFORM, kept.reshape(phases.shape), 1)
        return (pieces[:HOP, :, 1:] + pieces[HOP:, :, :-1]).transpose(1, 2, 0).reshape(len(blocks), -1)


@cache
def weights() -> Model:
    """Of this network, and of the one in direct_lag.py, which was trained with it."""
    return load_model(WEIGHTS)
