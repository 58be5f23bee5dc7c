"""A video's picture with another sound. The picture's packets are copied, and keep their times."""

import io
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

import av
import numpy as np

from ..errors import MicscoutError
from ..grid import Seconds
from . import tags
from .containers import FAILURES, Container
from .files import replacing
from .media_reader import MediaReader
from .mix_formats import MonoEncoder, format_of

_OWN_TAGS = {"major_brand", "minor_version", "compatible_brands", "encoder", "duration", "handler_name", "vendor_id"}
"""Those that describe the old container."""
_LONGEST_TAG = 200
"""Longer ones would move micscout's own tag from where it is looked for."""
_MUXED_SAMPLES = 1 << 14
"""The sound goes in pieces of this length, so that it lies near its picture in the file."""


class Timing(NamedTuple):
    """In seconds from a video's first sound or picture."""

    duration_s: Seconds
    """To the end of the picture."""
    stamps_s: np.ndarray
    """Rows of (the time by the count of its sound's samples, the time by the container's stamps)."""


def _opened(path: Path) -> "closing[Container]":
    return closing(Container(path, True, range(path.stat().st_size)))


def has_picture(path: Path) -> bool:
    try:
        with _opened(path) as container:
            return container.picture is not None
    except MicscoutError:
        return False


def _picture_packets(container: Container, path: Path) -> Iterator[av.Packet]:
    try:
        yield from container.picture_packets()
    except FAILURES as error:
        raise MicscoutError(f"cannot read the picture of {path}: {getattr(error, 'strerror', None) or error}") from None


def read_timing(path: Path) -> Timing:
    """Of a file that `has_picture`. It is read to its end."""
    with closing(MediaReader(path, hold=True)) as sound, _opened(path) as container:
        while len(sound.read(1 << 16)):
            pass
        assert container.picture is not None
        base, packets = float(container.picture.time_base or 0), _picture_packets(container, path)
        ends = ((packet.pts or packet.dts or 0) + (packet.duration or 0) for packet in packets if not packet.is_discard)
        stamps_s = np.reshape(sound.stamps, (-1, 2)) - [0, sound.origin_s]
        return Timing(max(ends, default=0) * base - sound.origin_s, stamps_s)


def _kept(given: dict[str, str]) -> dict[str, str]:
    """A tag that is not ASCII may have been read with errors."""
    own = {key: value for key, value in given.items() if key.lower() not in _OWN_TAGS and key.lower() != "comment"}
    return {key: value for key, value in list(own.items())[:12] if len(value) < _LONGEST_TAG and value.isprintable()}


@contextmanager
def _muxing(
    source: Container, path: Path, file: BinaryIO, out: Path
) -> Iterator[tuple[av.container.OutputContainer, av.VideoStream]]:
    kind, picture = format_of(out), source.picture
    assert picture is not None
    # Matroska's checksums would cover micscout's tag, which is filled in afterwards.
    options = {"write_crc32": "0"} if kind.container == "matroska" else {}
    with av.open(file, "w", kind.container, container_options=options) as output:
        try:
            stream = output.add_stream_from_template(picture, opaque=True)
        except FAILURES:
            raise MicscoutError(
                f"{out.suffix} cannot hold the picture of {path} as it is: end --out in {path.suffix} or .mkv"
            ) from None
        if picture.codec_context.codec_tag == "hvc1" and kind.container != "matroska":
            stream.codec_context.codec_tag = "hvc1"  # Apple's players refuse FFmpeg's default for HEVC
        output.metadata.update(_kept(source.tags))
        stream.metadata.update(_kept(picture.metadata))
        yield output, stream


def check_copy(path: Path, out: Path) -> None:
    """Refuse, before the work begins, a picture that the output's format cannot hold."""
    with _opened(path) as source:
        try:
            with _muxing(source, path, io.BytesIO(), out) as (output, _):
                output.start_encoding()
        except FAILURES:
            raise MicscoutError(f"{out.suffix} cannot hold the picture of {path} as it is: end --out in .mkv") from None


def write_video(path: Path, out: Path, sound: Iterable[np.ndarray], rate: int) -> None:
    """The picture of `path`, with a mono sound that starts at its first sound or picture."""
    with closing(MediaReader(path, hold=True)) as reader:
        origin = round(reader.origin_s * rate)
    pieces = (block[i : i + _MUXED_SAMPLES] for block in sound for i in range(0, len(block), _MUXED_SAMPLES))
    with _opened(path) as source, replacing(out) as file:
        try:
            with _muxing(source, path, file, out) as (output, stream):
                encoder = MonoEncoder(output, format_of(out).encoder, rate, origin)
                for packet in _picture_packets(source, path):
                    due = (packet.dts or packet.pts or 0) * (packet.time_base or 0) * rate
                    while encoder.position < due and (piece := next(pieces, None)) is not None:
                        encoder.write(piece)
                    packet.stream = stream
                    output.mux(packet)
                for piece in pieces:
                    encoder.write(piece)
                encoder.flush()
        except av.FFmpegError as error:
            raise MicscoutError(f"cannot copy the picture of {path} to {out}: {error.strerror}") from None
        tags.seal(file)
