"""The speed and memory of `mix`, as a whole command."""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr

from ...common.grid import SAMPLE_RATE
from ...scenarios.corpus import Corpus
from ...scenarios.scene_file import load_scene
from ...scenarios.simulate import simulate
from .harness import MICSCOUT, Figure, run_to_end

_RATE, _MICROPHONES = 48_000, 6
_SHORT_S = 120


def _as_recorders(folder: Path, audio: np.ndarray, seconds: int) -> None:
    """Stretches of a conversation in a random order, at 24 bits, on recorders that start apart and drift."""
    piece = 3 * SAMPLE_RATE
    starts = np.random.default_rng(0).integers(len(audio) - piece, size=seconds // 3)
    for i, signal in enumerate(audio.T[:_MICROPHONES]):
        resampler = soxr.ResampleStream(SAMPLE_RATE, _RATE * (1 + 15e-6 * i), 1)
        with soundfile.SoundFile(folder / f"{i}.wav", "w", _RATE, 1, "PCM_24") as file:
            for number, start in enumerate(starts):
                late = 0 if number else i * piece // _MICROPHONES
                file.write(resampler.resample_chunk(np.ascontiguousarray(signal[start + late : start + piece])))


def _as_one_file(folder: Path, audio: np.ndarray, seconds: int) -> None:
    once = soxr.resample(audio[:, :_MICROPHONES], SAMPLE_RATE, _RATE)
    with soundfile.SoundFile(folder / "all.wav", "w", _RATE, _MICROPHONES, "PCM_24") as file:
        for _ in range(seconds * _RATE // len(once)):
            file.write(once)


def _measure(write: Callable[[Path, np.ndarray, int], None], audio: np.ndarray, seconds: int) -> np.ndarray:
    """Without combining and with it: the seconds that are mixed in one by the clock, and the peak memory."""
    measured = []
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder), audio, seconds)
        for combine in ("1", "4"):
            start = time.perf_counter()
            _, peak_mb = run_to_end([*MICSCOUT, "mix", folder, "--out", f"{folder}/mix.wav", "--combine", combine])
            measured.append((seconds / (time.perf_counter() - start), peak_mb))
    return np.array(measured)


def mixing() -> Iterator[Figure]:
    scene = load_scene("meeting")
    audio = simulate(scene, Corpus().material(scene)).audio.astype(np.float32)
    one, apart = (_measure(write, audio, 10 * _SHORT_S) for write in (_as_one_file, _as_recorders))
    short = _measure(_as_recorders, audio, _SHORT_S)
    for row, (combine, least) in enumerate(((1, 50), (4, 8))):
        yield Figure(
            f"mix --combine {combine}: six microphones at 48 kHz in one file", one[row, 0], "s/s", at_least=least
        )
        yield Figure("  on six recorders, lining them up as well", apart[row, 0], "s/s", at_least=least)
        yield Figure("  peak memory", max(one[row, 1], apart[row, 1]), "MB", at_most=500)
        yield Figure("  against a tenth of the length", apart[row, 1] / short[row, 1], "x", at_most=1.15)
