"""The standard suites of seeded scenes. docs/scenes.md gives each recipe."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from ..common.errors import MicscoutError
from ..common.grid import SAMPLE_RATE
from .conversations import (
    by_the_mouth,
    converse,
    in_the_middle,
    on_the_table,
    seat,
    shifting,
    stereo_device,
    table_centre,
)
from .corpus import Corpus
from .layouts import Size, household_device, place, take_turns, walking_path
from .scene import Breakage, FaultKind, Gate, Loudspeaker, Microphone, Noise, Processing, Room, Scene, Talker

PAPER_ROOMS = (
    Room(size_m=(5.0, 5.2, 3.0), t60_s=0.5),
    Room(size_m=(6.2, 5.0, 2.5), t60_s=0.7),
    Room(size_m=(4.8, 4.2, 2.3), t60_s=0.35),
)
PAPER_MICROPHONES = 10
WALKS_S = [(8.0, 10.0), (18.0, 20.0)]
MATERIALS: dict[str, dict[str, Any]] = {
    "wood": {"cover_hz": 700, "cover_db": -8},
    "foam": {"cover_hz": 2000, "cover_db": -4},
    "cloth": {"cover_hz": 4000, "cover_db": -2},
}
"""The paper names them and gives no losses, so these are guesses."""
_COVERED_PAIRS = ((0,), (2,), (0, 1), (2, 3))
FAULT_KINDS: tuple[FaultKind, ...] = get_args(FaultKind)
TELEVISION_FOR_TRAINING, TELEVISION_HELD_OUT = (0.0, 5 / 7), (5 / 7, 1.0)
"""Excerpts of each recording of television."""
_PASSAGE_SHARE = 0.05
"""Of an excerpt: 6 s of two minutes. Spontaneous talk seldom goes on for longer without a pause."""
_STILL_TALKING = 0.1
"""A second with this share of a passage's mean power is no pause."""
_PASSAGES_TRIED = 40
"""About one passage in seven has no pause, so this many nearly always hold one."""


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


def obstructed_scene(index: int, seed: int, corpus: Corpus) -> Scene:
    """Trial `index` of 4 places x 3 materials x 3 talkers, after the paper's recordings.

    Five pairs of microphones stay on the same measured responses, and something covers one or two of the pairs.
    """
    rooms = corpus.measured_rooms()
    channels = {name: len(rooms.responses(name)) for name in rooms.for_training or rooms.names}
    room = max(channels, key=channels.__getitem__)
    place, material = divmod(index // 3, len(MATERIALS))
    covered, cover = _COVERED_PAIRS[place % len(_COVERED_PAIRS)], list(MATERIALS.values())[material]
    microphones = [
        Microphone(name=f"mic{i:02d}", channel=i % channels[room], **(cover if i // 2 in covered else {}))
        for i in range(PAPER_MICROPHONES)
    ]
    return Scene(
        seed=_draw_seed(_random("obstructed", seed, index)),
        room=Room(responses=room),
        talker=(Talker(sex=("F", "M", None)[index % 3]),),
        microphone=tuple(microphones),
        noise=(Noise(sound="white", snr_db=10),),
    )


def _conversation(rng: np.random.Generator, kind: Literal["podcast", "table", "shared-table"]) -> Scene:
    size_m = (round(rng.uniform(4, 8), 2), round(rng.uniform(4, 7), 2), round(rng.uniform(2.4, 3.2), 2))
    centre = table_centre(size_m, rng)
    people = int(rng.integers(3, 5) if kind == "shared-table" else rng.integers(2, 6))
    talkers = seat(centre, converse(people, (1.0, 28.0), rng), rng)
    if kind == "shared-table":
        devices = [stereo_device(centre, talkers, rng) for _ in range(rng.integers(2, 4))]
        spots = [spot | {"recorder": str(number)} for number, device in enumerate(devices) for spot in device]
        talkers[0] = shifting(talkers[0], rng)
    else:
        spots = [(on_the_table if kind == "table" else by_the_mouth)(talker, rng) for talker in talkers]
    microphones = [
        Microphone(
            name=f"mic{i:02d}",
            response_db=tuple(rng.uniform(-4, 4, 7).round(1)),
            self_noise_snr_db=round(rng.uniform(30, 45), 1),
            self_noise_slope_db=round(rng.uniform(-6, 0), 1),
            gain_db=round(rng.uniform(-9, 9), 1),
            **spot,
        )
        for i, spot in enumerate(spots + [in_the_middle(centre)] * (kind == "table"))
    ]
    return Scene(
        seed=_draw_seed(rng),
        room=Room(size_m=size_m, t60_s=round(rng.uniform(0.3, 0.6), 2)),
        talker=tuple(talkers),
        microphone=tuple(microphones),
        noise=(_real_noise(size_m, rng).model_copy(update={"snr_db": round(rng.uniform(15, 30), 1)}),),
    )


def podcast_scene(index: int, seed: int, corpus: Corpus) -> Scene:
    """Two to five people who talk over one another, each with a microphone by the mouth."""
    return _conversation(_random("podcast", seed, index), "podcast")


def table_scene(index: int, seed: int, corpus: Corpus) -> Scene:
    """The same, with a phone on the table before each person, and one in the middle."""
    return _conversation(_random("table", seed, index), "table")


def shared_table_scene(index: int, seed: int, corpus: Corpus) -> Scene:
    """Three or four such people and two or three stereo devices, none of them anyone's own. The first person shifts."""
    return _conversation(_random("shared-table", seed, index), "shared-table")


PHONE_VARIANTS = ("gated", "suppressed, Opus", "gain control, AAC or MP3")


def phones_scene(index: int, seed: int, corpus: Corpus) -> Scene:
    """A household in which half the microphones process their sound, in one of three ways."""
    rng = _random("phones", seed, index)
    scene = _home(rng)
    microphones = list(scene.microphone)
    for i in range(0, len(microphones), 2):
        processing = (
            Processing(gate=Gate(threshold=round(rng.uniform(0.2, 0.45), 2))),
            Processing(suppression=int(rng.integers(1, 5)), codec="opus", kbit_per_second=24),
            Processing(gain_control=True, codec="aac" if rng.random() < 0.5 else "mp3", kbit_per_second=32),
        )[index % len(PHONE_VARIANTS)]
        microphones[i] = microphones[i].model_copy(update={"processing": processing})
    return scene.model_copy(update={"microphone": tuple(microphones)})


def wake_scene(index: int, seed: int, corpus: Corpus, excerpt: tuple[float, float] = TELEVISION_HELD_OUT) -> Scene:
    """About a second of speech after a long quiet, at four devices. In odd trials a television talks throughout."""
    rng = _random("wake", seed, index)
    home, duration_s = _home(rng), 12.0
    assert home.room.size_m is not None
    word_s = round(rng.uniform(0.8, 1.2), 2)
    talker = Talker(path=home.talker[0].path[:1], speaks_s=((10.0, 10.0 + word_s),))
    # Levels of noise count from the speech's mean over the scene. Here they are meant against the word.
    brevity_db = round(10 * np.log10(word_s / duration_s), 1)
    microphones = [
        m.model_copy(update={"self_noise_snr_db": (m.self_noise_snr_db or 0) + brevity_db}) for m in home.microphone[:4]
    ]
    television = Loudspeaker(
        sound="television",
        excerpt=excerpt,
        position_m=place(home.room.size_m, (0.6, 1.4), 0.3, rng),
        level_db=round(rng.uniform(-12, -3), 1),
    )
    scene = Scene(
        seed=home.seed,
        duration_s=duration_s,
        room=home.room,
        talker=(talker,),
        microphone=tuple(microphones),
        noise=tuple(noise.model_copy(update={"snr_db": noise.snr_db + brevity_db}) for noise in home.noise),
    )
    return _with_television_talking(scene, television, corpus, rng) if index % 2 else scene


def _with_television_talking(scene: Scene, television: Loudspeaker, corpus: Corpus, rng: np.random.Generator) -> Scene:
    """Repeat a passage of the excerpt that has no long pause, with `level_db` counted against the word while it lasts.

    Spontaneous talk is half pauses, and a few bangs hold most of its power. So a passage taken blindly, and set by its
    mean level, is often 20 dB too quiet during the word.
    """
    first, end = television.excerpt
    width = _PASSAGE_SHARE * (end - first)
    tried = []
    for start in rng.uniform(first, end - width, _PASSAGES_TRIED).tolist():
        passage = television.model_copy(update={"excerpt": (start, start + width)})
        material = corpus.material(scene.model_copy(update={"loudspeaker": (passage,)}))
        quietest = float(material.played[0].reshape(-1, SAMPLE_RATE).var(axis=1).min())
        tried.append((quietest, passage, material))
        if quietest > _STILL_TALKING:
            break
    _, passage, material = max(tried, key=lambda found: found[0])
    word = slice(*(round(time_s * SAMPLE_RATE) for time_s in scene.talker[0].speaks_s[0]))
    shortfall_db = 20 * np.log10(material.speech[0][word].std() / max(material.played[0][word].std(), 1e-2))
    passage = passage.model_copy(update={"level_db": round(television.level_db + float(shortfall_db), 1)})
    return scene.model_copy(update={"loudspeaker": (passage,)})


@dataclass(frozen=True)
class Suite:
    scene: Callable[[int, int, Corpus], Scene]
    trials: int
    needs: tuple[str, ...] = ("noise",)
    """The folders that it cannot do without."""
    variants: tuple[str, ...] = ()
    """Kinds of trial that come round in this order, and are also scored apart."""


SUITES = {
    "paper": Suite(paper_scene, 120, ()),
    "household": Suite(household_scene, 60),
    "measured": Suite(measured_scene, 36, ("noise", "rooms")),
    "obstructed": Suite(obstructed_scene, 36, ("rooms",)),
    "faulty": Suite(faulty_scene, 60),
    "turns": Suite(turns_scene, 30),
    "podcast": Suite(podcast_scene, 40),
    "table": Suite(table_scene, 40),
    "shared-table": Suite(shared_table_scene, 40),
    "phones": Suite(phones_scene, 60, variants=PHONE_VARIANTS),
    "wake": Suite(wake_scene, 200, ("noise", "television"), ("quiet", "television")),
}


def suite_scenes(name: str, corpus: Corpus, seed: int = 0, trials: int | None = None) -> list[Scene]:
    """The first `trials` scenes of a suite; by default its standard number."""
    if name not in SUITES:
        raise MicscoutError(f"unknown suite '{name}' (choose from {', '.join(SUITES)})")
    return [SUITES[name].scene(index, seed, corpus) for index in range(trials or SUITES[name].trials)]
