"""Simulated trials on disk, under a key that covers the scene and every sample that went into it."""

import hashlib
import os
import zipfile
from dataclasses import fields
from pathlib import Path

import numpy as np

from ...common.audio_io.files import make_folder, replacing
from ...scenarios.corpus import Material
from ...scenarios.scene import Scene
from ...scenarios.simulate import SIMULATOR_VERSION, Simulation, simulate


def cache_folder(chosen: Path | None = None) -> Path:
    """The folder asked for, or `$MICSCOUT_CACHE`, or `micscout` in the user's cache. It is safe to delete."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "micscout"
    return chosen or Path(os.environ.get("MICSCOUT_CACHE") or usual)


def trial_key(scene: Scene, material: Material) -> str:
    text = f"{SIMULATOR_VERSION} {scene.model_dump_json(exclude_defaults=True)} {material.digest()}"
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def cached_simulation(scene: Scene, material: Material, cache: Path | None) -> Simulation:
    path = make_folder(cache_folder(cache) / "trials") / f"{trial_key(scene, material)}.npz"
    try:
        with np.load(path) as arrays:
            return Simulation(**arrays)
    except (OSError, ValueError, TypeError, EOFError, zipfile.BadZipFile):
        pass  # not there yet, or damaged
    simulation = simulate(scene, material)
    with replacing(path) as file:
        np.savez(file, **{field.name: getattr(simulation, field.name) for field in fields(simulation)})
    return simulation
