"""What a file says beside its audio: iXML track names or track titles, and the Broadcast Wave time."""

import html
import re
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ...common.audio_io import riff
from ...common.audio_io.handles import open_to_read

_MAX_LABEL = 200
_DATE_AT, _TIME_REFERENCE_AT = 320, 338  # in the bext chunk, EBU Tech 3285
_SIDE = r"(l|r|lr|l/r|left|right)"
_MIX_NAME = re.compile(rf"((main|stereo|mono|st|{_SIDE}) ?)?mix ?(down)? ?({_SIDE}|\d)?|(tr|track|master) ?{_SIDE}")
"""MixL, L-Mix, Stereo Mix, and Zoom's TrL. A bare Left or Right may as well be a microphone of a stereo pair."""


class Metadata(NamedTuple):
    labels: list[str] | None = None
    """One a channel, empty where a channel has no name."""
    mixes: frozenset[int] = frozenset()
    """The channels that the recorder calls its own mix."""
    stamp_s: float | None = None
    day: str = ""


def _text(data: bytes) -> str:
    """iXML should be UTF-8, but may be UTF-16, and older recorders write Latin-1."""
    if data.startswith((b"\xff\xfe", b"<\0", b"\xfe\xff", b"\0<")):
        return data.decode("utf-16-le" if data[0] in b"\xff<" else "utf-16-be", "replace")
    data = data.partition(b"\0")[0]
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _element(text: str, name: str) -> str:
    """The content of the first such element. Recorders write bare ampersands, which an XML parser would refuse."""
    rest = text.partition(f"<{name}>")[2]
    return rest.partition(f"</{name}>")[0].strip() if f"</{name}>" in rest else ""


def _label(track: str) -> str:
    name = _element(track, "NAME")
    if name.startswith("<![CDATA["):
        name = name.removeprefix("<![CDATA[").removesuffix("]]>")
    else:
        name = re.sub(r"&#?\w{1,8};", lambda entity: html.unescape(entity[0]), name)
    return " ".join(name.split())[:_MAX_LABEL]


def _number(text: str) -> int | None:
    return int(text) if text.isdecimal() and len(text) < 20 else None


def _stamp_s(bext: bytes, xml: str, rate: int) -> float | None:
    """Zero is what a writer leaves when it has no clock."""
    samples = struct.unpack_from("<Q", bext, _TIME_REFERENCE_AT)[0] if len(bext) >= _TIME_REFERENCE_AT + 8 else 0
    if not samples:
        high, low = (_number(_element(xml, f"TIMESTAMP_SAMPLES_SINCE_MIDNIGHT_{half}")) or 0 for half in ("HI", "LO"))
        samples = (high << 32) + low
    return samples / (_number(_element(xml, "TIMESTAMP_SAMPLE_RATE")) or rate) if samples else None


def read_metadata(path: Path, tracks: Sequence[tuple[int, str]], rate: int) -> Metadata:
    """`tracks` has the number of channels and the title of each sound track."""
    with open_to_read(path) as file:
        chunks = riff.read_chunks(file, {b"iXML", b"bext"})
    xml, bext = _text(chunks.get(b"iXML", b"")), chunks.get(b"bext", b"")
    labels = [" ".join(title.split())[:_MAX_LABEL] for count, title in tracks for _ in range(count)]
    channels, mixes = len(labels), set()
    for place, track in enumerate(_element(xml, "TRACK_LIST").split("<TRACK>")[1:], 1):
        # CHANNEL_INDEX is the recorder's input, and says nothing of the place in this file.
        channel = (_number(_element(track, "INTERLEAVE_INDEX")) or place) - 1
        if channel < channels:
            labels[channel] = _label(track)
            words = re.sub(r"[-_. ]+", " ", labels[channel].lower())
            if _element(track, "FUNCTION").upper() in ("MIX", "L-MIX", "R-MIX") or _MIX_NAME.fullmatch(words):
                mixes.add(channel)
    day = re.sub(rb"\D", b"", bext[_DATE_AT : _DATE_AT + 10]).decode()
    return Metadata(labels if any(labels) else None, frozenset(mixes), _stamp_s(bext, xml, rate), day)
