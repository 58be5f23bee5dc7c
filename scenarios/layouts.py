"""Random pieces of scenes: places, paths, devices and turns."""

from typing import Any

import numpy as np

from .scene import Position, Waypoint

Size = tuple[float, float, float]


def place(size_m: Size, heights_m: tuple[float, float], margin_m: float, rng: np.random.Generator) -> Position:
    """A point at least `margin_m` from every wall."""
    x, y = (round(float(rng.uniform(margin_m, side - margin_m)), 3) for side in size_m[:2])
    return x, y, round(float(rng.uniform(heights_m[0], min(heights_m[1], size_m[2] - 0.1))), 3)


def walking_path(size_m: Size, walks_s: list[tuple[float, float]], rng: np.random.Generator) -> tuple[Waypoint, ...]:
    """Resting places 1 to 4 m apart, joined by walks in the given intervals."""
    here = place(size_m, (1.2, 1.8), 0.5, rng)
    path = [Waypoint(time_s=0, position_m=here)]
    for start_s, end_s in walks_s:
        path.append(Waypoint(time_s=start_s, position_m=here))
        for _ in range(100):
            there = place(size_m, (here[2], here[2]), 0.5, rng)
            if 1 <= np.linalg.norm(np.subtract(there, here)) <= 4:
                break
        here = there
        path.append(Waypoint(time_s=end_s, position_m=here))
    return tuple(path)


def household_device(rng: np.random.Generator) -> dict[str, Any]:
    """The keys of a microphone that make it one device among unequal ones."""
    device = {
        "response_db": tuple(rng.uniform(-4, 4, 7).round(1)),
        "self_noise_snr_db": round(rng.uniform(15, 40), 1),
        "self_noise_slope_db": round(rng.uniform(-6, 0), 1),
        "gain_db": round(rng.uniform(-12, 12), 1),
    }
    if rng.random() < 0.2:
        device |= {"cover_hz": round(rng.uniform(500, 3000)), "cover_db": round(rng.uniform(-8, 0), 1)}
    return device


def take_turns(
    talkers: int,
    span_s: tuple[float, float],
    turn_s: tuple[float, float],
    pause_s: tuple[float, float],
    rng: np.random.Generator,
) -> list[tuple[tuple[float, float], ...]]:
    """For each talker, the intervals in which they speak, one after another."""
    intervals: list[list[tuple[float, float]]] = [[] for _ in range(talkers)]
    time_s, who = span_s[0], 0
    while time_s < span_s[1] - 1:
        end_s = time_s + rng.uniform(*turn_s)
        intervals[who].append((round(time_s, 2), round(end_s, 2)))
        time_s, who = end_s + rng.uniform(*pause_s), (who + 1) % talkers
    return [tuple(spans) for spans in intervals]
