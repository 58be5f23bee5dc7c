"""How soon claims to a wake word are answered, over real sockets."""

import json
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection

import numpy as np

from ...access_point.ranking.claims import LATE_S
from ...scenarios.corpus import Corpus
from ...scenarios.emulator.run import ANY_PORT, Emulation, Options
from ...scenarios.scene import Scene
from ...scenarios.scene_file import load_scene
from .harness import Figure

_WORDS = 20
_FIRST_S, _EVERY_S = 3.0, LATE_S + 0.5
_APART_S = 0.15
"""Detectors report one word up to this far apart."""


def answers() -> Iterator[Figure]:
    scene = load_scene("home")
    yield from _answers(scene, len(scene.names), 300)
    # A node that heard a word better and never claims it is waited for.
    yield from _answers(scene, len(scene.names) // 2, 620)


def _answers(scene: Scene, claimants: int, at_most_ms: float) -> Iterator[Figure]:
    times_s = _FIRST_S + _EVERY_S * np.arange(_WORDS)[:, None]
    times_s = times_s + np.random.default_rng(0).uniform(0, _APART_S, (_WORDS, claimants))
    options = Options(_FIRST_S + _WORDS * _EVERY_S, http=ANY_PORT)
    with Emulation(scene, Corpus(), options) as emulation, ThreadPoolExecutor(claimants) as pool:

        def claim(name: str, at_s: float) -> tuple[float, float, bool]:
            assert emulation.http is not None
            while (wait_s := at_s - emulation.true_s()) > 0:
                time.sleep(min(wait_s, 0.1))
            sent_s = emulation.true_s()
            with closing(HTTPConnection(emulation.http.address, timeout=5)) as connection:
                connection.request("POST", f"/claim/{name}")
                granted = json.load(connection.getresponse())["granted"]
            return sent_s, emulation.true_s(), granted

        claims = pool.map(claim, scene.names[:claimants] * _WORDS, times_s.ravel())
        emulation.run()
        sent_s, answered_s, granted = np.reshape(list(claims), (_WORDS, claimants, 3)).T
    took_ms = 1000 * (answered_s.max(axis=0) - sent_s.min(axis=0))
    case = f"{claimants} of {len(scene.names)} nodes claim {_WORDS} words"
    yield Figure(f"{case}: from the first claim to the last answer, median", np.median(took_ms), "ms")
    yield Figure("  the slowest", took_ms.max(), "ms", at_most=at_most_ms)
    yield Figure("  words that did not get exactly one yes", int((granted.sum(axis=0) != 1).sum()), "", at_most=0)
