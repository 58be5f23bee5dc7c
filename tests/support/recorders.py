"""Sounds, and what recorders in a room keep of them, at a rate that keeps tests quick."""

import io
from functools import cache

import numpy as np
import soxr
from scipy.signal import oaconvolve

from builders import RATE, noise, speech
from micscout.offline.alignment.lineup import line_up
from micscout.offline.alignment.sketch import sketches_of
from micscout.offline.reading.recording import Recording

LOW_RATE = 8000


@cache
def talk():
    """A minute of speech."""
    return soxr.resample(speech(60), RATE, LOW_RATE)


def long_talk(seconds, seed=0):
    """Snippets in a random order and at random speeds, so that no stretch comes twice."""
    rng, steps = np.random.default_rng(seed), np.arange(4000)
    starts, speeds = rng.integers(len(talk()) - 6000, size=2 * seconds), rng.uniform(0.7, 1.4, 2 * seconds)
    return np.concatenate(
        [talk()[start + (speed * steps).astype(int)] for start, speed in zip(starts, speeds, strict=True)]
    )


def claps(times_s, seconds, alike=False):
    sound = np.zeros(seconds * LOW_RATE, np.float32)
    for i, at_s in enumerate(times_s):
        sound[round(at_s * LOW_RATE) :][:200] = noise(200, 0.8, 0 if alike else i) * np.exp(-np.arange(200) / 40)
    return sound


def in_room(sound, seed, delay_s=0.0):
    response = noise(2000, 0.03, seed) * np.exp(-np.arange(2000) / 400).astype(np.float32)
    response[0] = 1
    return oaconvolve(sound, np.pad(response, (round(delay_s * LOW_RATE), 0)))[: len(sound)]


def kept(signal, *edges_s):
    """What lies between the first and the second of some times, the third and the fourth, and so on."""
    return np.concatenate(np.split(signal, np.rint(np.array(edges_s) * LOW_RATE).astype(int))[1::2])


def recording(signal, name="take", **more):
    made = Recording.from_array(signal[:, None], LOW_RATE, [name])
    vars(made).update(more)
    return made


def heard(sound, *edges_s, ppm=0.0, seed=0):
    """What a recorder in a reverberant, noisy room keeps."""
    signal = in_room(kept(sound, *edges_s), seed) if len(edges_s) == 2 else kept(in_room(sound, seed), *edges_s)
    signal = soxr.resample(signal, LOW_RATE, LOW_RATE * (1 + ppm * 1e-6), quality="QQ") if ppm else signal
    return recording(signal + noise(len(signal), 0.01, seed + 50), f"take{seed}")


def placed(*recordings):
    return line_up(recordings)[0]


def sketched(*recordings):
    return sketches_of(recordings, io.BytesIO(), lambda _: None)


def pieces(placement):
    """Their starts, and their offsets."""
    return [piece.start_s for piece in placement.pieces], [piece.offset_s for piece in placement.pieces]
