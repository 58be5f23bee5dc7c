"""The speed and memory of `mix`, as a whole command."""

import tempfile
import time
from collections.abc import Iterator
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


def _write(folder: Path, audio: np.ndarray, seconds: int) -> None:
    """Stretches of a conversation in a random order, at 24 bits, on recorders that start apart and drift."""
    piece = 3 * SAMPLE_RATE
    starts = np.random.default_rng(0).integers(len(audio) - piece, size=seconds // 3)
    for i, signal in enumerate(audio.T[:_MICROPHONES]):
        resampler = soxr.ResampleStream(SAMPLE_RATE, _RATE * (1 + 15e-6 * i), 1)
        with soundfile.SoundFile(folder / f"{i}.wav", "w", _RATE, 1, "PCM_24") as file:
            for number, start in enumerate(starts):
                late = 0 if number else i * piece // _MICROPHONES
                file.write(resampler.resample_chunk(np.ascontiguousarray(signal[start + late : start + piece])))


def mixing() -> Iterator[Figure]:
    scene = load_scene("meeting")
    audio, measured = simulate(scene, Corpus().material(scene)).audio.astype(np.float32), {}
    for seconds in (_SHORT_S, 10 * _SHORT_S):
        with tempfile.TemporaryDirectory() as folder:
            _write(Path(folder), audio, seconds)
            for combine in (1, 4):
                start = time.perf_counter()
                peak_mb = run_to_end(
                    [*MICSCOUT, "mix", folder, "--out", f"{folder}/mix.wav", "--combine", str(combine)]
                )[1]
                measured[combine, seconds] = seconds / (time.perf_counter() - start), peak_mb
    for combine, least in ((1, 50), (4, 8)):
        speed, peak_mb = measured[combine, 10 * _SHORT_S]
        yield Figure(f"mix --combine {combine}: six recorders at 48 kHz, by the clock", speed, "s/s", at_least=least)
        yield Figure("  peak memory", peak_mb, "MB", at_most=500)
        yield Figure("  against a tenth of the length", peak_mb / measured[combine, _SHORT_S][1], "x", at_most=1.15)
