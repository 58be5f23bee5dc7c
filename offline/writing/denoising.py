"""`--denoise`: the gains of RNNoise (Valin 2018), applied at the track's own rate and held to a limit."""

from collections.abc import Iterable, Iterator
from itertools import tee

import numpy as np
import soxr

from ...common.dsp.stft import OVERLAP, Stft, moving_mean, power
from ...common.extras import require
from ..reading.chunk_buffer import ChunkBuffer

_MOST_DB = 15.0
"""More sounds cleaner, but takes so much of the voice that a recogniser suffers."""
_RATE, _FRAME, _DELAY = 48_000, 480, 960
"""RNNoise's rate in Hz, and its frame and its delay in samples."""
_FRAMES_AT_ONCE = 256
_PIECE_SAMPLES = 1 << 16


def check_denoiser() -> None:
    require("pyrnnoise", "denoise")


def _resampled(blocks: Iterable[np.ndarray], rate: int, wanted: int) -> Iterator[np.ndarray]:
    """From and to `(samples, 1)`."""
    resampler = soxr.ResampleStream(rate, wanted, 1, "float32", "LQ")
    yield from map(resampler.resample_chunk, blocks)
    yield resampler.resample_chunk(np.zeros((0, 1), np.float32), last=True)


def _through_rnnoise(blocks: Iterator[np.ndarray], length: int) -> Iterator[np.ndarray]:
    from pyrnnoise import rnnoise

    source, state, step = ChunkBuffer(blocks, 1), rnnoise.create(), _FRAMES_AT_ONCE * _FRAME
    try:
        for start in range(0, length + _DELAY, step):
            frames = np.concatenate(list(source.read(start, start + step))).reshape(-1, _FRAME)
            # A mix is at -23 dBFS. Half of that leaves its peaks room in 16 bits.
            frames = np.rint(frames.clip(-1.5, 1.5) * 2**14).astype(np.int16)
            sounding = np.flatnonzero(
                np.convolve(frames.any(axis=1), np.ones(8))[: len(frames)] + (np.arange(len(frames)) < 8)
            )
            frames[sounding] = [rnnoise.process_mono_frame(state, frames[i])[0] for i in sounding]
            yield frames.reshape(-1, 1)[0 if start else _DELAY :] / np.float32(2**14)
    finally:
        rnnoise.destroy(state)


def denoised(blocks: Iterable[np.ndarray], rate: int, length: int) -> Iterator[np.ndarray]:
    """A mono track of `length` samples, with its speech at `levels.SPEECH_RMS`."""
    starts = ((block, start) for block in blocks for start in range(0, len(block), _PIECE_SAMPLES))
    plain, heard = tee(block[start : start + _PIECE_SAMPLES, None].astype(np.float32) for block, start in starts)
    cleaned = _resampled(_through_rnnoise(_resampled(heard, rate, _RATE), length * _RATE // rate), _RATE, rate)
    stft = Stft(rate)
    sources = [ChunkBuffer(chunks, 1, history=2 * stft.size) for chunks in (plain, cleaned)]
    step, frames = _FRAMES_AT_ONCE * stft.hop, stft.hop * np.arange(_FRAMES_AT_ONCE + OVERLAP - 1)
    before = (OVERLAP - 1) * stft.hop
    for start in range(0, length, step):
        noisy, clean = (
            stft.analyse(np.concatenate(list(source.read(start - before, start + step + before)))[:, 0], frames)
            for source in sources
        )
        gains = np.sqrt(moving_mean(power(clean), 1, axis=1) / (moving_mean(power(noisy), 1, axis=1) + 1e-30))
        yield stft.synthesise(noisy * gains.clip(10 ** (-_MOST_DB / 20), 1)).ravel()[before:][
            : min(step, length - start)
        ]
