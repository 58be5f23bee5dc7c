"""Writing files so that a failure loses nothing, and no recording is ever overwritten."""

import contextlib
import filecmp
import itertools
import logging
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ..errors import MicscoutError
from . import tags
from .writable import Need, open_to_write

log = logging.getLogger(__name__)

_MAX_LINKS = 40


def _descriptor(path: Path) -> int | None:
    """The open descriptor that a path such as /dev/stdout stands for."""
    for _ in range(_MAX_LINKS):
        folder = Path(os.path.realpath(path.parent))
        if path.name.isdecimal() and folder in (Path("/dev/fd"), Path(f"/proc/{os.getpid()}/fd")):
            return int(path.name)
        if not path.is_symlink():
            return None
        path = folder / path.readlink()
    raise MicscoutError(f"cannot write {path}: it is a link that leads back to itself")


def _is_stream(path: Path) -> bool:
    return _descriptor(path) is not None or (path.exists() and not path.is_file())


def _open_stream(path: Path) -> BinaryIO:
    # Opened again by its name, a redirected standard output would be emptied, and then written over from its start.
    descriptor = _descriptor(path)
    return open_to_write(path if descriptor is None else os.dup(descriptor), "wb", path)


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MicscoutError(f"cannot write {path}: {error.strerror}") from None


def check_output(
    path: Path, untagged: str | None = None, role: tags.Role | None = "track", coming: Path | None = None
) -> None:
    """Refuse, before the work begins, a path that cannot be written or that plainly holds someone's recording.

    `untagged` is the sample type of the 16 kHz mono files, with no tag, that this output once had. A file of that kind
    may be an earlier output, so it is let through, for `replacing` to set aside. `role` is what will be written,
    or None if it is no audio: a mix does not replace a track, though micscout wrote both. `coming` is a folder that
    will be made first.
    """
    from ..grid import SAMPLE_RATE
    from .audiofile import AudioFile

    if path.is_dir():
        raise MicscoutError(f"cannot write {path}: it is a folder")
    if _is_stream(path):
        return
    folder = Path(os.path.realpath(path)).parent
    if not folder.is_dir() and not (coming and Path(os.path.realpath(coming)).is_relative_to(folder)):
        raise MicscoutError(f"cannot write {path}: there is no folder {folder}")
    if not _may_be_audio(path):
        return
    if old_role := tags.role_of(path):
        if old_role != role:
            raise MicscoutError(
                f"{path} is a {old_role} that micscout wrote, and only another {old_role} may replace it"
            )
        return
    try:
        with AudioFile(path) as old:
            ours = (old.rate, old.channels, old.subtype) == (SAMPLE_RATE, 1, untagged)
    except MicscoutError:
        return
    if not ours:
        raise MicscoutError(f"{path} is audio that micscout did not write, and will not be overwritten")


def output_needs(path: Path, size: float) -> list[Need]:
    """For `check_room`: what an output of so many bytes takes. A pipe or a device takes nothing."""
    return [] if _is_stream(path) else [Need(Path(os.path.realpath(path)).parent, size, str(path))]


def _may_be_audio(path: Path) -> bool:
    """By its name too, since a damaged recording, or one with no header, cannot be told by its content."""
    if not path.is_file() or not path.stat().st_size:
        return False
    from .audiofile import AUDIO_SUFFIXES, VIDEO_SUFFIXES, holds_sound

    return path.suffix.lower() in AUDIO_SUFFIXES | VIDEO_SUFFIXES | {".raw", ".pcm"} or holds_sound(path)


def _is_superseded(old: Path, new: Path) -> bool:
    return (tags.role_of(old) == tags.role_of(new) and tags.is_untouched(old)) or filecmp.cmp(old, new, shallow=False)


def _set_aside(path: Path) -> None:
    names = (path.with_name(f"{path.name}.old-{n}") for n in itertools.count(1))
    aside = next(name for name in names if not os.path.lexists(name))
    path.rename(aside)
    log.warning("%s was there already and may be a recording, so it is kept as %s", path, aside.name)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its place only once the writing has succeeded.

    Links, devices and pipes are written through. If the old file is audio, and not provably micscout's own,
    it is kept under another name.
    """
    if _is_stream(path):
        with _naming(path):
            stream = _open_stream(path)
        with stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".micscout-{secrets.token_hex(8)}.part")
    try:
        with _naming(path):
            file = open_to_write(draft, "x+b", path)
        with file:
            yield file
        with _naming(path):
            with contextlib.suppress(OSError):  # there is no old file, or the disk has no permissions
                shutil.copymode(target, draft)
            if _may_be_audio(target) and not _is_superseded(target, draft):
                _set_aside(target)
            draft.replace(target)
    finally:
        with contextlib.suppress(OSError):  # it has taken its place, or could not be made
            draft.unlink()


def check_new(path: Path) -> None:
    if not _is_stream(path) and path.exists():
        raise MicscoutError(f"{path} exists already; a live recording never overwrites a file")


def creating(path: Path) -> BinaryIO:
    """A new file that is written in place, so that a crash keeps what came before it.

    It is for what cannot be made again. It cannot be read back, so its tag stays unsealed, and nothing overwrites it.
    """
    check_new(path)
    with _naming(path):
        return _open_stream(path) if _is_stream(path) else open_to_write(Path(os.path.realpath(path)), "xb", path)


def make_folder(path: Path) -> Path:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise MicscoutError(f"cannot make the folder {path}: {error.strerror}") from None
    return path
