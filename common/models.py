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

from .errors import MicscoutError
from .files import replacing

MODEL_VERSION = 1
MAX_MODEL_BYTES = 64_000_000
SHIPPED = Path(__file__).parent / "weights"
_DESCRIPTION = "description.json"


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    kind: str
    """`scout`, `ml` or `hybrid`."""
    weights: dict[str, np.ndarray]
    training: dict[str, Any]
    """How it was made; for people to read."""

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
        description = {"version": MODEL_VERSION, "kind": self.kind, "training": self.training}
        arrays: dict[str, Any] = {_DESCRIPTION: np.frombuffer(json.dumps(description).encode(), np.uint8)}
        arrays.update(self.weights)
        with replacing(path) as file:
            np.savez(file, **arrays)


def load_model(path: Path) -> Model:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_MODEL_BYTES:
                raise MicscoutError(f"{path} is over the {MAX_MODEL_BYTES // 10**6} MB limit for models")
        with np.load(path, allow_pickle=False) as arrays:
            description = json.loads(arrays[_DESCRIPTION].tobytes())
            if description["version"] != MODEL_VERSION:
                raise MicscoutError(
                    f"{path} is a version {description['version']} model; this micscout reads version {MODEL_VERSION}"
                )
            weights = {key: arrays[key].astype(np.float32) for key in arrays.files if key != _DESCRIPTION}
        model = Model(path.stem, description["kind"], weights, description["training"])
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
