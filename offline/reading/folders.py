"""Which of the paths that a user gave, and of the files in their folders, are recordings to rank."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from ...common.audio_io import tags
from ...common.audio_io.audiofile import AUDIO_SUFFIXES, COMMON_SUFFIXES, VIDEO_SUFFIXES, AudioFile, holds_sound
from ...common.errors import MicscoutError

_MEDIA_SUFFIXES = AUDIO_SUFFIXES | VIDEO_SUFFIXES
_MOST_NAMED = 5


def _walk(folder: Path, notes: list[str]) -> Iterator[Path]:
    def unreadable(error: OSError) -> None:
        notes.append(f"passed over {error.filename}: {error.strerror}")

    for parent, folders, names in os.walk(folder, onerror=unreadable):
        links = filter(Path.is_symlink, (Path(parent, name) for name in sorted(folders)))
        notes += [f"passed over {link}: it is a link to a folder; name it to rank what is in it" for link in links]
        yield from (Path(parent, name) for name in names)


def _is_lined_up_copy(path: Path, stems: set[tuple[Path, str]]) -> bool:
    """Whether `align` wrote it, into a folder below the recording that it is named after."""
    names = {path.stem, re.sub(r"[\W_]\d+$", "", path.stem)}
    return any((folder, n) in stems for folder in path.parents[1:] for n in names) and tags.role_of(path) == "track"


def _in_folder(folder: Path, notes: list[str]) -> Iterator[Path]:
    skipped: dict[str, list[Path]] = {}
    found = sorted(_walk(folder, notes))
    stems = {(path.parent, path.stem) for path in found if path.suffix.lower() in _MEDIA_SUFFIXES}
    for path in found:
        *parents, name = path.relative_to(folder).parts
        named, in_hidden = path.suffix.lower() in _MEDIA_SUFFIXES, any(part.startswith(".") for part in parents)
        if in_hidden or name.startswith("."):
            # Hidden folders hold thousands of other files, so there only the names of recordings are looked into.
            if (named or not in_hidden) and holds_sound(path):
                skipped.setdefault("hidden", []).append(path)
        elif name == "dry.wav" and path.with_name("coherence.csv").exists():
            skipped.setdefault("the dry source of a simulation", []).append(path)
        elif named and path.is_file() and _is_lined_up_copy(path, stems):
            skipped.setdefault("what `align` made of the recordings above", []).append(path)
        elif named and path.is_file():
            yield path
        elif named:
            notes.append(f"passed over {path}: it is a broken link, a pipe or a device")
        elif holds_sound(path):
            skipped.setdefault("not named as audio", []).append(path)
    for reason, paths in skipped.items():
        more = f" and {len(paths) - _MOST_NAMED} more" * (len(paths) > _MOST_NAMED)
        notes.append(f"passed over {', '.join(map(str, paths[:_MOST_NAMED]))}{more} ({reason}); name a file to rank it")


def _is_stray(path: Path, notes: list[str]) -> bool:
    """Whether a file has no sound to give, and need not have: a silent film, or what a shell's * has picked up."""
    if path.suffix.lower() in COMMON_SUFFIXES or not path.is_file():
        return False
    try:
        AudioFile(path).close()
    except MicscoutError as error:
        notes.append(f"passed over a file: {error}")
        return True
    return False


def recording_files(paths: Sequence[Path], notes: list[str]) -> list[Path]:
    """A folder stands for the recordings in and below it, and a file given twice counts once.

    Whatever holds sound and is left out gets a line in `notes`.
    """
    if len(paths) == 1 and not paths[0].is_dir():
        return list(paths)
    files: dict[str, Path] = {}
    for path in paths:
        for file in _in_folder(path, notes) if path.is_dir() else [path]:
            files.setdefault(os.path.abspath(file), file)
    found = [file for file in files.values() if not _is_stray(file, notes)]
    mixes = [file for file in found if file.is_file() and tags.role_of(file) == "mix"]
    if len(mixes) == len(found):
        return found
    notes += [f"passed over {mix}: it is a mix that micscout wrote, and no microphone" for mix in mixes]
    return [file for file in found if file not in mixes]
