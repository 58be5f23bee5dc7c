"""The formats in which `mix` writes, chosen by the file's suffix."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

import numpy as np

from ..errors import MicscoutError
from . import tags
from .audio_out import Write, flac_writer, wav_writer
from .audiofile import MAX_RATE
from .files import replacing
from .subtypes import SAMPLE_BYTES

if TYPE_CHECKING:
    import av


class Format(NamedTuple):
    container: str
    encoder: str = ""
    """FFmpeg's, for a lossy format."""
    rates: tuple[int, ...] = ()
    """Those that it can hold, if it cannot hold all."""
    highest_rate: int = MAX_RATE

    @property
    def ceiling_db(self) -> float:
        """For true peaks, so that they are under -1 dBFS by any meter. A lossy codec's error adds to them."""
        return -2.5 if self.encoder else -1.6

    def rate_for(self, rate: int) -> int:
        """The lowest of its rates that loses nothing of this one, or else its highest."""
        if self.container == "flac" and rate > _FLAC_ANY_RATE_TO:
            rate += -rate % 10
        return next((own for own in self.rates if own >= rate), max(self.rates, default=min(rate, self.highest_rate)))

    @property
    def rates_text(self) -> str:
        tens = f", and above {_FLAC_ANY_RATE_TO} multiples of 10" * (self.container == "flac")
        return ", ".join(map(str, self.rates)) or f"rates up to {self.highest_rate}{tens}"

    def bytes_per_second(self, rate: int, subtype: str) -> float:
        """FLAC is taken to halve speech."""
        if self.encoder:
            return _bit_rate(rate) / 8
        return rate * (SAMPLE_BYTES[_flac_depth(subtype)] / 2 if self.container == "flac" else SAMPLE_BYTES[subtype])


_LAME_DELAY = 1105
"""Samples: 576 in the encoder, and 529 in any decoder."""
_FLAC_ANY_RATE_TO = 65_535
"""Above this, a frame's header gives the rate in tens of Hz (RFC 9639, 9.1.2)."""
_MPEG_RATES = (8000, 11_025, 12_000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000)
_FORMATS = {
    ".wav": Format("wav"),
    ".flac": Format("flac", highest_rate=384_000),
    ".m4a": Format("ipod", "aac", (*_MPEG_RATES, 64_000, 88_200, 96_000)),
    ".mp3": Format("mp3", "libmp3lame", _MPEG_RATES),
    ".opus": Format("opus", "libopus", (8000, 12_000, 16_000, 24_000, 48_000)),
}
VIDEO_FORMATS = {
    suffix: _FORMATS[".m4a"]._replace(container=name)
    for suffix, name in ((".mp4", "mp4"), (".mov", "mov"), (".mkv", "matroska"))
}
_BITS_A_SAMPLE, _MOST_BITS_A_SECOND = 4, 128_000
"""For one channel of speech, nobody hears more."""


def _bit_rate(rate: int) -> int:
    return min(_BITS_A_SAMPLE * rate, _MOST_BITS_A_SECOND)


def _flac_depth(subtype: str) -> str:
    return "PCM_16" if subtype == "PCM_16" else "PCM_24"


def format_of(path: Path) -> Format:
    if path.suffix.lower() not in _FORMATS | VIDEO_FORMATS:
        raise MicscoutError(f"cannot write {path}: end its name in one of {', '.join(_FORMATS | VIDEO_FORMATS)}")
    return (_FORMATS | VIDEO_FORMATS)[path.suffix.lower()]


def encoded(stream: "av.AudioStream", frame: "av.AudioFrame | None") -> "list[av.Packet]":
    """The packets for a frame, or with None the last ones.

    Up to 24 kHz, FFmpeg 9 spreads LAME's delay over two packets, and its muxer notes only the second's share, so that
    the MP3 plays 529 samples late. Here each of them states the whole delay.
    """
    packets = stream.encode(frame)
    for packet in packets if stream.codec_context.name == "libmp3lame" else ():
        if (packet.pts or 0) < 0 and packet.has_sidedata("skip_samples"):
            skip = packet.get_sidedata("skip_samples")
            skip.update(_LAME_DELAY.to_bytes(4, "little") + bytes(skip)[4:])
            packet.set_sidedata(skip)
    return packets


class MonoEncoder:
    """Adds a lossy sound track to a container, and tags that as a mix. The first sample is at `position`."""

    def __init__(self, output: "av.container.OutputContainer", encoder: str, rate: int, position: int = 0) -> None:
        import av

        output.metadata["comment"] = tags.blank_tag("mix")
        stream = output.add_stream(encoder, rate, layout="mono", bit_rate=_bit_rate(rate))
        assert isinstance(stream, av.AudioStream)
        self._output, self._stream, self._rate, self.position = output, stream, rate, position

    def write(self, samples: np.ndarray) -> None:
        import av

        frame = av.AudioFrame.from_ndarray(samples[None].astype(np.float32), format="flt", layout="mono")
        frame.sample_rate, frame.pts = self._rate, self.position
        self._output.mux(encoded(self._stream, frame))
        self.position += len(samples)

    def flush(self) -> None:
        self._output.mux(encoded(self._stream, None))


@contextmanager
def _encoding(file: BinaryIO, name: Path, rate: int) -> Iterator[Write]:
    import av

    kind = format_of(name)
    try:
        with av.open(file, "w", kind.container) as output:
            encoder = MonoEncoder(output, kind.encoder, rate)
            yield encoder.write
            encoder.flush()
    except av.FFmpegError as error:
        raise MicscoutError(f"cannot write {name}: {error.strerror}") from None
    tags.seal(file)


@contextmanager
def mix_writer(path: Path, rate: int, subtype: str) -> Iterator[Write]:
    """A mono file that takes its place when it is complete. FLAC holds 24 bits at most."""
    kind = format_of(path)
    if kind.container == "wav":
        with wav_writer(path, rate, subtype, "mix") as write:
            yield write
        return
    with (
        replacing(path) as file,
        _encoding(file, path, rate) if kind.encoder else flac_writer(file, path, rate, _flac_depth(subtype)) as write,
    ):
        yield write
