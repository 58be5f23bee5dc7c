"""Sets of recordings round a table, with what the household sets lack: overlaps, lulls, claps and rustling."""

from pathlib import Path

import numpy as np

from ...common.audio_io.audiofile import load_audio
from ...common.grid import SAMPLE_RATE
from ...scenarios.corpus import Corpus
from ...scenarios.suites import podcast_scene, table_scene
from ..datasets.alignment_sets import Sounds, Take, draw_voices, played, recorded


def _stretches(samples: int, count: int, shortest_s: float, longest_s: float, rng: np.random.Generator) -> np.ndarray:
    """For each sample, whether it lies in one of so many random stretches."""
    inside = np.zeros(samples, bool)
    for start in rng.integers(samples, size=count):
        inside[start : start + round(rng.uniform(shortest_s, longest_s) * SAMPLE_RATE)] = True
    return inside


def _claps(samples: int, rng: np.random.Generator) -> np.ndarray:
    times_s = np.arange(samples) / SAMPLE_RATE
    starts_s = np.cumsum(rng.uniform(0.5, 1.3, 2 * samples // SAMPLE_RATE)) - 1.3
    since_s = times_s - starts_s[np.searchsorted(starts_s, times_s, "right") - 1]
    return (10 * rng.standard_normal(samples) * np.exp(-since_s / rng.uniform(0.003, 0.02))).astype(np.float32)


def write_gathering(folder: Path, sounds: Sounds, seed: int, index: int) -> list[Take]:
    """Two to four files of a scene of the `podcast` or the `table` suite."""
    rng = np.random.default_rng([seed, index, 2])
    scene = (table_scene if index % 2 else podcast_scene)(index, seed, Corpus())
    samples, clapping = round(scene.duration_s * SAMPLE_RATE), rng.random() < 0.1
    lulls = _stretches(samples, int(rng.integers(4)), 1.5, 6, rng)
    voices = [
        (_claps(samples, rng) if clapping else np.resize(draw_voices(sounds, samples, rng), samples)) * ~lulls
        for _ in scene.talker
    ]
    noise = load_audio(sounds.noise[rng.integers(len(sounds.noise))])[:, 0] if sounds.noise else None
    changes = {"snr_db": rng.uniform(15, 50)} | ({} if sounds.noise else {"sound": "pink"})
    microphones = tuple(m.model_copy(update={"self_noise_snr_db": rng.uniform(15, 45)}) for m in scene.microphone[-4:])
    scene = scene.model_copy(update={"microphone": microphones, "noise": (scene.noise[0].model_copy(update=changes),)})
    audio, travel_s = played(scene, voices, [noise])
    for signal in audio.T:
        rustles = _stretches(samples, int(rng.integers(8) * rng.integers(2)), 0.1, 1, rng) * rng.standard_normal(
            samples
        )
        signal += signal.std() * rng.uniform(0.1, 1) * rustles
    return recorded(folder, audio, travel_s, False, rng)
