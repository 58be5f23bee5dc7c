"""Random scenes for training: the suites' recipes, and much beyond them, so that a model generalises."""

from typing import Any

import numpy as np

from ...common.errors import MicscoutError
from ...scenarios.corpus import Corpus
from ...scenarios.layouts import Size, household_device, place, take_turns, walking_path
from ...scenarios.scene import Breakage, Microphone, Noise, Room, Scene, Talker
from ...scenarios.suites import FAULT_KINDS, PAPER_MICROPHONES, in_measured_room, paper_scene

DURATION_S = 11.0
PAPER_DURATION_S = 14.0


def paper_training_scene(index: int, seed: int, corpus: Corpus) -> Scene:
    """The paper's recipe, cut short after its first walk. Each has a layout of microphones of its own."""
    scene = paper_scene(index, 1_000_000 * (seed + 1) + index, corpus)
    return scene.model_copy(update={"duration_s": PAPER_DURATION_S})


def measured_training_scene(index: int, seed: int, corpus: Corpus) -> Scene:
    rooms = corpus.measured_rooms().for_training
    if not rooms:
        raise MicscoutError(f"{corpus.rooms} holds one room only, and that is kept out of training")
    scene = in_measured_room(rooms[index % len(rooms)], corpus, np.random.default_rng([seed, index, 8]))
    return scene.model_copy(update={"duration_s": PAPER_DURATION_S})


def household_training_scene(index: int, seed: int, corpus: Corpus) -> Scene:
    """Ten unequal devices in a room of their own, for the paper's networks."""
    return walking_scene(corpus, np.random.default_rng([seed, index, 10]), "home", PAPER_MICROPHONES)


def walking_scene(corpus: Corpus, rng: np.random.Generator, kind: str | None = None, count: int = 0) -> Scene:
    """Microphones all over a room. A quarter of the scenes have equal ones in white noise."""
    rooms = corpus.measured_rooms().for_training if corpus.rooms else []
    kind = kind or str(rng.choice(["equal", "home", "wild", "measured"], p=[0.27, 0.37, 0.27, 0.09]))
    wild = kind == "wild" or (kind == "measured" and rng.random() < 0.5)
    count = count or int(
        rng.integers(13, 33) if rng.random() < 0.02 else rng.choice([2, 3, 4, 5, 6, 6, 8, 8, 10, 10, 12])
    )

    spots: list[dict[str, Any]]
    if kind == "measured" and rooms:
        room = Room(responses=str(rng.choice(rooms)))
        channels = len(corpus.measured_rooms().responses(str(room.responses)))
        spots = [{"channel": int(channel)} for channel in np.resize(rng.permutation(channels), count)]
    else:
        room = random_room(kind, rng)
        assert room.size_m is not None
        cardioids = rng.choice([1, 1, 1, 0.3]) if kind == "equal" else rng.choice([0, 0.2, 0.4])
        spots = [random_spot(room.size_m, cardioids, rng) for _ in range(count)]
    talkers = _talkers(room.size_m, wild, rng)
    if wild and room.size_m is not None:
        _rearrange(spots, talkers[0], room.size_m, rng)

    if kind != "equal":
        for spot in spots:
            spot |= random_device(wild, rng)
    if rng.random() < 0.16:
        spots[0]["fault"] = random_breakage(rng)
    if kind == "equal":
        noises = [Noise(sound="white", snr_db=rng.choice([10, rng.uniform(3, 25)]))]
    else:
        noises = [random_noise(room.size_m, wild, corpus, rng) for _ in range(rng.choice([0, 1, 1, 2]) if wild else 1)]
    return scene_of(room, talkers, spots, noises, rng)


def random_breakage(rng: np.random.Generator) -> Breakage:
    """The faults that the network has to find come more often."""
    return Breakage(
        kind=rng.choice([*FAULT_KINDS, "dead", "hum", "hum", "knocks", "knocks", "knocks"]),
        start_s=rng.choice([0, rng.uniform(0, 6)]),
        severity=rng.random(),
    )


def scene_of(
    room: Room, talkers: list[Talker], spots: list[dict[str, Any]], noises: list[Noise], rng: np.random.Generator
) -> Scene:
    return Scene(
        seed=int(rng.integers(2**31)),
        duration_s=DURATION_S,
        room=room,
        talker=tuple(talkers),
        microphone=tuple(Microphone(name=f"mic{i:02d}", **spot) for i, spot in enumerate(spots)),
        noise=tuple(noises),
    )


def random_room(kind: str, rng: np.random.Generator) -> Room:
    if kind == "wild":
        scale = 10 ** rng.uniform(0.45, 1.05)
        return Room(
            size_m=(scale * rng.uniform(0.8, 1.3), scale * rng.uniform(0.8, 1.3), rng.uniform(2.2, 4)),
            t60_s=10 ** rng.uniform(-0.9, 0.1),
            treble_t60_ratio=rng.uniform(0.4, 1),
            scattering=rng.uniform(0, 0.6),
        )
    longest_m = 7 if kind == "equal" else 9
    return Room(
        size_m=(rng.uniform(3.5, longest_m), rng.uniform(3.5, longest_m), rng.uniform(2.2, 3.3)),
        t60_s=rng.uniform(0.22, 0.85),
        treble_t60_ratio=rng.choice([1, 1, rng.uniform(0.6, 1)]),
    )


def random_spot(size_m: Size, cardioids: float, rng: np.random.Generator) -> dict[str, Any]:
    return {
        "position_m": place(size_m, (0.5, 2.0), 0.2, rng),
        "pattern": "cardioid" if rng.random() < cardioids else "omni",
        "azimuth_deg": rng.uniform(0, 360),
    }


def _rearrange(spots: list[dict[str, Any]], talker: Talker, size_m: Size, rng: np.random.Generator) -> None:
    """Sometimes put a microphone right by the talker, or some in the next room."""
    if rng.random() < 0.3:
        near = np.array(talker.path[0].position_m) + rng.uniform(-0.35, 0.35, 3)
        spots[-1]["position_m"] = tuple(np.clip(near, 0.05, np.array(size_m) - 0.05))
    if rng.random() < 0.3:
        for spot in spots[1 : 1 + len(spots) // 3]:
            spot |= {"position_m": (0.05, size_m[1] / 2, 1.2), "next_room_m": rng.uniform(1, 5)}


def _talkers(size_m: Size | None, wild: bool, rng: np.random.Generator) -> list[Talker]:
    count = int(rng.choice([1, 2, 3], p=[0.8, 0.15, 0.05])) if size_m else 1
    start_s = rng.choice([0, 1, rng.uniform(0, 3)])
    if rng.random() < 0.2:
        turns = take_turns(count, (start_s, DURATION_S), (1.5, 6), (0.5, 6), rng)
    elif count > 1:
        turns = take_turns(count, (start_s, DURATION_S), (2, 5), (0, 0.6), rng)
    else:
        turns = [((start_s, DURATION_S),)]
    talkers = []
    for spans in turns:
        walk_s = rng.uniform(2.5, DURATION_S - 3.5)
        walks = [(walk_s, walk_s + rng.uniform(1.2, 3))] if count == 1 and rng.random() < 0.7 else []
        talkers.append(
            Talker(
                path=walking_path(size_m, walks, rng) if size_m else (),
                sway_m=rng.choice([0, 0.02, 0.02, rng.uniform(0, 0.04), rng.uniform(0, 0.08)]),
                speaks_s=spans,
                level_db=rng.uniform(-4, 4),
                directivity=rng.uniform(0, 0.5) if wild else 0.0,
                azimuth_deg=rng.uniform(0, 360),
                **random_voice(rng),
            )
        )
    return talkers


def random_voice(rng: np.random.Generator) -> dict[str, Any]:
    return {
        "speed": rng.uniform(0.95, 1.18) if rng.random() < 0.5 else 1.0,
        "response_db": tuple(rng.normal(0, 2.5, 5).tolist()) if rng.random() < 0.6 else (),
    }


def random_device(wild: bool, rng: np.random.Generator) -> dict[str, Any]:
    device = household_device(rng)
    device["response_db"] = tuple(rng.normal(0, rng.uniform(0, 5), rng.integers(2, 12)))
    device["self_noise_snr_db"] = rng.uniform(8, 60) if wild else rng.uniform(12, 42)
    device["self_noise_slope_db"] = rng.uniform(-7, 1.5)
    if wild and rng.random() < 0.12:
        device["bandwidth_hz"] = rng.choice([3400, 4000, 4000, 5512, 6000, 7000])
    if wild and rng.random() < 0.2:
        device["hum_db"] = rng.uniform(-35, -14)  # most real microphones have some, and it is no fault
    return device


def random_noise(size_m: Size | None, wild: bool, corpus: Corpus, rng: np.random.Generator) -> Noise:
    recorded = corpus.noise is not None and rng.random() < 0.7
    point = size_m is not None and rng.random() < 0.5
    return Noise(
        sound="recorded" if recorded else str(rng.choice(["white", "pink", "pink"])),
        snr_db=rng.uniform(0, 35) if wild else rng.uniform(6, 27),
        spread=rng.choice(["diffuse", "independent"]),
        position_m=place(size_m, (0.3, 2.0), 0.2, rng) if size_m and point else None,
        response_db=tuple(rng.normal(0, 5, rng.integers(2, 30)).clip(-20, 20)) if rng.random() < 0.6 else (),
        speed=2 ** rng.uniform(-0.3, 1) if rng.random() < 0.5 else 1.0,
        flutter_db=rng.uniform(0, 6) if rng.random() < 0.35 else 0.0,
    )
