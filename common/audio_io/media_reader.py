"""Whatever FFmpeg decodes, through PyAV, as one steady stream that keeps the container's time."""

import itertools
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path

import av
import numpy as np
import soxr

from ..errors import MicscoutError
from ..grid import Seconds
from .containers import FAILURES, Container, title_of
from .joins import joined_parts
from .subtypes import widest
from .timestamps import Piece, with_gaps

MAX_STREAMS = 64
MAX_SILENCE_S = 4 * 3600
"""The most that is filled in for one stream's late start and gaps. More is taken for broken timestamps."""

_PADDING_S = 0.2
"""A codec's delay and last block make a declared length differ by up to this much from the decoded one."""
_SILENCE_SAMPLES = 1 << 14
_STAMP_EVERY_S = 1.0
_SAMPLE_TYPES = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}
_OGG_ORDER = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 4, 5, 3],
    7: [0, 2, 1, 5, 6, 4, 3],
    8: [0, 2, 1, 6, 7, 4, 5, 3],
}
"""FFmpeg sorts an Ogg file's channels by loudspeaker. Their names go by their order in the file."""


def _floats(frame: av.AudioFrame) -> np.ndarray:
    channels, kind = frame.layout.nb_channels, np.dtype(_SAMPLE_TYPES[frame.format.name.removesuffix("p")])
    count = frame.samples * (1 if frame.format.is_planar else channels)
    planes = [np.frombuffer(plane, kind, count) for plane in frame.planes]  # type: ignore[call-overload]
    samples = planes[0].reshape(-1, channels) if len(planes) == 1 else np.stack(planes, axis=1)
    if kind.kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):
            return samples.astype(np.float32)
    return samples.astype(np.float32) * np.float32(2.0 ** (1 - 8 * kind.itemsize)) - np.float32(kind.kind == "u")


class _Stream:
    """One sound track, through all the parts of a joined file. It opens them itself, to be read at its own pace."""

    def __init__(self, parts: Iterator[Container], index: int, tracks: int, what: str, warnings: list[str]) -> None:
        """It is number `index` of the `tracks` that the first part has."""
        self._index, self._tracks, self._what, self._warnings = index, tracks, what, warnings
        self._good_bytes = self._bad_bytes = 0
        self._decoded_s, self._told_loss = 0.0, False
        self._packers: dict[tuple[str, str, int], av.AudioResampler] = {}
        self.subtype, self.title = "FLOAT", ""
        self.stamps: list[tuple[Seconds, Seconds]] = []
        """Now and then: the time that has been read, and the container's time there."""
        pieces = itertools.chain.from_iterable(map(self._part_pieces, parts))
        if (first := next(pieces, None)) is None:
            raise MicscoutError("its audio cannot be decoded" if self._bad_bytes else "it holds no samples")
        self._pieces = itertools.chain([first], pieces)
        self.rate, self.channels, self.start_s = first.rate, first.samples.shape[1], first.time_s or 0.0

    def _part_pieces(self, container: Container) -> Iterator[Piece]:
        """A part that lacks this track gives silence for as long as its last track lasts."""
        if len(container.audio) > self._tracks:
            self._warn(f"goes on with {len(container.audio)} sound tracks: those past {self._tracks} are left out")
        stream = container.audio[min(self._index, len(container.audio) - 1)]
        if stream.codec_context is None:
            if not self._decoded_s:
                raise MicscoutError("there is no decoder for its audio")
            self._warn(f"goes on after {self._decoded_s:.1f} s in a codec that has no decoder; that part is left out")
            return
        self.title = self.title or title_of(stream)
        before_s, bad_bytes, first_s, end_s = self._decoded_s, self._bad_bytes, None, 0.0
        for piece in self._decoded(container, stream):
            length_s = len(piece.samples) / piece.rate
            self._decoded_s += length_s
            if piece.time_s is not None:
                first_s, end_s = piece.time_s if first_s is None else first_s, piece.time_s + length_s
            yield piece if self._index < len(container.audio) else piece._replace(samples=0 * piece.samples)
        self._bad_bytes += container.skipped_bytes if self._bad_bytes > bad_bytes else 0
        self._check_end(container, stream, max(self._decoded_s - before_s, end_s - (first_s or 0.0)))

    def _decoded(self, container: Container, stream: av.AudioStream) -> Iterator[Piece]:
        codec, base = stream.codec_context, float(stream.time_base or 0)
        sorted_ogg = container.kind == "ogg" and codec.name != "flac"
        counted_s = frame_s = 0.0  # a bare stream's time, in which a bad packet lasts as long as the frame before it
        for packet in itertools.chain(container.packets(stream), [None]):
            try:
                frames = codec.decode(packet)
            except FAILURES:
                self._bad_bytes += 0 if packet is None else packet.size
                counted_s += frame_s
                continue
            self._good_bytes += 0 if packet is None else packet.size
            for frame in (frame for frame in frames if frame.samples and frame.sample_rate):
                samples, kind = _floats(self._safe(frame)), frame.format.name[:3]
                if kind in ("u8", "u8p", "s16"):
                    self.subtype = "PCM_16"
                elif kind == "s32":  # 24 bits come at the top of 32
                    self.subtype = "PCM_32" if codec.name[5:7] == "32" else "PCM_24"
                if sorted_ogg and samples.shape[1] in _OGG_ORDER and "channels" not in frame.layout.name:
                    samples = samples[:, _OGG_ORDER[samples.shape[1]]]
                # The MPEG audio decoders give the first frame after a change of rate the old rate.
                rate = codec.sample_rate if codec.name.startswith(("mp1", "mp2", "mp3")) else frame.sample_rate
                stamp_s = None if frame.pts is None else frame.pts * base
                yield Piece(samples, rate, counted_s if container.is_bare else stamp_s)
                counted_s += (frame_s := len(samples) / rate)

    def _safe(self, frame: av.AudioFrame) -> av.AudioFrame:
        """Older releases of PyAV crash on eight planes or more, so those are interleaved first."""
        if not frame.format.is_planar or frame.layout.nb_channels < 8:
            return frame
        key = (frame.format.name, frame.layout.name, frame.sample_rate)
        if key not in self._packers:
            self._packers[key] = av.AudioResampler(frame.format.packed)
        return self._packers[key].resample(frame)[0]

    def _silence(self, seconds: Seconds, rate: int) -> Iterator[np.ndarray]:
        samples = round(seconds * rate)
        for start in range(0, samples, _SILENCE_SAMPLES):
            yield np.zeros((min(samples - start, _SILENCE_SAMPLES), self.channels), np.float32)

    def _in_time(self, origin_s: Seconds) -> Iterator[tuple[int, np.ndarray]]:
        """(rate, samples), with silence before a late start and in the gaps. It ends with its warnings."""
        late_s, filled_s, gaps, read_s = self.start_s - origin_s, 0.0, 0, 0.0
        for i, (gap_s, (samples, rate, time_s)) in enumerate(with_gaps(self._pieces)):
            gap_s = gap_s if i else late_s
            if filled_s + gap_s > MAX_SILENCE_S:
                self._warn(f"has timestamps that jump by more than {MAX_SILENCE_S // 3600} hours; that gap is left out")
            elif gap_s:
                yield from ((rate, silence) for silence in self._silence(gap_s, rate))
                filled_s, gaps = filled_s + gap_s * bool(i), gaps + bool(i)
                read_s += gap_s
            if time_s is not None and read_s >= _STAMP_EVERY_S * len(self.stamps):
                self.stamps.append((read_s, time_s))
            read_s += len(samples) / rate
            yield rate, self._fitted(samples)
        self._report(filled_s, gaps)

    def _fitted(self, samples: np.ndarray) -> np.ndarray:
        if (count := samples.shape[1]) == self.channels:
            return samples
        self._warn(f"changes from {self.channels} to {count} channels part-way, and is read as {self.channels}")
        if count == 1:
            return samples.repeat(self.channels, axis=1)
        return np.pad(samples[:, : self.channels], ((0, 0), (0, max(self.channels - count, 0))))

    def _check_end(self, container: Container, stream: av.AudioStream, end_s: Seconds) -> None:
        """After a part's packets, which reach `end_s` with their gaps."""
        if container.overran:
            self._warn("has a wrong length in its header; all its audio is read")
        if (missing_s := container.missing_s(stream, end_s)) > _PADDING_S:
            self._warn(f"is damaged or cut short: {missing_s:.2f} s that it declares are missing")
        elif (share := container.unread_share()) * end_s > _PADDING_S * (1 - share):
            self._warn(f"can be read only for {end_s:.1f} s: the last {share:.0%} of the file is left out")
        else:
            return
        self._told_loss = True

    def _report(self, filled_s: Seconds, gaps: int) -> None:
        bad_s = self._decoded_s * self._bad_bytes / max(self._good_bytes, 1)
        if gaps:
            cause = "is damaged" if self._bad_bytes else "has gaps"
            self._warn(f"{cause}: {filled_s:.2f} s, in {gaps} place{'s' * (gaps > 1)}, are read as silence")
        # A bare stream has no timestamps to show how long the damage is.
        if bad_s > filled_s + _PADDING_S and not self._told_loss:
            self._warn(f"is damaged: about {bad_s:.1f} s cannot be decoded, and what follows them comes too early")

    def _warn(self, problem: str) -> None:
        if (warning := f"{self._what} {problem}") not in self._warnings:
            self._warnings.append(warning)

    def start(self, origin_s: Seconds, rate: int) -> None:
        self._chunks = self._at_rate(origin_s, rate)
        self._rest = np.zeros((0, self.channels), np.float32)

    def _at_rate(self, origin_s: Seconds, rate: int) -> Iterator[np.ndarray]:
        for own_rate, run in itertools.groupby(self._in_time(origin_s), lambda pair: pair[0]):
            if own_rate == rate:
                yield from (samples for _, samples in run)
                continue
            resampler = soxr.ResampleStream(own_rate, rate, self.channels, dtype="float32")
            yield from (resampler.resample_chunk(np.ascontiguousarray(samples)) for _, samples in run)
            yield resampler.resample_chunk(np.zeros((0, self.channels), np.float32), last=True)

    def read(self, samples: int) -> np.ndarray:
        parts, count = [self._rest], len(self._rest)
        while count < samples and (part := next(self._chunks, None)) is not None:
            parts.append(part)
            count += len(part)
        joined = np.concatenate(parts)
        self._rest = joined[samples:].copy()
        return joined[:samples]


class MediaReader:
    """The channels of all a file's audio streams, side by side. Time 0 is its first sound or picture."""

    def __init__(self, path: Path, hold: bool) -> None:
        self._path, self._streams = path, list[_Stream]()
        self.warnings: list[str] = []
        with ExitStack() as stack:
            parts = stack.enter_context(closing(self._parts(hold)))
            first = next(parts)
            if (count := len(first.audio)) > MAX_STREAMS:
                raise MicscoutError(f"its {count} sound tracks are more than the limit of {MAX_STREAMS}")
            picture_start_s = first.picture_start_s
            for index in range(count):
                own = stack.enter_context(closing(self._parts(False))) if index else itertools.chain([first], parts)
                what = f"{path}" if count == 1 else f"sound track {index + 1} of {path}"
                try:
                    self._streams.append(_Stream(own, index, count, what, self.warnings))
                except MicscoutError as error:
                    if index == count - 1 and not self._streams:
                        raise
                    self.warnings.append(f"passed over {what}: {error}")
            self._closing = stack.pop_all()
        self.rate = max(stream.rate for stream in self._streams)
        self.channels = sum(stream.channels for stream in self._streams)
        self.subtype = widest(stream.subtype for stream in self._streams)
        starts_s = [stream.start_s for stream in self._streams] + [picture_start_s]
        self.origin_s = min(start_s for start_s in starts_s if start_s is not None)
        """The container's time of the first sample."""
        self.stamps = self._streams[0].stamps
        self.tracks = [(stream.channels, stream.title) for stream in self._streams]
        for stream in self._streams:
            stream.start(self.origin_s, self.rate)

    def _parts(self, hold: bool) -> Generator[Container, None, None]:
        """The joined files that have sound, each open until the next is asked for. It raises if there is none."""
        parts, problems = joined_parts(self._path), []
        for part in parts:
            try:
                container = Container(self._path, hold, part)
            except MicscoutError as error:
                problems.append(str(error))
            else:
                with closing(container):
                    if container.audio:
                        yield container
                        continue
                problems.append("it has no sound track")
            if len(problems) == len(parts):
                raise MicscoutError(problems[0])
            if (
                warning := f"a file that was joined into {self._path} is left out: {problems[-1]}"
            ) not in self.warnings:
                self.warnings.append(warning)

    @cached_property
    def samples(self) -> int:
        """Right to within a packet or two."""
        return max(round(sum(part.duration_s() for part in self._parts(hold=True)) * self.rate), 0)

    def read(self, samples: int) -> np.ndarray:
        parts = [stream.read(samples) for stream in self._streams]
        if len(parts) == 1:
            return parts[0]
        longest = max(map(len, parts))
        return np.hstack([np.pad(part, ((0, longest - len(part)), (0, 0))) for part in parts])

    def close(self) -> None:
        self._closing.close()
