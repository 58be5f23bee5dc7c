"""Writing files so that a failure loses nothing."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from .errors import MicscoutError


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its place only once the writing has succeeded."""
    direct = path.exists() and not path.is_file()  # a device or a pipe, such as /dev/stdout
    draft = path if direct else path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        file = draft.open("wb")
    except OSError as error:
        raise MicscoutError(f"cannot write {path}: {error.strerror}") from None
    try:
        with file:
            yield file
        if not direct:
            draft.replace(path)
    finally:
        if not direct:
            draft.unlink(missing_ok=True)


def make_folder(path: Path) -> Path:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise MicscoutError(f"cannot make the folder {path}: {error.strerror}") from None
    return path
