"""Opens a file with FFmpeg's demuxers, which may see that file and nothing else, and says how long it is."""

import contextlib
import io
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO, NoReturn

import av

from ..errors import MicscoutError
from ..grid import Seconds
from . import riff
from .handles import open_to_read
from .joins import id3_size

FAILURES = (av.FFmpegError, OSError, ValueError)
"""What PyAV raises on bad data. It passes on the file's own errors too."""

_REFER_ELSEWHERE = {"hls", "dash", "imf", "concat", "sdp", "rtp", "rtsp", "sap", "vobsub", "mlv", "image2", "lavfi"}
_CRASH = {"adx"}
"""A games' format. On a damaged file, FFmpeg 8.1 divides by zero and takes the process with it."""
_PLAYLISTS = (b"#EXTM3U", b"ffconcat", b"[playlist]", b"v=0", b"<MPD")
_STATE_THEIR_LENGTH = {"mov", "matroska", "flac", "aiff", "caf", "au", "wv", "ape", "tta", "flv"}
"""For the others, FFmpeg guesses the duration from the bit rate, or measures what is left of the file."""
_CHUNKED = {"aiff", "au", "caf", "w64", "wav"}
_BARE = {"aac", "ac3", "eac3", "mp3"}
_ADTS_RATES = dict(enumerate((96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350)))
_ANY_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}
"""PyAV 18 refuses a file whose tags are not UTF-8, unless it is told not to. PyAV 19 has no such argument."""
_STOCK_HANDLER = re.compile(r"handle|core media|iso media|gopro|ambarella|^\W*(audio|sound|stereo|mono|aac)\W*$", re.I)
_SLACK_BYTES = 256
_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")


@cache
def _options() -> dict[str, str]:
    """The demuxers that follow references are left out. In case one is missed, no protocol is allowed either."""
    allowed = sorted(name for name in av.formats_available if name not in _REFER_ELSEWHERE | _CRASH and "," not in name)
    return {"format_whitelist": ",".join(allowed), "protocol_whitelist": "none"}


def _refuse_to_open(*_: object) -> NoReturn:
    raise PermissionError(0, "it refers to another file")


def _declared_bytes(head: bytes) -> int:
    """The size of the file by its header, or 0. For these formats FFmpeg fits the duration to what is left."""
    if head.startswith((b"RIFF", b"FORM")):
        size = int.from_bytes(head[4:8], "little" if head.startswith(b"RIFF") else "big")
        return 0 if not size or riff.is_placeholder(size) else size + 8
    size = 0
    if head.startswith(b"riff"):
        size = int.from_bytes(head[16:24], "little")
    elif head.startswith(b"caff") and (at := head.find(b"data")) > 0:
        size = at + 12 + int.from_bytes(head[at + 4 : at + 12], "big")
    elif (at := head.find(_ASF_PROPERTIES)) > 0:
        size = int.from_bytes(head[at + 40 : at + 48], "little")
    return size if size < 2**60 else 0


def _adts_duration_s(frame: bytes) -> Seconds:
    """By the frame's own header (ISO/IEC 13818-7, 6.2), since FFmpeg gives all frames the first one's duration."""
    rate = _ADTS_RATES.get(frame[2] >> 2 & 15) if len(frame) >= 7 else None
    return 1024 * (1 + frame[6] % 4) / rate if rate else 0.0


def title_of(stream: av.AudioStream) -> str:
    """Matroska has a title. MP4 and MOV have a name, or a handler's name that most writers leave at a stock phrase."""
    tags = {key.lower(): value for key, value in stream.metadata.items()}
    handler = tags.get("handler_name", "")
    return tags.get("title") or tags.get("name") or ("" if _STOCK_HANDLER.search(handler) else handler)


class _View:
    """What FFmpeg sees of the file: the bytes of one part."""

    def __init__(self, file: BinaryIO, part: range) -> None:
        self._file, self._part, self.name, self.close = file, part, file.name, file.close
        self.seek(0)

    def tell(self) -> int:
        return self._file.tell() - self._part.start

    def read(self, count: int) -> bytes:
        return self._file.read(max(min(count, len(self._part) - self.tell()), 0))

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """A damaged file asks for impossible seeks, and PyAV would print their exceptions."""
        position = offset + (0, self.tell(), len(self._part))[whence]
        try:
            return self._file.seek(self._part.start + position) - self._part.start if position >= 0 else -1
        except (OSError, OverflowError):
            return -1


class Container:
    def __init__(self, path: Path, hold: bool, part: range) -> None:
        """`part` is one of the file's `joined_parts`."""
        self._raw, self._size = _View(open_to_read(path, hold), part), len(part)
        try:
            head = self._raw.read(8192)
            if not head:
                raise MicscoutError("it is empty")
            if head.removeprefix(b"\xef\xbb\xbf").startswith(_PLAYLISTS):
                raise MicscoutError("it is a playlist, and micscout opens only the files that it is given")
            self._raw.seek(0)
            self._av = av.open(self._raw, "r", container_options=_options(), io_open=_refuse_to_open, **_ANY_TAGS)
        except BaseException as error:
            self._raw.close()
            if isinstance(error, FAILURES):
                raise MicscoutError(getattr(error, "strerror", None) or str(error)) from None
            raise
        self.kind = self._av.format.name.partition(",")[0]
        self.is_bare = self.kind in _BARE
        """Whether it is a row of frames with no timestamps. FFmpeg makes some up, which a change of rate upsets."""
        # FFmpeg finds MPEG's start codes in almost any binary file. A true one begins with a pack header.
        self.audio = [] if self.kind == "mpeg" and b"\0\0\1\xba" not in head else list(self._av.streams.audio)
        self._video = [s for s in self._av.streams.video if s.average_rate or s.frames > 1]  # and no cover picture
        self._states_length = self.kind in _STATE_THEIR_LENGTH or (self.kind == "mp3" and self._counts_frames(head))
        self._declared_bytes, self._reached_s = _declared_bytes(head), 0.0
        # Where an AIFF's audio begins, in case its header declares none.
        self._samples_at = head.find(b"SSND") + 16 if self.kind == "aiff" and b"SSND" in head else 0
        self.skipped_bytes = 0
        """After the packets of a bare stream: how much lay between or after them, be it damage or tags."""
        self.overran = False
        """After the packets: whether audio went on past its declared end."""
        self._broke_off_at = self._size

    def _counts_frames(self, head: bytes) -> bool:
        """Whether an MP3 has a header with its length, after any ID3 tag."""
        skip = id3_size(head) if head.startswith(b"ID3") else 0
        return any(name in self._bytes(skip, 100) for name in (b"Xing", b"Info", b"VBRI"))

    def _bytes(self, start: int, count: int) -> bytes:
        """Leaves the file where the demuxer has it."""
        here = self._raw.tell()
        self._raw.seek(start)
        data = self._raw.read(count)
        self._raw.seek(here)
        return data

    @property
    def picture_start_s(self) -> Seconds | None:
        starts = [float(s.start_time * s.time_base) for s in self._video if s.start_time is not None and s.time_base]
        return min(starts, default=None)

    @property
    def picture(self) -> av.VideoStream | None:
        return self._video[0] if self._video else None

    @property
    def tags(self) -> dict[str, str]:
        return dict(self._av.metadata)

    def picture_packets(self) -> Iterator[av.Packet]:
        return (packet for packet in self._av.demux(self._video[0]) if packet.size)

    def packets(self, stream: av.AudioStream) -> Iterator[av.Packet]:
        """One stream's packets, as far as the file can be followed."""
        size, end = 0, self._samples_at
        try:
            for packet in self._av.demux():
                if packet.pts is not None and packet.time_base and self.kind in ("matroska", "flv"):
                    end_s = float((packet.pts + (packet.duration or 0)) * packet.time_base)
                    self._reached_s = max(self._reached_s, end_s)
                if packet.stream.index == stream.index and packet.size:
                    if self.is_bare:
                        left = self.skipped_bytes if size else self._size - (packet.pos or 0)
                        self.skipped_bytes = left - packet.size
                    size, end = size or packet.size, (packet.pos or end) + packet.size
                    yield packet
        except (*FAILURES, IndexError):  # PyAV raises that for a stream that appears part-way
            self._broke_off_at = end
        if self.kind in _CHUNKED and end and self._is_audio(self._bytes(end, _SLACK_BYTES + 1)):
            size = size or 1536 * stream.codec_context.channels  # whole samples, whatever their width
            while data := self._bytes(end, size):
                self.overran, end = True, end + size
                yield av.Packet(data)

    @staticmethod
    def _is_audio(rest: bytes) -> bool:
        """Whether what follows the declared audio is more of it, as a killed recorder leaves it, and not a chunk."""
        names = (rest[at : at + 4] for at in range(8))  # chunks are aligned to as much as 8 bytes
        is_chunk = rest.startswith(b"ID3") or any(
            name.replace(b" ", b"").isalnum() and not rest[:at].strip(b"\0") and 0 in rest[at + 4 : at + 24]
            for at, name in enumerate(names)
        )
        return len(rest) > _SLACK_BYTES and not is_chunk

    def missing_s(self, stream: av.AudioStream, decoded_s: Seconds) -> Seconds:
        """After the packets: by how much they fall short of the length that the file declares."""
        cut_s = decoded_s * (self._declared_bytes / self._size - 1)
        if self.kind in ("matroska", "flv"):  # these declare only where the last of all streams ends
            return (self._av.duration or 0) / av.time_base - max(self._reached_s, decoded_s)
        if self._states_length or (self.kind == "avi" and self._declared_bytes):
            return max(cut_s, float((stream.duration or 0) * (stream.time_base or 0)) - decoded_s)
        return cut_s

    def unread_share(self) -> float:
        """After the packets: the share of the file past where the demuxer gave up, or in a second file appended."""
        end = self._declared_bytes
        appended = self.kind != "avi" and 0 < end < self._size and self._bytes(end, 4) == self._bytes(0, 4)
        return 1 - (end if appended else self._broke_off_at) / self._size

    def duration_s(self) -> Seconds:
        """A film is long to read, so its header is believed. Elsewhere this counts the packets, and uses them up."""
        if self._av.duration and self._video:
            ends = [(s.start_time or 0) + s.duration if s.duration else 0 for s in self.audio]
            end_s = max(float(end * (s.time_base or 0)) for end, s in zip(ends, self.audio, strict=True))
            return end_s - (self._av.start_time or 0) / av.time_base if end_s else self._av.duration / av.time_base
        stream = self.audio[0]
        if self.kind == "aac":
            return sum(_adts_duration_s(bytes(packet)) for packet in self.packets(stream))
        total, first, last = 0, None, 0
        for packet in self.packets(stream):
            total += packet.duration or 0
            if packet.pts is not None:
                first, last = packet.pts if first is None else first, packet.pts + (packet.duration or 0)
        start = stream.start_time if stream.start_time is not None else first or 0
        return float(max(total + (first or 0) - start, last - start) * (stream.time_base or 0))

    def close(self) -> None:
        with contextlib.suppress(*FAILURES):
            self._av.close()
        self._raw.close()
