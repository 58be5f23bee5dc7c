"""Finds where another file begins in files that were joined by `cat`.

FFmpeg's demuxers stop at such a join, or misread what follows, if the rate, the codec or the PIDs change there.
"""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

from .handles import open_to_read

_READ_BYTES = 1 << 20
_CONTEXT_BYTES = 1024
"""A match is given with this much on either side: more than an Ogg page's header, or a few TS packets."""
_TS_PACKET_BYTES = 188
_MP3_PADDING_BYTES = 4096
"""Taggers leave up to this much between a tag and what follows it."""

_OGG_FIRST_PAGE = re.compile(rb"OggS\0\x02")
_FLAC_STREAMINFO = re.compile(rb"fLaC[\0\x80]\0\0\x22")
_ID3V2 = re.compile(rb"ID3[\x02-\x04]\0.[\0-\x7f]{4}", re.DOTALL)
_MP3_SYNC = re.compile(rb"\xff[\xe2-\xe7\xf2-\xf7\xfa-\xff]")
"""Layer 0 is left out: that is ADTS, whose demuxer passes over tags by itself."""
_XING_HEADERS = [re.compile(name + rb"(?<=\0{9}....)\0\0\0[\x01-\x0f]") for name in (b"Xing", b"Info")]
_PMT_SECTION = re.compile(rb"\0\x02[\xb0-\xb3]...[\xc1-\xff]\0\0[\xe0-\xff].[\xf0-\xf3]", re.DOTALL)
"""A program map table after its pointer field (ISO/IEC 13818-1, 2.4.4.8)."""


def _matches(file: BinaryIO, pattern: re.Pattern[bytes]) -> Iterator[tuple[int, bytes, bytes]]:
    """Each match's position, the bytes before it, and the bytes from its start on."""
    for start in range(0, file.seek(0, 2), _READ_BYTES):
        origin = file.seek(max(start - _CONTEXT_BYTES, 0))
        data = file.read(start - origin + _READ_BYTES + _CONTEXT_BYTES)
        for match in pattern.finditer(data, start - origin):
            if (at := match.start()) < start - origin + _READ_BYTES:
                yield origin + at, data[max(at - _CONTEXT_BYTES, 0) : at], data[at : at + _CONTEXT_BYTES]


def _ogg_starts(file: BinaryIO) -> Iterator[int]:
    """The first pages of all a link's streams stand together (RFC 3533)."""
    page_end = 0
    for at, _, page in _matches(file, _OGG_FIRST_PAGE):
        if at != page_end:
            yield at
        segments = int.from_bytes(page[26:27])
        page_end = at + 27 + segments + sum(page[27 : 27 + segments])


def _flac_starts(file: BinaryIO) -> Iterator[int]:
    return (at for at, _, _ in _matches(file, _FLAC_STREAMINFO))


def id3_size(header: bytes) -> int:
    """The bytes of an ID3v2 tag after its header of 10, which gives them in four bytes of 7 bits."""
    return sum(byte << 7 * (3 - i) for i, byte in enumerate(header[6:10]))


def _mp3_starts(file: BinaryIO) -> Iterator[int]:
    """At an ID3v2 tag that MP3 follows, or at a Xing header's frame. Several of those may begin one file."""
    headers = []
    for at, _, tag in _matches(file, _ID3V2):
        end = file.seek(at + 10 + id3_size(tag))
        after = file.read(_MP3_PADDING_BYTES).lstrip(b"\0")
        headers.append((at, end, bool(_MP3_SYNC.match(after) or _ID3V2.match(after))))
    for pattern in _XING_HEADERS:
        for at, before, _ in _matches(file, pattern):
            # The frame's header and its side information take 13, 21 or 36 bytes.
            headers += [(at - size, at, True) for size in (13, 21, 36) if _MP3_SYNC.match(before[-size:])]
    last_end = 0
    for start, end, begins_mp3 in sorted(headers):
        if begins_mp3 and start > last_end + _MP3_PADDING_BYTES:
            yield start
        last_end = max(last_end, end)


def _elementary_streams(section: bytes) -> tuple[bytes, ...]:
    """The type and PID of each stream in a program map table, as far as its first TS packet holds them."""
    end = min(int.from_bytes(section[2:4]) & 0xFFF, _TS_PACKET_BYTES - 8)
    at, streams = 13 + (int.from_bytes(section[11:13]) & 0xFFF), []
    while at + 5 <= end:
        streams.append(section[at : at + 3])
        at += 5 + (int.from_bytes(section[at + 3 : at + 5]) & 0xFFF)
    return tuple(streams)


def _ts_starts(file: BinaryIO) -> Iterator[int]:
    """Where a program's streams change, or a new program appears after the tables have begun to repeat."""
    programs: dict[bytes, tuple[bytes, ...]] = {}
    repeating = False
    for at, before, section in _matches(file, _PMT_SECTION):
        number, streams = section[4:6], _elementary_streams(section)
        if programs.get(number) == streams:
            repeating = True
        elif number in programs or repeating:
            association_table = before.rfind(b"\x47\x40\0")
            yield at - len(before) + association_table if association_table >= 0 else at
            programs, repeating = {}, False
        programs[number] = streams


def _finder(head: bytes) -> Callable[[BinaryIO], Iterator[int]] | None:
    if head.startswith(b"OggS"):
        return _ogg_starts
    if head.startswith(b"fLaC"):
        return _flac_starts
    if head.startswith(b"ID3") or _MP3_SYNC.match(head):
        return _mp3_starts
    # A camcorder's M2TS has four more bytes in front of each packet.
    if b"GGG" in (head[::_TS_PACKET_BYTES][:3], head[4 :: _TS_PACKET_BYTES + 4][:3]):
        return _ts_starts
    return None


@lru_cache(maxsize=1024)
def _parts(path: Path, size: int, changed_ns: int) -> tuple[range, ...]:
    with open_to_read(path) as file:
        find_starts = _finder(file.read(_CONTEXT_BYTES))
        starts = {0, *find_starts(file)} if find_starts else {0}
    return tuple(range(start, end) for start, end in pairwise([*sorted(starts), size]))


def joined_parts(path: Path) -> tuple[range, ...]:
    """The bytes of each file that was joined into an Ogg, FLAC, MP3 or MPEG-TS file. Any other is one part."""
    status = path.stat()
    return _parts(path.absolute(), status.st_size, status.st_mtime_ns)
