"""What `scout` is trained on: the share of each kind of scene, its loudspeakers, and what devices do to its sound."""

from bisect import bisect_right
from collections.abc import Callable
from functools import partial

import numpy as np

from ...scenarios.corpus import Corpus
from ...scenarios.layouts import place
from ...scenarios.scene import UNHEARD_DB, Gate, Loudspeaker, Processing, Scene
from ...scenarios.suites import TELEVISION_FOR_TRAINING
from .conversations import call_scene, calling_out_scene, table_scene, two_rooms_scene
from .scenes import walking_scene

_KINDS: tuple[tuple[Callable[[Corpus, np.random.Generator], Scene], tuple[float, float, float], float], ...] = (
    # recipe, its share of each part of the scenes, and the share of its scenes that have a loudspeaker
    (walking_scene, (0.52, 0.56, 0), 0.09),
    (table_scene, (0.30, 0.08, 0), 0.12),
    (call_scene, (0.04, 0.01, 0), 0.0),
    (two_rooms_scene, (0.04, 0.02, 0), 0.0),
    (calling_out_scene, (0.10, 0.07, 0), 0.6),
    (partial(walking_scene, kind="home"), (0, 0.26, 0), 0.04),
    (partial(table_scene, at_once=True), (0, 0, 1), 0.0),
)
_PART_ENDS = (3000, 8000, 8400)
"""Following a conversation is learned from few scenes, and ordering microphones that are all far off from many.
Without the last part, the network expects every overlap to end soon. Further scenes go through the parts again."""
_MOST_PROCESSED = 4
"""Microphones a scene. Codecs take longer than the room does."""


def varied_scene(index: int, seed: int, corpus: Corpus) -> Scene:
    rng = np.random.default_rng([seed, index, 9])
    part = bisect_right(_PART_ENDS, index % _PART_ENDS[-1])
    recipe, _, loudspeakers = _KINDS[rng.choice(len(_KINDS), p=[shares[part] for _, shares, _ in _KINDS])]
    scene = recipe(corpus, rng)
    if scene.room.size_m is not None and rng.random() < loudspeakers:
        scene = scene.model_copy(
            update={"loudspeaker": (_loudspeaker(scene, recipe is calling_out_scene, corpus, rng),)}
        )
    if corpus.television is not None and recipe is walking_scene and rng.random() < 0.03:
        # A talker says what the television says too, or the network would know a television by its words.
        first = scene.talker[0].model_copy(update={"sound": "television", "excerpt": TELEVISION_FOR_TRAINING})
        scene = scene.model_copy(update={"talker": (first, *scene.talker[1:])})
    return scene


def _loudspeaker(scene: Scene, mostly_talk: bool, corpus: Corpus, rng: np.random.Generator) -> Loudspeaker:
    assert scene.room.size_m is not None
    music = corpus.music is not None and rng.random() < (0.15 if mostly_talk else 0.55)
    television = corpus.television is not None and rng.random() < 0.55
    return Loudspeaker(
        sound="music" if music else "television" if television else "speech",
        excerpt=(0, 1) if music else TELEVISION_FOR_TRAINING,
        position_m=place(scene.room.size_m, (0.4, 1.8), 0.2, rng),
        level_db=rng.uniform(-18, 3) if music else rng.uniform(-15, -2),
        speed=2 ** rng.uniform(-0.3, 0.3) if music else rng.uniform(0.92, 1.15),
        low_cut_hz=10 ** rng.uniform(1.5, 2.4),
        response_db=tuple(rng.normal(0, 3, 7)) if rng.random() < 0.6 else (),
        directivity=rng.choice([0, rng.uniform(0, 0.5)]),
        azimuth_deg=rng.uniform(0, 360),
    )


def processing_for(scene: Scene, exact: bool, rng: np.random.Generator) -> dict[int, Processing]:
    """For some microphones of some scenes, what a device might do. Under exact timing, nothing that delays."""
    on_a_call = any(UNHEARD_DB in microphone.hears_db for microphone in scene.microphone)
    if rng.random() > (0.9 if on_a_call else 0.45):
        return {}
    sound = [i for i, microphone in enumerate(scene.microphone) if microphone.fault is None]
    return {int(i): _processing(exact, rng) for i in rng.permutation(sound)[:_MOST_PROCESSED]}


def _processing(exact: bool, rng: np.random.Generator) -> Processing:
    gate = Gate(
        threshold=rng.uniform(0.12, 0.55),
        hold_s=rng.choice([0.1, 10 ** rng.uniform(-1.6, -0.4)]),
        fade_s=rng.choice([0, 0.005, 0.005, rng.uniform(0, 0.1)]),
        depth_db=UNHEARD_DB if rng.random() < 0.75 else rng.uniform(-50, -12),
    )
    if rng.random() < (0.75 if exact else 0.27):
        return Processing(gate=gate)
    codec = rng.choice(["opus", "aac", "mp3", ""], p=[0.5, 0.17, 0.13, 0.2])
    return Processing(
        suppression=0 if exact or rng.random() < 0.25 else int(rng.integers(1, 5)),
        gain_control=rng.random() < 0.33,
        gate=gate if rng.random() < 0.15 else None,
        codec=codec or None,
        kbit_per_second=rng.choice([12, 16, 24, 24, 24, 32] if codec == "opus" else [24, 32, 32, 48]),
    )
