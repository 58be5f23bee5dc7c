"""Opening a file to read, with or without holding one of the process's few descriptors."""

import io
import os
import stat
from pathlib import Path
from typing import BinaryIO, cast

from ..errors import MicscoutError


class _Reopening(io.RawIOBase):
    """Opens the file anew for every read."""

    def __init__(self, path: Path, size: int) -> None:
        self.name, self._size, self._position = os.path.abspath(path), size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(offset + (0, self._position, self._size)[whence], 0)
        return self._position

    def readinto(self, buffer: bytearray) -> int:  # type: ignore[override]
        with open(self.name, "rb", buffering=0) as file:
            file.seek(self._position)
            count = file.readinto(buffer)
        self._position += count
        return count


def open_to_read(path: Path, hold: bool = True) -> BinaryIO:
    """Unbuffered, so that a library may share its descriptor. Unless `hold`, it has none between reads."""
    try:
        status = path.stat()
        if stat.S_ISFIFO(status.st_mode) or stat.S_ISCHR(status.st_mode):
            raise MicscoutError(f"{path} is a pipe or a device: save it to a file, or give a node `--file -`")
        file = path.open("rb", buffering=0)
    except OSError as error:
        raise MicscoutError(f"cannot read {path}: {error.strerror}") from None
    if hold:
        return file
    file.close()
    return cast(BinaryIO, _Reopening(path, status.st_size))
