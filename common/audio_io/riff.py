"""Finds the chunks of a WAV file, and its audio even where the header is wrong about the length.

A recorder that is killed leaves a zero, stale or placeholder length, and past 4 GiB the length wraps round.
"""

import io
import struct
from typing import BinaryIO, NamedTuple

import numpy as np

_PLACEHOLDERS_FROM = 0x7FFF0000
_MAX_CHUNKS = 1000
_MAX_METADATA_BYTES = 1 << 22
_JUNK_BYTES = 256
_EXTENSIBLE = 0xFFFE
_SUBTYPES: dict[tuple[int, float], str] = {
    (1, 1): "PCM_U8", (1, 2): "PCM_16", (1, 3): "PCM_24", (1, 4): "PCM_32",
    (3, 4): "FLOAT", (3, 8): "DOUBLE", (6, 1): "ALAW", (7, 1): "ULAW",
}  # fmt: skip


class Layout(NamedTuple):
    start: int
    """The offset of the first sample."""
    declared: int
    order: str
    rate: int
    channels: int
    frame_bytes: int
    subtype: str | None
    """libsndfile's name for the samples; None if they are compressed."""
    padded_24: bool
    """24 bits in 32. The standard puts them at the top, and ALSA at the bottom."""

    @property
    def endian(self) -> str:
        return "BIG" if self.order == ">" else "LITTLE"


def _layout(start: int, declared: int, order: str, description: bytes) -> Layout:
    tag, channels, rate, _, frame_bytes, bits = struct.unpack_from(order + "HHIIHH", description)
    if tag == _EXTENSIBLE and len(description) >= 28:
        bits, _, tag = struct.unpack_from(order + "HII", description, 18)
    subtype = _SUBTYPES.get((tag, frame_bytes / max(channels, 1))) if channels else None
    return Layout(start, declared, order, rate, channels, frame_bytes, subtype, (subtype, bits) == ("PCM_32", 24))


def from_padded_24(samples: np.ndarray) -> np.ndarray:
    """Floats from int32 that hold 24 bits at either end."""
    return (samples << 8 if (samples & 0xFF).any() else samples).astype(np.float32) * np.float32(2**-31)


def read_24(file: BinaryIO, layout: Layout, first: int, count: int) -> np.ndarray:
    """Floats `(samples, channels)` from little-endian PCM_24, several times as fast as libsndfile makes them."""
    data = np.empty(1 + count * layout.frame_bytes, np.uint8)
    file.seek(layout.start + first * layout.frame_bytes)
    count = file.readinto(data[1:].data) // layout.frame_bytes  # type: ignore[attr-defined]
    # Each sample is the top of the four bytes that end with it.
    whole = np.ndarray(count * layout.channels, "<i4", data, 0, 3).copy()
    whole >>= 8
    return np.multiply(whole, 2**-23, dtype=np.float32).reshape(count, layout.channels)


def read_layout(file: BinaryIO) -> Layout | None:
    """Read up to the first sample without seeking, so that it works on a pipe. None if it is no WAV."""
    head = file.read(12)
    if head[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or head[8:] != b"WAVE":
        return None
    order, position, description, long_size = ">" if head[:4] == b"RIFX" else "<", 12, b"", None
    for _ in range(_MAX_CHUNKS):
        if len(header := file.read(8)) < 8:
            break
        name, size = struct.unpack(order + "4sI", header)
        if name == b"data":
            declared = size if long_size is None else long_size
            return _layout(position + 8, declared, order, description) if len(description) >= 16 else None
        if size > 1 << 26:
            break
        body = file.read(size + size % 2)
        position += 8 + len(body)
        if name == b"fmt ":
            description = body
        elif name == b"ds64" and len(body) >= 16:
            long_size = struct.unpack_from("<Q", body, 8)[0]
    return None


def audio_bytes(file: BinaryIO, layout: Layout) -> int:
    """How much audio is really there."""
    available = file.seek(0, io.SEEK_END) - layout.start
    for size in range(layout.declared, available + 1, 1 << 32):
        if (size and available - size <= _JUNK_BYTES) or _chunk_follows(file, layout, size, available):
            return size
    return available


def _chunk_follows(file: BinaryIO, layout: Layout, size: int, available: int) -> bool:
    for padded in {size, size + size % 2}:
        file.seek(layout.start + padded)
        name, length = struct.unpack(layout.order + "4sI", file.read(8).ljust(8, b"\0"))
        if name.startswith(b"ID3") or (all(32 <= c < 127 for c in name) and padded + 8 + length <= available + 1):
            return True
    return False


def read_chunks(file: BinaryIO, names: set[bytes]) -> dict[bytes, bytes]:
    """The first chunk of each of these names, before or after the audio. A file that is no WAV has none."""
    if (layout := read_layout(file)) is None:
        return {}
    found: dict[bytes, bytes] = {}
    position = 12
    for _ in range(_MAX_CHUNKS):
        file.seek(position)
        if len(header := file.read(8)) < 8:
            break
        if not header[0]:  # the pad after a chunk of odd length, which some recorders leave out
            position += 1
            continue
        name, size = struct.unpack_from(layout.order + "4sI", header)
        position += 8
        if name in names and size <= _MAX_METADATA_BYTES:
            found.setdefault(name, file.read(size))
        position += audio_bytes(file, layout) if position == layout.start else size
    return found


def appended_bytes(file: BinaryIO) -> int:
    """The size of the WAV files that follow the first, as `cat` leaves them."""
    file.seek(4)
    end = file.seek(8 + int.from_bytes(file.read(4), "little"))
    head = file.read(12)
    return file.seek(0, io.SEEK_END) - end if (head[:4], head[8:]) == (b"RIFF", b"WAVE") else 0


def is_placeholder(declared: int) -> bool:
    return _PLACEHOLDERS_FROM <= declared <= 0x80001000 or 0xFFFF0000 <= declared <= 0xFFFFFFFF


class Window(io.RawIOBase):
    """A part of a file, as a file of its own."""

    def __init__(self, file: BinaryIO, start: int, size: int) -> None:
        self._file, self._start, self._size = file, start, size
        self.seek(0)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        base = self.tell() if whence == io.SEEK_CUR else self._size if whence == io.SEEK_END else 0
        return self._file.seek(self._start + base + offset) - self._start

    def tell(self) -> int:
        return self._file.tell() - self._start

    def readinto(self, buffer: bytearray) -> int:  # type: ignore[override]
        data = self._file.read(max(min(len(buffer), self._size - self.tell()), 0))
        buffer[: len(data)] = data
        return len(data)
