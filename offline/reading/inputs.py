"""The inputs of `rank`: files, folders and arrays, as recordings with named channels."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from ...common.audiofile import AUDIO_SUFFIXES, AudioFile, audio_files, check_rate
from ...common.errors import MicscoutError
from ...common.grid import Seconds
from ...node.clock.cutter import Timeline

log = logging.getLogger(__name__)

MAX_MICROPHONES = 512
_NEEDS_CONVERTING = (".m4a", ".aac", ".amr", ".wma", ".3gp", ".webm")


@dataclass
class Recording:
    """Channels that share a clock."""

    label: str
    names: list[str]
    rate: float
    duration_s: Seconds
    """0 if the file does not say."""
    chunks: Callable[[int], Iterator[np.ndarray]]
    """Reads from the start, so many samples at a time, as float32 `(samples, channels)`."""
    warnings: list[str] = field(default_factory=list)
    knots_s: np.ndarray = field(default_factory=lambda: np.array([[0.0, 0.0], [1.0, 1.0]]))
    """Rows of (grid time, time in this recording), joined and continued by straight lines."""

    def timeline(self, grid_s: Seconds) -> Timeline:
        after = min(max(int(np.searchsorted(self.knots_s[:, 0], grid_s)), 1), len(self.knots_s) - 1)
        (grid_a, own_a), (grid_b, own_b) = self.knots_s[after - 1 : after + 1].tolist()
        scale = (own_b - own_a) / (grid_b - grid_a)
        return Timeline(own_a - scale * grid_a, scale)

    @classmethod
    def from_array(cls, audio: np.ndarray, rate: float, names: Sequence[str]) -> "Recording":
        """`(samples, channels)` of floats, or of integers, which are scaled to full scale."""
        check_rate(rate, "the audio")
        if audio.dtype.kind not in "fiu":
            raise MicscoutError(f"audio must be real numbers, not {audio.dtype}")
        full_scale = 1 if audio.dtype.kind == "f" else 2 ** (8 * min(audio.dtype.itemsize, 4) - 1)

        def chunks(samples: int) -> Iterator[np.ndarray]:
            for start in range(0, len(audio), samples):
                with np.errstate(over="ignore"):
                    chunk = audio[start : start + samples].astype(np.float32, copy=False)
                yield chunk if full_scale == 1 else chunk / full_scale - (audio.dtype.kind == "u")

        return cls(names[0], list(names), rate, len(audio) / rate, chunks)


def _file_chunks(path: Path, warnings: list[str], samples: int) -> Iterator[np.ndarray]:
    with AudioFile(path) as file:
        yield from file.chunks(samples)
        if file.warning is not None and file.warning not in warnings:
            warnings.append(file.warning)


def _microphone_files(folder: Path) -> list[Path]:
    for path in sorted(folder.rglob("*")):
        if path.suffix.lower() in _NEEDS_CONVERTING and not path.name.startswith("."):
            log.warning("passed over %s; convert it first: ffmpeg -i FILE converted.wav", path)
    # The dry source that `simulate` leaves beside its truth is no microphone.
    return [p for p in audio_files(folder) if p.name != "dry.wav" or not p.with_name("coherence.csv").exists()]


def _is_stray(path: Path) -> bool:
    """Whether a file is neither named as audio nor readable as such, as when a shell's * has picked it up."""
    if path.suffix.lower() in AUDIO_SUFFIXES or not path.is_file():
        return False
    try:
        AudioFile(path).close()
    except MicscoutError as error:
        log.warning("passed over a file: %s", error)
        return True
    return False


def open_files(paths: Sequence[Path]) -> list[Recording]:
    """A folder stands for the audio files in and below it. A file given twice counts once."""
    files: dict[Path, Path] = {}
    for path in paths:
        if path.is_dir() or len(paths) == 1 or not _is_stray(path):
            for file in _microphone_files(path) if path.is_dir() else [path]:
                files.setdefault(Path(os.path.abspath(file)), file)
    if not files:
        raise MicscoutError(f"there are no audio files to rank in {', '.join(map(str, paths)) or 'an empty list'}")
    check_count(len(files))
    recordings = []
    for path, name in zip(files.values(), unique_names(list(files)), strict=True):
        with AudioFile(path) as audio:
            if not len(audio.read(1)):
                raise MicscoutError(f"{path} holds no samples")
            names = [name] if audio.channels == 1 else [f"{name}:{i}" for i in range(audio.channels)]
            duration_s = audio.samples / audio.rate
        warnings: list[str] = []
        chunks = partial(_file_chunks, path, warnings)
        recordings.append(Recording(str(path), names, audio.rate, duration_s, chunks, warnings))
    return recordings


def check_count(microphones: int) -> None:
    if microphones > MAX_MICROPHONES:
        raise MicscoutError(f"{microphones} microphones are more than the limit of {MAX_MICROPHONES}")


def unique_names(paths: Sequence[Path]) -> list[str]:
    """Each file's stem, with as much of its path, and its extension, as tells it from the others."""
    stems = Counter(path.with_suffix("") for path in paths)
    parts = [(path if stems[path.with_suffix("")] > 1 else path.with_suffix("")).parts for path in paths]
    depths = [1] * len(paths)
    while True:
        names = ["/".join(own[-depth:]) for own, depth in zip(parts, depths, strict=True)]
        counts = Counter(names)
        clashing = [i for i, name in enumerate(names) if counts[name] > 1 and depths[i] < len(parts[i])]
        if not clashing:
            return [os.fsencode(name).decode(errors="backslashreplace") for name in names]
        for i in clashing:
            depths[i] += 1
