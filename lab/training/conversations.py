"""Random training scenes with several people: at a table, on a call, in two rooms, or calling out to a device."""

from typing import Any

import numpy as np

from ...scenarios.conversations import Spans, by_the_mouth, converse, in_the_middle, on_the_table, seat, table_centre
from ...scenarios.corpus import Corpus
from ...scenarios.layouts import Size, walking_path
from ...scenarios.scene import UNHEARD_DB, Room, Scene, Talker
from .scenes import (
    DURATION_S,
    random_breakage,
    random_device,
    random_noise,
    random_room,
    random_spot,
    random_voice,
    scene_of,
)


def _meeting_room(rng: np.random.Generator) -> tuple[Room, Size]:
    size_m = (rng.uniform(3.7, 9), rng.uniform(3.7, 8), rng.uniform(2.3, 3.5))
    room = Room(
        size_m=size_m,
        t60_s=rng.uniform(0.15, 0.75),
        treble_t60_ratio=rng.choice([1, rng.uniform(0.5, 1)]),
        scattering=rng.choice([0, rng.uniform(0, 0.5)]),
    )
    return room, size_m


def _turns(people: int, rng: np.random.Generator) -> list[Spans]:
    """Those of the people who get a word in."""
    start_s = rng.choice([0, rng.uniform(0, 1.5)])
    return converse(people, (start_s, DURATION_S), rng, overlaps=rng.choice([0.1, 0.3, 0.3, 0.6]))


def _at_once(people: int, rng: np.random.Generator) -> list[Spans]:
    """Two people who go on together for seconds, while any others listen."""
    joins_s, ends_s = rng.uniform(0, 4), rng.uniform(7, DURATION_S + 3, 2)
    return [((0.0, ends_s[0]),), ((joins_s, ends_s[1]),), *[()] * (people - 2)]


def _varied(talker: Talker, rng: np.random.Generator) -> Talker:
    changes = random_voice(rng) | {
        "directivity": float(rng.choice([0, 0.25, rng.uniform(0, 0.5)])),
        "sway_m": float(rng.choice([0, 0.02, 0.02, rng.uniform(0, 0.04)])),
        "level_db": rng.uniform(-5, 5),
    }
    return talker.model_copy(update=changes)


def _with_devices(spots: list[dict[str, Any]], rng: np.random.Generator) -> list[dict[str, Any]]:
    """Mostly good devices, as people bring to a meeting. Now and then one is broken."""
    good = rng.random() < 0.7
    for spot in spots:
        spot |= random_device(rng.random() < 0.4, rng)
        if good:
            spot |= {"cover_hz": None, "cover_db": 0, "self_noise_snr_db": rng.uniform(25, 55)}
    if rng.random() < 0.06:
        spots[0]["fault"] = random_breakage(rng)
    return spots


def table_scene(corpus: Corpus, rng: np.random.Generator, at_once: bool = False) -> Scene:
    """Lapels, headsets, phones on the table, or a mixture. Not everybody has a microphone."""
    room, size_m = _meeting_room(rng)
    centre = table_centre(size_m, rng)
    turns = (_at_once if at_once else _turns)(int(rng.choice([2, 2, 3, 3, 4, 5])), rng)
    talkers = [_varied(t, rng) for t in seat(centre, turns, rng)]
    close_share, headsets = rng.choice([0, 0, 0, 1, 1, 0.5]), rng.random() < 0.25
    spots = []
    for number, talker in enumerate(talkers):
        if rng.random() < close_share:
            bleed_db = rng.uniform(-25, -5) if headsets else 0.0
            hears_db = tuple(0.0 if k == number else bleed_db for k in range(len(talkers)))
            spots.append(by_the_mouth(talker, rng) | {"hears_db": hears_db})
        elif number == 0 or rng.random() < 0.93:
            spots.append(on_the_table(talker, rng))
    if len(spots) < 2 or rng.random() < 0.9 - 0.65 * close_share:
        spots.append(in_the_middle(centre))
    spots += [random_spot(size_m, 0.2, rng) for _ in range(rng.choice([0, 0, 0, 0, 0, 1, 2]))]
    noise = random_noise(size_m, False, corpus, rng).model_copy(update={"snr_db": rng.uniform(10, 38)})
    return scene_of(room, talkers, _with_devices(spots, rng), [noise] * (rng.random() < 0.85), rng)


def call_scene(corpus: Corpus, rng: np.random.Generator) -> Scene:
    """One track a caller, which holds nothing of the others. Some have no room, and no noise between the words."""
    room, size_m = _meeting_room(rng)
    turns = _turns(int(rng.choice([2, 2, 3, 4])), rng)
    talkers = [_varied(t, rng) for t in seat(table_centre(size_m, rng), turns, rng)]
    spots = [
        (by_the_mouth if rng.random() < 0.7 else on_the_table)(talker, rng)
        | {"hears_db": tuple(0.0 if k == number else UNHEARD_DB for k in range(len(talkers)))}
        for number, talker in enumerate(talkers)
    ]
    if rng.random() < 0.25:
        return scene_of(room.model_copy(update={"t60_s": float(rng.choice([0, 0.15]))}), talkers, spots, [], rng)
    noise = random_noise(None, False, corpus, rng).model_copy(
        update={"snr_db": rng.uniform(15, 45), "spread": "independent"}
    )
    return scene_of(room, talkers, _with_devices(spots, rng), [noise], rng)


def two_rooms_scene(corpus: Corpus, rng: np.random.Generator) -> Scene:
    """Two or three people who pay each other no heed, each with microphones that hear little of the others."""
    room, size_m = _meeting_room(rng)
    people, wall_db = int(rng.choice([2, 2, 2, 3])), rng.uniform(-45, -12)
    talkers, spots = [], []
    for number in range(people):
        times_s = np.sort(rng.uniform(-3, DURATION_S + 3, 4)).clip(0, None) + np.arange(4) * 0.1
        spans = [((0.0, DURATION_S),), ((times_s[0], times_s[3]),), (times_s[:2], times_s[2:])][
            rng.integers(3) * (number > 0)
        ]
        talker = Talker(
            path=walking_path(size_m, [], rng), speaks_s=spans, one_voice=True, azimuth_deg=rng.uniform(0, 360)
        )
        talkers.append(_varied(talker, rng))
        hears_db = tuple(0.0 if k == number else wall_db for k in range(people))
        spots += [random_spot(size_m, 0.2, rng) | {"hears_db": hears_db} for _ in range(rng.integers(1, 5))]
    noise = random_noise(None, False, corpus, rng).model_copy(update={"snr_db": rng.uniform(12, 35)})
    return scene_of(room, talkers, _with_devices(spots, rng), [noise], rng)


def calling_out_scene(corpus: Corpus, rng: np.random.Generator) -> Scene:
    """A word or two from different places, with seconds of quiet between."""
    room = random_room("home", rng)
    assert room.size_m is not None
    talkers: list[Talker] = []
    time_s = rng.uniform(1.5, 5)
    while time_s < DURATION_S - 1:
        spans = ((time_s, time_s + rng.uniform(0.7, 1.6)),)
        talker = Talker(path=walking_path(room.size_m, [], rng), speaks_s=spans, azimuth_deg=rng.uniform(0, 360))
        talkers.append(_varied(talker, rng).model_copy(update={"level_db": rng.uniform(-2, 2)}))
        time_s = spans[0][1] + rng.uniform(1.2, 3)
    # Levels of noise count from the speech's mean over the scene, which is about 5 dB under a word.
    spots = [random_spot(room.size_m, 0.2, rng) | random_device(False, rng) for _ in range(rng.integers(3, 7))]
    for spot in spots:
        spot["self_noise_snr_db"] -= 5
    noise = random_noise(room.size_m, False, corpus, rng).model_copy(update={"snr_db": rng.uniform(1, 22)})
    return scene_of(room, talkers, spots, [noise], rng)
