"""The room and the truth, for the dashboard to draw beside the estimates."""

import json
from pathlib import Path

import numpy as np

from ...common.grid import HOP_S
from ..motion import positions
from ..scene import Scene

_EVERY = 4


def write_stage(path: Path, scene: Scene, coherence: np.ndarray, start_time: float) -> None:
    """`start_time` is the Unix time at which the scene begins. It repeats from then on."""
    time_s = np.arange(0, len(coherence), _EVERY) * HOP_S
    talkers = [
        {
            "path": positions(talker, time_s, scene.seed + i)[:, :2].round(2).tolist(),
            "speaks_s": talker.speaks_s,
        }
        for i, talker in enumerate(scene.talker)
        if talker.path
    ]
    stage = {
        "start_time": start_time,
        "duration_s": scene.duration_s,
        "step_s": _EVERY * HOP_S,
        "size_m": scene.room.size_m,
        "microphones": [
            m.model_dump(include={"name", "position_m", "pattern", "azimuth_deg"}) for m in scene.microphone
        ],
        "talkers": talkers,
        "noises": [n.position_m for n in scene.noise if n.position_m] + [s.position_m for s in scene.loudspeaker],
        "coherence": coherence[::_EVERY].astype(float).round(3).tolist(),
    }
    path.write_text(json.dumps(stage))
