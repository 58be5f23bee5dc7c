"""The long recordings that `rank`, `align` and `mix` are timed on."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
import soxr

from ...common.grid import SAMPLE_RATE
from ...scenarios.corpus import Corpus
from ...scenarios.scene_file import load_scene
from ...scenarios.simulate import simulate
from .harness import sample_audio

HOUR_S, MEETING_S = 3600, 1200
MICROPHONES = 8
_MEETING_RATE, _MEETING_MICROPHONES = 48_000, 6


@contextmanager
def written(write: Callable[[Path, int], None], seconds: int) -> Iterator[Path]:
    """A temporary folder with so many seconds of recordings."""
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder), seconds)
        yield Path(folder)


def _pieces(seconds: int) -> Iterator[np.ndarray]:
    """Seconds of the sample in a random order, so that no stretch repeats."""
    audio = sample_audio()[:, :MICROPHONES]
    for start in np.random.default_rng(0).integers(len(audio) - SAMPLE_RATE, size=seconds):
        yield audio[start : start + SAMPLE_RATE]


def eight_files(folder: Path, seconds: int) -> None:
    """At 16 kHz and 16 bits. Each starts 1.5 s before the one before."""
    for i in range(MICROPHONES):
        with soundfile.SoundFile(folder / f"{i}.wav", "w", SAMPLE_RATE, 1, "PCM_16") as file:
            file.write(sample_audio()[: i * 3 * SAMPLE_RATE // 2, i][::-1])
            for piece in _pieces(seconds):
                file.write(piece[:, i])


def eight_channels(folder: Path, seconds: int) -> None:
    with soundfile.SoundFile(folder / "all.wav", "w", SAMPLE_RATE, MICROPHONES, "PCM_16") as file:
        for piece in _pieces(seconds):
            file.write(piece)


@cache
def _meeting() -> np.ndarray:
    scene = load_scene("meeting")
    return simulate(scene, Corpus().material(scene)).audio[:, :_MEETING_MICROPHONES].astype(np.float32)


def meeting_on_recorders(folder: Path, seconds: int) -> None:
    """Stretches of a conversation in a random order, at 48 kHz and 24 bits, on recorders that start apart and drift."""
    audio, piece = _meeting(), 3 * SAMPLE_RATE
    starts = np.random.default_rng(0).integers(len(audio) - piece, size=seconds // 3)
    for i, signal in enumerate(audio.T):
        resampler = soxr.ResampleStream(SAMPLE_RATE, _MEETING_RATE * (1 + 15e-6 * i), 1)
        with soundfile.SoundFile(folder / f"{i}.wav", "w", _MEETING_RATE, 1, "PCM_24") as file:
            for number, start in enumerate(starts):
                late = 0 if number else i * piece // _MEETING_MICROPHONES
                file.write(resampler.resample_chunk(np.ascontiguousarray(signal[start + late : start + piece])))


def meeting_in_one_file(folder: Path, seconds: int) -> None:
    once, length = soxr.resample(_meeting(), SAMPLE_RATE, _MEETING_RATE), seconds * _MEETING_RATE
    with soundfile.SoundFile(folder / "all.wav", "w", _MEETING_RATE, _MEETING_MICROPHONES, "PCM_24") as file:
        for start in range(0, length, len(once)):
            file.write(once[: length - start])
