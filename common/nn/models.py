"""Model files: a NumPy `.npz` archive of float32 weights and a JSON description. No pickle."""

import hashlib
import json
import zipfile
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..audio_io.files import replacing
from ..errors import MicscoutError
from ..text import check_version

MODEL_VERSION = 2
NEWEST_INPUTS = {"scout": 2}
"""For each kind of model that has more than one version of its inputs."""
MAX_MODEL_BYTES = 64_000_000
SHIPPED = Path(__file__).parents[1] / "weights"
_DESCRIPTION = "description.json"


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    kind: str
    """`scout`, `ml` or `hybrid`."""
    weights: dict[str, np.ndarray]
    training: dict[str, Any]
    """How it was made; for people to read."""
    inputs: int = 1
    """The version of the inputs that its weights were trained on."""

    @cached_property
    def hash(self) -> str:
        """Depends on the weights alone, so that a renamed copy is the same model."""
        digest = hashlib.sha256()
        for key in sorted(self.weights):
            digest.update(key.encode() + self.weights[key].astype("<f4").tobytes())
        return digest.hexdigest()[:16]

    def __getitem__(self, key: str) -> np.ndarray:
        if key not in self.weights:
            raise MicscoutError(f"the model '{self.name}' lacks the weights '{key}'")
        return self.weights[key]

    def save(self, path: Path) -> None:
        # A file that needs nothing of version 2 stays one that earlier releases read.
        description: dict[str, Any] = {"version": 1, "kind": self.kind, "training": self.training}
        if self.inputs != 1:
            description |= {"version": MODEL_VERSION, "inputs": self.inputs}
        arrays: dict[str, Any] = {_DESCRIPTION: np.frombuffer(json.dumps(description).encode(), np.uint8)}
        arrays.update(self.weights)
        with replacing(path) as file:
            np.savez_compressed(file, **arrays)


def load_model(path: Path) -> Model:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_MODEL_BYTES:
                raise MicscoutError(f"{path} is over the {MAX_MODEL_BYTES // 10**6} MB limit for models")
        with np.load(path, allow_pickle=False) as arrays:
            description = json.loads(arrays[_DESCRIPTION].tobytes())
            check_version(description["version"], MODEL_VERSION, path, "model")
            weights = {key: arrays[key].astype(np.float32) for key in arrays.files if key != _DESCRIPTION}
        model = Model(path.stem, description["kind"], weights, description["training"], description.get("inputs", 1))
        if model.inputs not in range(1, NEWEST_INPUTS.get(model.kind, 1) + 1):
            raise MicscoutError(f"{path} takes version {model.inputs!r} of the inputs, which needs a newer micscout")
    except OSError as error:
        raise MicscoutError(f"cannot read {path}: {error.strerror or error}") from None
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, EOFError, MemoryError):
        raise MicscoutError(f"{path} is not a micscout model file, or is damaged") from None
    if not all(np.isfinite(array).all() for array in weights.values()):
        raise MicscoutError(f"{path} holds weights that are not finite")
    return model


def shipped_model(name: str) -> Model | None:
    """The model of that name in the package, if there is one."""
    return next((load_model(path) for path in SHIPPED.glob("*.npz") if path.stem == name), None)


def shipped_with_hash(digest: str, likely_name: str = "") -> Model | None:
    """The model in the package with those weights. A name may come to mean other weights; a hash never does."""
    paths = sorted(SHIPPED.glob("*.npz"), key=lambda path: path.stem != likely_name)
    return next((model for model in map(load_model, paths) if model.hash == digest), None)
