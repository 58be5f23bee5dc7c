"""Signals, scenes and frames that tests share."""

from functools import cache
from pathlib import Path

import numpy as np
import soundfile

from micscout.access_point.network.aligner import Batch
from micscout.access_point.ranking.estimators.registry import find_recipe
from micscout.common.audio_io.audiofile import load_audio
from micscout.node.clock.cutter import cut_whole
from micscout.node.features.packer import Packer
from micscout.offline.ranking.pipeline import rank_array
from micscout.scenarios.corpus import SYNTHETIC_SPEECH, Corpus
from micscout.scenarios.scene import Scene
from micscout.scenarios.scores import SETTLING_FRAMES, causal, pearson
from micscout.scenarios.simulate import simulate

ROOT = Path(__file__).parents[2]
RATE = 16_000
PLACES = [[1.3, 1.2, 1.4], [2.3, 1.6, 1.2], [3.2, 2.6, 1.0], [4.6, 3.6, 1.6]]


@cache
def _all_speech():
    return np.concatenate([load_audio(path)[:, 0] for path in sorted(SYNTHETIC_SPEECH.glob("*.flac"))])


def speech(seconds, start_s=0.0):
    return np.resize(np.roll(_all_speech(), -round(start_s * RATE)), round(seconds * RATE))


def noise(samples, level=1.0, seed=0):
    return (np.random.default_rng(seed).standard_normal(samples) * level).astype(np.float32)


def noisy_copies(count, seconds=4.0):
    """The same speech under more and more noise: microphone 0 is best."""
    clean = speech(seconds)
    levels = np.geomspace(0.003, 0.08, count)
    return np.stack([clean + noise(len(clean), level, seed) for seed, level in enumerate(levels)], axis=1)


def small_scene(duration_s=8, microphones=None, **changes):
    """Four microphones, `a` nearest the talker and `d` farthest. `microphones` adds keys to some by name."""
    extra = microphones or {}
    table = {
        "duration_s": duration_s,
        "room": {"size_m": [5, 4, 2.5], "t60_s": 0.35},
        "talker": [{"path": [{"time_s": 0, "position_m": [0.9, 1.0, 1.5]}]}],
        "noise": [{"snr_db": 22}],
        "microphone": [{"name": n, "position_m": p, **extra.get(n, {})} for n, p in zip("abcd", PLACES, strict=True)],
    }
    return Scene.model_validate(table | changes)


def simulated(scene, corpus=None):
    return simulate(scene, (corpus or Corpus()).material(scene))


@cache
def small_room(duration_s=8):
    return simulated(small_scene(duration_s))


SEATS = {"left": [1.5, 2.0, 1.2], "right": [3.3, 2.0, 1.2]}


def conversation_scene(turns, duration_s=14, microphones=None):
    """Two people, each with a lapel microphone, and `room` further off. `turns` holds each one's intervals."""
    extra = microphones or {}
    places = {"left": [1.65, 2.0, 1.05], "right": [3.15, 2.0, 1.05], "room": [2.4, 3.6, 1.0]}
    talkers = [
        {"path": [{"time_s": 0, "position_m": seat}], "speaks_s": spans, "one_voice": True}
        for seat, spans in zip(SEATS.values(), turns, strict=True)
    ]
    microphones = [{"name": name, "position_m": place, **extra.get(name, {})} for name, place in places.items()]
    return small_scene(duration_s, talker=talkers, noise=[{"sound": "pink", "snr_db": 30}], microphone=microphones)


def write_files(folder, audio, names="abcdefghij"):
    paths = [folder / f"{name}.wav" for name, _ in zip(names, audio.T, strict=False)]
    for path, signal in zip(paths, audio.T, strict=True):
        soundfile.write(path, signal, RATE, "FLOAT")
    return paths


def ranked(audio, estimator="scout", timing="exact"):
    return rank_array(audio, find_recipe(estimator), timing)


def correlations(ranking, coherence):
    return pearson(causal(ranking.frames, ranking.utility, len(coherence)), coherence)[SETTLING_FRAMES:]


def batch_of(audio, estimator):
    """What the aligner would release for these microphones, all at once."""
    recipe, columns = find_recipe(estimator), []
    stream = recipe.stream
    for signal in audio.T:
        data = Packer(stream, recipe.model)(cut_whole(signal, stream.stride)).data
        columns.append(np.frombuffer(data, np.uint8).reshape(-1, stream.frame_bytes))
    data = np.stack(columns, axis=1)
    frames = np.arange(1, len(data) + 1) * stream.stride - 1
    return Batch(tuple(map(str, range(len(columns)))), frames, data, np.ones(data.shape[:2], bool))


def part(batch, rows=slice(None), columns=None):
    columns = list(range(len(batch.names)) if columns is None else columns)
    names = tuple(batch.names[i] for i in columns)
    return Batch(names, batch.frames[rows], batch.data[rows][:, columns], batch.present[rows][:, columns])
