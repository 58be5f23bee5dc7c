"""The standard suites of seeded scenes. docs/scenes.md gives each recipe."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import get_args

import numpy as np

from ..common.errors import MicscoutError
from .corpus import Corpus
from .layouts import Size, household_device, place, take_turns, walking_path
from .scene import Breakage, FaultKind, Microphone, Noise, Room, Scene, Talker

PAPER_ROOMS = (
    Room(size_m=(5.0, 5.2, 3.0), t60_s=0.5),
    Room(size_m=(6.2, 5.0, 2.5), t60_s=0.7),
    Room(size_m=(4.8, 4.2, 2.3), t60_s=0.35),
)
PAPER_MICROPHONES = 10
WALKS_S = [(8.0, 10.0), (18.0, 20.0)]
FAULT_KINDS: tuple[FaultKind, ...] = get_args(FaultKind)


def _random(*key: int | str) -> np.random.Generator:
    return np.random.default_rng([zlib.crc32(k.encode()) if isinstance(k, str) else k for k in key])


def _draw_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


def paper_scene(index: int, seed: int, corpus: Corpus) -> Scene:
    """Trial `index` of 20 paths x 2 talkers x 3 rooms. A room keeps its microphones for all 40 trials."""
    path, talker, number = index // 6, index // 3 % 2, index % 3
    room = PAPER_ROOMS[number]
    assert room.size_m is not None
    rng = _random("paper microphones", seed, number)
    microphones = [
        Microphone(
            name=f"mic{i:02d}",
            position_m=place(room.size_m, (0.8, 1.8), 0.3, rng),
            pattern="cardioid",
            azimuth_deg=round(rng.uniform(0, 360)),
        )
        for i in range(PAPER_MICROPHONES)
    ]
    walk = walking_path(room.size_m, WALKS_S, _random("paper path", seed, path))
    return Scene(
        seed=_draw_seed(_random("paper speech", seed, path, talker)),
        room=room,
        talker=(Talker(path=walk, sex="M" if talker else "F"),),
        microphone=tuple(microphones),
        noise=(Noise(sound="white", snr_db=10),),
    )


def _real_noise(size_m: Size | None, rng: np.random.Generator) -> Noise:
    point = size_m is not None and rng.random() < 0.5
    return Noise(
        sound="recorded",
        snr_db=round(rng.uniform(8, 25), 1),
        spread="diffuse",
        position_m=place(size_m, (0.3, 2.0), 0.3, rng) if size_m and point else None,
    )


def _home(rng: np.random.Generator) -> Scene:
    size_m = (round(rng.uniform(3.5, 9), 2), round(rng.uniform(3.5, 9), 2), round(rng.uniform(2.3, 3.2), 2))
    microphones = [
        Microphone(
            name=f"mic{i:02d}",
            position_m=place(size_m, (0.5, 2.0), 0.2, rng),
            pattern="cardioid" if rng.random() < 0.2 else "omni",
            azimuth_deg=round(rng.uniform(0, 360)),
            **household_device(rng),
        )
        for i in range(rng.integers(4, 13))
    ]
    return Scene(
        seed=_draw_seed(rng),
        room=Room(size_m=size_m, t60_s=round(rng.uniform(0.25, 0.8), 2)),
        talker=(Talker(path=walking_path(size_m, WALKS_S, rng)),),
        microphone=tuple(microphones),
        noise=(_real_noise(size_m, rng),),
    )


def household_scene(index: int, seed: int, corpus: Corpus) -> Scene:
    return _home(_random("household", seed, index))


def faulty_scene(index: int, seed: int, corpus: Corpus) -> Scene:
    """A household in which the microphone nearest the talker's first place, a likely winner, is broken."""
    rng = _random("faulty", seed, index)
    scene = _home(rng)
    microphones = list(scene.microphone)
    offsets = np.array([m.position_m for m in microphones]) - scene.talker[0].path[0].position_m
    nearest = int(np.linalg.norm(offsets, axis=1).argmin())
    fault = Breakage(kind=FAULT_KINDS[index % len(FAULT_KINDS)], start_s=0.5, severity=round(rng.random(), 2))
    microphones[nearest] = microphones[nearest].model_copy(update={"fault": fault})
    return scene.model_copy(update={"microphone": tuple(microphones)})


def turns_scene(index: int, seed: int, corpus: Corpus) -> Scene:
    """A household in which two or three people stay where they are and take turns."""
    rng = _random("turns", seed, index)
    scene = _home(rng)
    assert scene.room.size_m is not None
    turns = take_turns(int(rng.integers(2, 4)), (1.0, scene.duration_s), (3.5, 7), (0.0, 0.5), rng)
    talkers = [Talker(path=walking_path(scene.room.size_m, [], rng), speaks_s=spans) for spans in turns]
    return scene.model_copy(update={"talker": tuple(talkers)})


def in_measured_room(name: str, corpus: Corpus, rng: np.random.Generator) -> Scene:
    """Ten household devices on a room's channels. With fewer channels, some carry two devices."""
    channels = np.resize(rng.permutation(len(corpus.measured_rooms().responses(name))), PAPER_MICROPHONES)
    microphones = [
        Microphone(name=f"mic{i:02d}", channel=int(channel), **household_device(rng))
        for i, channel in enumerate(rng.permutation(channels))
    ]
    return Scene(
        seed=_draw_seed(rng),
        room=Room(responses=name),
        talker=(Talker(),),
        microphone=tuple(microphones),
        noise=(_real_noise(None, rng),),
    )


def measured_scene(index: int, seed: int, corpus: Corpus) -> Scene:
    rooms = corpus.measured_rooms().held_out
    return in_measured_room(rooms[index % len(rooms)], corpus, _random("measured", seed, index))


@dataclass(frozen=True)
class Suite:
    scene: Callable[[int, int, Corpus], Scene]
    trials: int


SUITES = {
    "paper": Suite(paper_scene, 120),
    "household": Suite(household_scene, 60),
    "measured": Suite(measured_scene, 36),
    "faulty": Suite(faulty_scene, 60),
    "turns": Suite(turns_scene, 30),
}


def suite_scenes(name: str, corpus: Corpus, seed: int = 0, trials: int | None = None) -> list[Scene]:
    """The first `trials` scenes of a suite; by default its standard number."""
    if name not in SUITES:
        raise MicscoutError(f"unknown suite '{name}' (choose from {', '.join(SUITES)})")
    return [SUITES[name].scene(index, seed, corpus) for index in range(trials or SUITES[name].trials)]
