"""The time grid: block k holds samples `k * HOP` to `k * HOP + BLOCK` at 16 kHz."""

from typing import TypeAlias, overload

import numpy as np

from .dsp.stft import frame_spectra, hann, split_frames

Seconds: TypeAlias = float

SAMPLE_RATE = 16_000
BLOCK = 1024
HOP = 512
BINS = BLOCK // 2 + 1
HOP_S = HOP / SAMPLE_RATE
BLOCK_S = BLOCK / SAMPLE_RATE
RAW_BITS_PER_SECOND = 16 * SAMPLE_RATE

WINDOW = hann(BLOCK)
_SCALED_WINDOW = WINDOW * BLOCK
FREQUENCIES_HZ = np.arange(BINS) * (SAMPLE_RATE / BLOCK)


@overload
def block_end_s(frame: int) -> Seconds: ...
@overload
def block_end_s(frame: np.ndarray) -> np.ndarray: ...
def block_end_s(frame: int | np.ndarray) -> Seconds | np.ndarray:
    """The grid time at which the audio of a block, or of each of several, ends."""
    return frame * HOP_S + BLOCK_S


def split_blocks(signal: np.ndarray) -> np.ndarray:
    """A view of `(..., samples)` as `(..., frames, BLOCK)`."""
    return split_frames(signal, BLOCK, HOP)


def spectra(blocks: np.ndarray) -> np.ndarray:
    """Hann-windowed spectra of `(..., BLOCK)`, as `(..., BINS)`."""
    return frame_spectra(blocks, _SCALED_WINDOW)
