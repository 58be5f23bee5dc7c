"""Files to write whose errors say where they are, since the system's own for a full disk names no path."""

import copy
import io
import os
import shutil
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TextIO

from ..errors import MicscoutError
from ..process_setup import fill_standard_descriptors

_TMPDIR_ADVICE = "; TMPDIR moves it"


class _Named(io.FileIO):
    what: object = ""
    advice = ""
    _failure: Exception | None = None

    def write(self, data: Any) -> int:
        """Only the first failure is raised, since an encoder or Python itself prints those of its last flush."""
        try:
            return len(data) if self._failure else super().write(data)
        except BrokenPipeError as error:  # a reader that has seen enough, such as `head`, is no fault to report
            self._failure = error
        except OSError as error:
            self._failure = MicscoutError(f"cannot write {self.what}: {error.strerror}{self.advice}")
        raise copy.copy(self._failure)  # one exception that is raised twice can become its own context

    def close(self) -> None:
        """Raises a failure again, in case a library has swallowed it: the file is incomplete."""
        was_open = not self.closed
        super().close()
        if self._failure and was_open and self.closefd:
            raise self._failure


def _buffered(raw: _Named, what: object, advice: str = "") -> BinaryIO:
    raw.what, raw.advice = what, advice
    return io.BufferedRandom(raw) if raw.readable() else io.BufferedWriter(raw)


def open_to_write(where: Path | int, mode: str, name: Path) -> BinaryIO:
    """A path or a descriptor, in a binary mode of `open`. A failed write raises a `MicscoutError` with `name`."""
    fill_standard_descriptors()
    return _buffered(_Named(where, mode), name)


def named_stdout() -> TextIO:
    """Standard output as it is, for where that is a file or a pipe."""
    old, raw = sys.stdout, _Named(1, "wb", closefd=False)
    line_buffering = old.line_buffering or getattr(old, "write_through", False)
    return io.TextIOWrapper(_buffered(raw, "the standard output"), old.encoding, line_buffering=bool(line_buffering))


def scratch_file() -> BinaryIO:
    """A temporary file that has no name, and so is gone however the process ends."""
    fill_standard_descriptors()
    with tempfile.TemporaryFile() as file:
        raw = _Named(os.dup(file.fileno()), "r+b")
    return _buffered(raw, f"a temporary file in {tempfile.gettempdir()}", _TMPDIR_ADVICE)


class Need(NamedTuple):
    folder: Path
    size: float
    """In bytes."""
    what: str
    advice: str = ""


def scratch_need(size: float, what: str) -> Need:
    return Need(Path(tempfile.gettempdir()), size, what, _TMPDIR_ADVICE)


def check_room(*needs: Need) -> None:
    """Refuse the first that does not fit. Those on one disk add up."""
    taken: Counter[int] = Counter()
    for folder, size, what, advice in needs:
        device, disk = folder.stat().st_dev, shutil.disk_usage(folder)
        if disk.total and size > (left := disk.free - taken[device]):  # some network drives report a size of 0
            raise MicscoutError(
                f"there is no room for {what}: it needs about {size / 1e6:.1f} MB, "
                f"and {folder} has {left / 1e6:.1f} MB left{advice}"
            )
        taken[device] += round(size)
