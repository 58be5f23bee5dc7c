"""The tag by which micscout knows its own audio files: `micscout ROLE CHECKSUM`, as the name of the software.

Editors carry tags over into what they save, so the tag alone does not show that a file may be overwritten.
The checksum does: it is the CRC-32 of all the file's other bytes.
"""

import io
import re
import zlib
from pathlib import Path
from typing import BinaryIO, Literal, NamedTuple

Role = Literal["mix", "track"]
"""A mix is made of several microphones. A track is one microphone, and can be ranked."""

_TAG = re.compile(rb"micscout (mix|track) ([0-9a-f]{8})")
_DIGITS = 8
_REACH = 4096
"""The tag lies this near the start or the end of a file."""
_OGG_HEADER, _OGG_CRC_AT = 27, 22
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class _Found(NamedTuple):
    role: str
    checksum: bytes
    checksum_at: int


def blank_tag(role: Role) -> str:
    """What a writer puts in the file, for `seal` to complete."""
    return f"micscout {role} {'0' * _DIGITS}"


def _find(file: BinaryIO) -> _Found | None:
    for start in (0, max(file.seek(0, io.SEEK_END) - _REACH, 0)):
        file.seek(start)
        if match := _TAG.search(file.read(_REACH)):
            return _Found(match[1].decode(), match[2], start + match.start(2))
    return None


def _ogg_page(file: BinaryIO, at: int) -> range | None:
    """In an Ogg file, the page that holds this byte. It has a checksum of its own, which covers the tag."""
    page = range(0)
    while page.stop <= at:
        file.seek(page.stop)
        if len(header := file.read(_OGG_HEADER)) < _OGG_HEADER or not header.startswith(b"OggS"):
            return None
        page = range(page.stop, page.stop + _OGG_HEADER + header[-1] + sum(file.read(header[-1])))
    return page


def _mend_ogg_page(file: BinaryIO, page: range) -> None:
    """RFC 3533's CRC-32 is zlib's with the bits in the other order, and without its inversions."""
    file.seek(page.start)
    data = bytearray(file.read(len(page)))
    data[_OGG_CRC_AT : _OGG_CRC_AT + 4] = bytes(4)
    crc = zlib.crc32(data.translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
    file.seek(page.start + _OGG_CRC_AT)
    file.write(crc.to_bytes(4, "big").translate(_MIRRORED))


def _checksum(file: BinaryIO, skip_at: int) -> bytes:
    crc, page = 0, _ogg_page(file, skip_at)
    before = [(0, page.start + _OGG_CRC_AT), (page.start + _OGG_CRC_AT + 4, skip_at)] if page else [(0, skip_at)]
    for start, end in (*before, (skip_at + _DIGITS, file.seek(0, io.SEEK_END))):
        file.seek(start)
        for at in range(start, end, 1 << 20):
            crc = zlib.crc32(file.read(min(end - at, 1 << 20)), crc)
    return b"%08x" % crc


def seal(file: BinaryIO) -> None:
    """Fill in the checksum of a finished file. A pipe, or anything else that cannot be read back, stays unsealed."""
    if file.readable() and file.seekable() and (found := _find(file)):
        checksum = _checksum(file, found.checksum_at)
        file.seek(found.checksum_at)
        file.write(checksum)
        if page := _ogg_page(file, found.checksum_at):
            _mend_ogg_page(file, page)


def role_of(path: Path) -> str | None:
    """What micscout wrote a file as, even if it has been edited since."""
    try:
        with path.open("rb") as file:
            found = _find(file)
    except OSError:
        return None
    return None if found is None else found.role


def is_untouched(path: Path) -> bool:
    """Whether a file is still, byte for byte, audio that micscout wrote."""
    try:
        with path.open("rb") as file:
            found = _find(file)
            return found is not None and found.checksum == _checksum(file, found.checksum_at)
    except OSError:
        return False
