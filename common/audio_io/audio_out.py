"""Writing audio as a stream, tagged as micscout's own."""

import os
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

import numpy as np
import soundfile

from ..errors import MicscoutError
from ..grid import SAMPLE_RATE
from . import tags
from .files import creating, replacing
from .subtypes import SAMPLE_BYTES

Write: TypeAlias = Callable[[np.ndarray], None]
"""Takes the next samples, `(samples,)` or `(samples, channels)`, as floats with full scale at 1."""

_UNKNOWN_SIZE = 0x7FFFF000  # what sox writes to a pipe, and so what readers expect
_MAX_RIFF_BYTES = 0xFFFFFFFF
_THREE_BYTES = np.dtype([("low", "<u2"), ("high", "u1")])
_DS64 = struct.Struct("<QQQI")


def _encoded(samples: np.ndarray, subtype: str) -> bytes:
    """The inverse of reading: integers that were read as floats come back bit for bit."""
    samples = samples.ravel()
    if subtype == "FLOAT":
        return samples.astype("<f4").tobytes()
    width = SAMPLE_BYTES[subtype]
    full_scale = 2 ** (8 * width - 1)
    exact = np.float32 if samples.dtype == np.float32 and width < 4 else np.float64
    values = samples.astype(exact).clip(-1, 1 - 1 / full_scale)
    values[np.isnan(values)] = 0
    values *= full_scale
    whole = np.rint(values, out=values).astype("<i2" if width == 2 else "<i4")
    if width != 3:
        return whole.tobytes()
    packed = np.empty(len(whole), _THREE_BYTES)
    packed["low"], packed["high"] = whole.view("<u2")[::2], whole.view("u1")[2::4]
    return packed.tobytes()


def _chunk(name: bytes, body: bytes) -> bytes:
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


def _wav_header(rate: int, subtype: str, size: int, after: int, tag: bytes, channels: int = 1) -> bytes:
    """For `size` bytes of audio and `after` more. With a tag, it also keeps the place that RF64 needs past 4 GiB."""
    width, is_float = SAMPLE_BYTES[subtype] * channels, subtype == "FLOAT"
    description = struct.pack(
        "<HHIIHH", 3 if is_float else 1, channels, rate, width * rate, width, 8 * width // channels
    )
    chunks = _chunk(b"fmt ", description + bytes(2 * is_float)) + tag
    if is_float:
        chunks += _chunk(b"fact", struct.pack("<I", min(size // width, _MAX_RIFF_BYTES)))
    spare = _chunk(b"JUNK", bytes(_DS64.size)) if tag else b""
    total = 4 + len(spare + chunks) + 8 + size + after
    if total <= _MAX_RIFF_BYTES:
        return b"RIFF" + struct.pack("<I", total) + b"WAVE" + spare + chunks + b"data" + struct.pack("<I", size)
    if not tag:
        return _wav_header(rate, subtype, _UNKNOWN_SIZE, 0, tag, channels)
    sizes = _chunk(b"ds64", _DS64.pack(total, size, size // width, 0))
    return b"RF64\xff\xff\xff\xffWAVE" + sizes + chunks + b"data\xff\xff\xff\xff"


def _can_rewrite(file: BinaryIO) -> bool:
    """Not a pipe, nor an output that the shell opened with >>, where every write goes to the end."""
    if not file.seekable() or file.tell():
        return False
    if os.name != "posix":
        return True
    import fcntl

    return not fcntl.fcntl(file, fcntl.F_GETFL) & os.O_APPEND


@contextmanager
def _wav(file: BinaryIO, rate: int, subtype: str, role: tags.Role, plain: bool, channels: int = 1) -> Iterator[Write]:
    """It can be read while it grows, and after a crash. A plain one has the usual 44-byte header, and its tag last."""
    size, finish = 0, _can_rewrite(file)
    tag = _chunk(b"LIST", b"INFO" + _chunk(b"ISFT", tags.blank_tag(role).encode() + b"\0"))
    in_header, at_end = (b"", tag) if plain else (tag, b"")

    def write(samples: np.ndarray) -> None:
        nonlocal size
        size += file.write(_encoded(samples, subtype))
        file.flush()

    file.write(_wav_header(rate, subtype, _UNKNOWN_SIZE, 0, in_header, channels))
    try:
        yield write
    except BaseException:
        finish &= not file.readable()  # only a draft is readable: it is about to be removed, and sealing reads it all
        raise
    finally:
        if finish:
            after = file.write(bytes(size % 2) + at_end)
            file.seek(0)
            file.write(_wav_header(rate, subtype, size, after, in_header, channels))
            tags.seal(file)
            file.seek(0, os.SEEK_END)


@contextmanager
def flac_writer(file: BinaryIO, name: Path, rate: int = SAMPLE_RATE, subtype: str = "PCM_16") -> Iterator[Write]:
    try:
        with soundfile.SoundFile(os.dup(file.fileno()), "w", rate, 1, subtype, format="FLAC") as flac:
            flac.software = tags.blank_tag("mix")
            yield flac.write
    except soundfile.LibsndfileError as error:
        _write_one_more(file)
        raise MicscoutError(f"cannot write {name}: {error.error_string.rstrip('.')}") from None
    if file.readable():
        size = file.seek(0, os.SEEK_END)
        _write_one_more(file)
        file.truncate(size)
    tags.seal(file)


def _write_one_more(file: BinaryIO) -> None:
    """Raises the system's own error. libsndfile blames a full disk on its decoder, and misses one when it closes."""
    file.write(b"\0")
    file.flush()


def check_audio_suffix(path: Path) -> None:
    if path.suffix.lower() not in ("", ".wav", ".flac", ".raw"):
        raise MicscoutError(f"cannot write {path}: use .wav, .flac or .raw")


@contextmanager
def audio_writer(file: BinaryIO, name: Path) -> Iterator[Write]:
    """A mix at 16 kHz and 16 bits, to an open file or pipe. The format follows the name."""
    check_audio_suffix(name)

    def write_raw(samples: np.ndarray) -> None:
        file.write(_encoded(samples, "PCM_16"))
        file.flush()

    if (suffix := name.suffix.lower()) == ".raw":
        yield write_raw
        return
    with (
        flac_writer(file, name) if suffix == ".flac" else _wav(file, SAMPLE_RATE, "PCM_16", "mix", plain=True) as write
    ):
        yield write


@contextmanager
def growing_wav(path: Path) -> Iterator[Write]:
    """A new track at 16 kHz and 16 bits, written in place as `creating` has it."""
    with creating(path) as file, _wav(file, SAMPLE_RATE, "PCM_16", "track", plain=False) as write:
        yield write


@contextmanager
def wav_writer(path: Path, rate: int, subtype: str, role: tags.Role = "track", channels: int = 1) -> Iterator[Write]:
    """A WAV of any length, in PCM_16, PCM_24, PCM_32 or FLOAT, that takes its place as `replacing` has it.

    Call `files.check_output` on the path before the work begins. Integers are clipped at full scale.
    """
    with replacing(path) as file, _wav(file, rate, subtype, role, False, channels) as write:
        yield write
