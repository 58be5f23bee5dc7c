"""The inputs of `rank`: files, folders and arrays, as recordings with named channels."""

import logging
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ...common.audiofile import AUDIO_SUFFIXES, AudioFile, audio_files
from ...common.errors import MicscoutError
from ..recording import Recording

log = logging.getLogger(__name__)

MAX_MICROPHONES = 512
_NEEDS_CONVERTING = (".m4a", ".aac", ".amr", ".wma", ".3gp", ".webm")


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
