"""The speed and memory of `rank`."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from ...common.grid import SAMPLE_RATE, WINDOW, split_blocks
from ...offline import rank
from .harness import MICSCOUT, Figure, run_to_end, sample_audio, side_by_side

_FILES = 8


def _write(folder: Path, seconds: int) -> None:
    """Pieces of the sample in a random order, so that no stretch repeats. Each file starts 1.5 s after the last."""
    audio, piece = sample_audio(), SAMPLE_RATE
    starts = np.random.default_rng(0).integers(len(audio) - piece, size=seconds)
    for i in range(_FILES):
        with soundfile.SoundFile(folder / f"{i}.wav", "w", SAMPLE_RATE, 1, "PCM_16") as file:
            file.write(audio[: i * 3 * piece // 2, i][::-1])
            for start in starts:
                file.write(audio[start : start + piece, i])


def _command(seconds: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        _write(Path(folder), seconds)
        return run_to_end([*MICSCOUT, "rank", folder, "--json"])


def ranking() -> Iterator[Figure]:
    audio = np.tile(sample_audio()[:, :_FILES].T, 5)
    channel_s = audio.size / SAMPLE_RATE

    def bare() -> None:
        for signal in audio:
            np.fft.rfft(split_blocks(signal) * WINDOW)

    ours, stft = side_by_side(lambda: rank(audio.T, SAMPLE_RATE), bare, rounds=5)
    yield Figure("rank: seconds of one channel a second", channel_s / ours, "s/s", at_least=500)
    yield Figure("  against a bare batched STFT", ours / stft, "x", at_most=3)
    (short_s, short_mb), (long_s, long_mb) = _command(720), _command(7200)
    yield Figure("rank, 8 files of 2 hours, lining them up as well", _FILES * 7200 / long_s, "s/s", at_least=500)
    yield Figure("  peak memory", long_mb, "MB", at_most=400)
    yield Figure("  time against a tenth of the length", long_s / short_s, "x", at_most=11)
    yield Figure("  memory against a tenth of the length", long_mb / short_mb, "x", at_most=1.15)
