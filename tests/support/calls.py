"""The tracks and recordings of calls, at 16 kHz."""

from functools import cache

import numpy as np
from scipy.signal import oaconvolve

from builders import RATE, noise, speech

SECONDS = 44
EDGES_S = [0.5, 3.6, 8.4, 10.9, 15.2, 17.6, 22.9, 25.7, 28.1, 32.6, 35.2, 37.3, 41.1, SECONDS]
JITTER_S = (0.18, 0.26, 0.14, 0.22)


def turns_of(who, people=2):
    return [(EDGES_S[i], EDGES_S[i + 1] - 0.3) for i in range(who, len(EDGES_S) - 1, people)]


@cache
def voice(who, people=2):
    signal, said = np.zeros(SECONDS * RATE, np.float32), speech(SECONDS)
    for start_s, end_s in turns_of(who, people):
        turn = slice(round(start_s * RATE), round(end_s * RATE))
        signal[turn] = 0.05 * said[turn] / said[turn].std()
    return signal


def own_track(who, people=2):
    return voice(who, people) + noise(SECONDS * RATE, 1e-4, who)


def over_the_line(who, delays_s=JITTER_S, people=2):
    """A voice whose delay changes from one of its turns to the next."""
    signal = np.zeros((SECONDS + 1) * RATE, np.float32)
    for i, (start_s, end_s) in enumerate(turns_of(who, people)):
        turn = voice(who, people)[round(start_s * RATE) : round(end_s * RATE)]
        signal[round((start_s + delays_s[i % len(delays_s)]) * RATE) :][: len(turn)] += turn
    return signal[: SECONDS * RATE]


def from_a_loudspeaker(signal, seed=5):
    response = noise(3000, 0.04, seed) * np.exp(-np.arange(3000) / 600)
    response[0] = 1
    return np.float32(0.25 * oaconvolve(signal, response / np.linalg.norm(response))[: len(signal)])


def call(people=2):
    """As the host's computer records it."""
    return own_track(0, people) + sum(over_the_line(who, JITTER_S[who:], people) for who in range(1, people))


def since(signal, start_s):
    return signal[round(start_s * RATE) :]
