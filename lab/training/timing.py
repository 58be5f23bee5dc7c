"""The timing errors that a model is trained under."""

import numpy as np

from ...scenarios.measured import SPEED_OF_SOUND
from ...scenarios.scene import Scene


def exact_delays_ms(count: int, rng: np.random.Generator) -> np.ndarray:
    """Known delays are still only known to about a millisecond."""
    return rng.uniform(-1, 1, count) * rng.choice([0, 0, 0, 0.3, 1])


def loose_delays_ms(count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.uniform(-1, 1, count) * rng.choice([1, 4, 8, 8, 8, 8, 16, 32, 64, 64, 64, 128])


def travel_times_ms(scene: Scene, responses: np.ndarray | None) -> np.ndarray:
    """What lining recordings up by their content would take out."""
    if responses is not None:
        return np.abs(responses[[m.channel or 0 for m in scene.microphone]]).argmax(axis=1) / 16
    offsets = np.array([m.position_m for m in scene.microphone]) - scene.talker[0].path[-1].position_m
    beyond_m = np.array([m.next_room_m or 0 for m in scene.microphone])
    return (np.linalg.norm(offsets, axis=1) + beyond_m) / SPEED_OF_SOUND * 1000
