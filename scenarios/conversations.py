"""Random conversations round a table: who sits where, who talks when, and the microphones that they bring."""

from typing import Any

import numpy as np

from .layouts import Size
from .scene import Position, Talker, Waypoint

Spans = tuple[tuple[float, float], ...]
_TABLE_HEIGHT_M = 0.76


def converse(people: int, span_s: tuple[float, float], rng: np.random.Generator, overlaps: float = 0.3) -> list[Spans]:
    """Each person's turns. They last 0.6 to 6 s, and a share of them starts before the last one has ended."""
    turns: list[list[tuple[float, float]]] = [[] for _ in range(people)]
    start_s, who = span_s[0], 0
    while start_s < span_s[1] - 0.6:
        end_s = start_s + 0.6 * 10 ** rng.random()
        turns[who].append((round(start_s, 2), round(end_s, 2)))
        gap_s = -rng.uniform(0.2, 1.5) if rng.random() < overlaps else rng.uniform(0, 0.5)
        who = (who + int(rng.integers(1, people))) % people
        own_end_s = turns[who][-1][1] if turns[who] else 0.0
        start_s = max(end_s + gap_s, start_s + 0.3, own_end_s + 0.1)
    return [tuple(own) for own in turns]


def _point(xy: np.ndarray, height_m: float) -> Position:
    return round(float(xy[0]), 3), round(float(xy[1]), 3), round(float(height_m), 3)


def _direction(azimuth_deg: float) -> np.ndarray:
    return np.array([np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg))])


def table_centre(size_m: Size, rng: np.random.Generator) -> np.ndarray:
    """The room must be at least 3.6 m each way."""
    return rng.uniform(1.8, np.array(size_m[:2]) - 1.8)


def seat(centre: np.ndarray, turns: list[Spans], rng: np.random.Generator) -> list[Talker]:
    """People 0.9 to 1.4 m from the centre and facing it, with voices within 4 dB of the usual."""
    first_deg, talkers = rng.uniform(0, 360), []
    for place, spans in zip(rng.permutation(len(turns)).tolist(), turns, strict=True):
        azimuth_deg = first_deg + (place + rng.uniform(-0.2, 0.2)) * 360 / len(turns)
        mouth = _point(centre + rng.uniform(0.9, 1.4) * _direction(azimuth_deg), rng.uniform(1.1, 1.3))
        talkers.append(
            Talker(
                path=(Waypoint(time_s=0, position_m=mouth),),
                speaks_s=spans,
                one_voice=True,
                level_db=round(rng.uniform(-4, 4), 1),
                directivity=0.25,
                azimuth_deg=round((azimuth_deg + 180) % 360),
            )
        )
    return talkers


def shifting(talker: Talker, rng: np.random.Generator) -> Talker:
    """Twice, the person leans 10 to 20 cm away from where they first sat, within a second."""
    here = talker.path[0].position_m
    path = [talker.path[0]]
    for time_s in (round(rng.uniform(6, 12), 1), round(rng.uniform(16, 22), 1)):
        there = _point(here[:2] + rng.uniform(0.1, 0.2) * _direction(rng.uniform(0, 360)), here[2])
        path += [Waypoint(time_s=time_s, position_m=path[-1].position_m), Waypoint(time_s=time_s + 1, position_m=there)]
    return talker.model_copy(update={"path": tuple(path)})


def stereo_device(centre: np.ndarray, talkers: list[Talker], rng: np.random.Generator) -> list[dict[str, Any]]:
    """Two microphones 14 cm apart, at the height of a table and 1 to 3 m from everyone, if there is such a place."""
    mouths = np.array([talker.path[0].position_m for talker in talkers])
    for _ in range(1000):
        middle = _point(centre + rng.uniform(-1.6, 1.6, 2), _TABLE_HEIGHT_M)
        if (np.abs(np.linalg.norm(mouths - middle, axis=1) - 2) <= 1).all():
            break
    half = 0.07 * _direction(rng.uniform(0, 360))
    return [{"position_m": _point(middle[:2] + side * half, _TABLE_HEIGHT_M)} for side in (-1, 1)]


def by_the_mouth(talker: Talker, rng: np.random.Generator) -> dict[str, Any]:
    """A microphone 10 to 30 cm from the mouth: in front of it, or below it as on a lapel."""
    *xy, height_m = talker.path[0].position_m
    distance_m, down = rng.uniform(0.1, 0.3), np.radians(rng.uniform(0, 70))
    ahead = distance_m * np.cos(down) * _direction(talker.azimuth_deg + rng.uniform(-30, 30))
    return {"position_m": _point(xy + ahead, height_m - distance_m * np.sin(down))}


def on_the_table(talker: Talker, rng: np.random.Generator) -> dict[str, Any]:
    """A phone that lies 30 to 60 cm in front of a person."""
    ahead = rng.uniform(0.3, 0.6) * _direction(talker.azimuth_deg + rng.uniform(-30, 30))
    return {"position_m": _point(talker.path[0].position_m[:2] + ahead, _TABLE_HEIGHT_M)}


def in_the_middle(centre: np.ndarray) -> dict[str, Any]:
    return {"position_m": _point(centre, _TABLE_HEIGHT_M)}
