"""Writing one stream of 16-bit audio at 16 kHz, to a file or a pipe."""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from .errors import MicscoutError
from .grid import SAMPLE_RATE

_UNKNOWN_SIZE = 0x7FFFF000  # what sox writes to a pipe, and so what readers expect


def _wav_header(size: int) -> bytes:
    fields = (
        b"RIFF",
        size + 36,
        b"WAVE",
        b"fmt ",
        16,
        1,
        1,
        SAMPLE_RATE,
        2 * SAMPLE_RATE,
        2,
        16,
        b"data",
        size,
    )
    return struct.pack("<4sI4s4sIHHIIHH4sI", *fields)


def check_audio_suffix(path: Path) -> None:
    if path.suffix.lower() not in ("", ".wav", ".flac", ".raw"):
        raise MicscoutError(f"cannot write {path}: use .wav, .flac or .raw")


@contextmanager
def audio_writer(file: BinaryIO, name: Path) -> Iterator[Callable[[np.ndarray], None]]:
    """The format follows the name. A WAV can be read while it grows, and after a crash."""
    check_audio_suffix(name)
    suffix = name.suffix.lower()
    if suffix == ".flac":
        with soundfile.SoundFile(file, "w", SAMPLE_RATE, 1, "PCM_16", format="FLAC") as flac:
            yield flac.write
        return
    size = 0

    def write(samples: np.ndarray) -> None:
        nonlocal size
        size += file.write(np.rint(samples * 32767).astype("<i2").tobytes())
        file.flush()

    if suffix != ".raw":
        file.write(_wav_header(_UNKNOWN_SIZE))
    try:
        yield write
    finally:
        if suffix != ".raw" and file.seekable() and size < 2**32 - 36:
            file.seek(0)
            file.write(_wav_header(size))
