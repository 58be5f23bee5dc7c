"""A recording's own samples at another rate and on the grid, with its drift and steps taken out."""

import itertools
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import soundfile
import soxr

from ...common.grid import Seconds
from .chunk_buffer import ChunkBuffer
from .recording import Recording
from .time_map import TimeMap

Use = Literal["editing", "switching", "combining"]
"""Sets the accuracy: editing needs all 24 bits, combining needs the phase, and a mix that switches needs neither."""

_SHORTEST_CHUNK, _LONGEST_CHUNK = 1 << 15, 1 << 17
"""In samples of each channel."""
_CHUNK_VALUES = 1 << 20
"""Samples of all channels together."""
_MARGIN = 1023
_MARGINS = np.arange(512, _MARGIN + 1)
"""Samples that the resampler gets before and after a line, so that a change of ratio does not click."""
_SHIFT_ONLY_S = 0.00025
"""A stretch that drifts by less than this in all, 9 cm of sound's travel, is copied and not resampled."""
_COHERENT_S = 0.00002
"""The same for a beamformer, which goes by the phase."""
_SLIP = (np.sin(np.linspace(0, np.pi / 2, 256, dtype=np.float32)) ** 2)[:, None]
"""The cross-fade over a slip, which is one sample that is dropped or repeated."""
_SLIPS_FROM_HZ, _MOST_SLIPS = 44_100, 2e-4
"""From this rate on, a slip dips the sound at 8 kHz by 1.5 dB at most, for a few milliseconds. At up to 200 ppm that is
not worth resampling, which would take a third of the time."""


class _Line(NamedTuple):
    """The recording's samples from `start` to `end` become the output's from `out_start` to `out_end`."""

    start: int
    end: int
    out_start: int
    out_end: int


def _lines(
    recording: Recording, rate: int, origin_s: Seconds, shift_only_s: Seconds = _SHIFT_ONLY_S
) -> Iterator[_Line]:
    knots = recording.time_map.knots.copy()
    knots[[0, -1], 1] = 0, recording.duration_s
    knots[[0, -1], 0] = recording.time_map.inverse(knots[[0, -1], 1])
    for stretch in TimeMap(knots - [origin_s, 0]).pieces():
        own, shifts_s = np.rint(stretch[:, 1] * recording.rate).astype(int), stretch[:, 0] - stretch[:, 1]
        if np.ptp(shifts_s) < shift_only_s:
            own, shifts_s = own[[0, -1]], shifts_s[:1]
            out = round((own[0] / recording.rate + shifts_s[0]) * rate) + (own - own[0]) * (rate / recording.rate)
        else:
            out = (own / recording.rate + shifts_s) * rate
        edges = np.stack([own, np.rint(out)], axis=1).astype(int).tolist()
        yield from (_Line(a, b, c, d) for (a, c), (b, d) in itertools.pairwise(edges) if b > a and d > c)


def chunk_samples(channels: int) -> int:
    """The length of a chunk, when `channels` are read in all. Long chunks let threads run with the GIL released."""
    return min(max(_CHUNK_VALUES // channels, _SHORTEST_CHUNK), _LONGEST_CHUNK)


def _whole_samples(recording: Recording, size: int) -> Iterator[np.ndarray]:
    """The recording's chunks, without loss. float32 cannot hold PCM_32, so that is read again as float64."""
    chunks = recording.chunks(size)
    if recording.subtype == "PCM_32" and recording.array is not None:
        starts = range(0, len(recording.array), size)
        yield from (recording.array[i : i + size, recording.columns] / 2**31 for i in starts)
        return
    if recording.subtype == "PCM_32":
        try:
            file = soundfile.SoundFile(recording.source)
        except (soundfile.LibsndfileError, UnicodeError):
            yield from chunks
            return
        with file:
            for chunk in chunks:
                exact = file.read(len(chunk), "float64", always_2d=True)[:, recording.columns]
                yield exact if np.array_equal(exact.astype(np.float32), chunk) else chunk
    yield from chunks


def _resampled(source: ChunkBuffer, line: _Line, recording: Recording, quality: str, size: int) -> Iterator[np.ndarray]:
    """One line through soxr, in pieces of up to about `size` samples."""
    length, wanted = line.end - line.start, line.out_end - line.out_start
    # The margin that is nearest to a whole number of samples at both rates keeps the phase across a bend.
    scaled = _MARGINS * (wanted / length)
    margin = int(_MARGINS[np.abs(scaled - np.rint(scaled)).argmin()])
    resampler = soxr.ResampleStream(length, wanted, len(recording.names), "float32", quality)

    def outputs() -> Iterator[np.ndarray]:
        for chunk in source.read(line.start - margin, line.end + margin):
            samples = np.ascontiguousarray(chunk, np.float32)
            finite = np.isfinite(samples)
            samples = samples if finite.all() else np.where(finite, samples, 0)
            yield from map(
                resampler.resample_chunk, np.array_split(samples, len(samples) * wanted // length // size + 1)
            )
        yield resampler.resample_chunk(np.zeros((0, len(recording.names)), np.float32), last=True)

    position = -round(margin * wanted / length)
    for chunk in outputs():
        yield chunk[max(-position, 0) : max(wanted - position, 0)]
        position += len(chunk)


def _slipped(source: ChunkBuffer, line: _Line) -> Iterator[np.ndarray]:
    """Takes drift out by skipping or repeating a sample now and then, with a short cross-fade."""
    wanted = line.out_end - line.out_start
    extra = line.end - line.start - wanted
    step, position = int(np.sign(extra)), line.start
    edges = np.linspace(0, wanted, abs(extra) + 1).astype(int)
    for length in np.diff(edges).tolist():
        yield from source.read(position, position + length - len(_SLIP))
        position += length + step
        around = np.concatenate(list(source.read(position - step - len(_SLIP) - 1, position - step + 1)))
        around = np.nan_to_num(around, posinf=0, neginf=0)
        yield around[1:-1] * (1 - _SLIP) + around[1 + step :][: len(_SLIP)] * _SLIP


def recorded(recording: Recording, rate: int, origin_s: Seconds) -> np.ndarray:
    """`(stretches, 2)`: the start and end, in output samples, of each stretch that the recording covers."""
    edges = np.array([line[2:] for line in _lines(recording, rate, origin_s)] or [(0, 0)])
    apart = edges[1:, 0] > edges[:-1, 1]
    return np.stack([edges[np.r_[True, apart], 0], edges[np.r_[apart, True], 1]], axis=1)


def retimed(
    recording: Recording, rate: int, origin_s: Seconds, length: int, use: Use = "editing", chunk: int = _SHORTEST_CHUNK
) -> Iterator[np.ndarray]:
    """`length` samples from a grid time on, as `(samples, channels)`, reading `chunk` at a time.

    They are 0 where it has none.
    """
    source, written = ChunkBuffer(_whole_samples(recording, chunk), len(recording.names), history=2 * _MARGIN), 0
    quality = "VHQ" if use == "editing" and recording.subtype != "PCM_16" else "HQ"

    def silence(end: int) -> Iterator[np.ndarray]:
        for start in range(written, end, chunk):
            yield np.zeros((min(chunk, end - start), len(recording.names)), np.float32)

    for line in _lines(recording, rate, origin_s, _COHERENT_S if use == "combining" else _SHIFT_ONLY_S):
        yield from silence(line.out_start)
        slips = abs(line.end - line.start - line.out_end + line.out_start)
        if not slips:
            yield from source.read(line.start, line.end)
        elif use == "switching" and rate >= _SLIPS_FROM_HZ and slips < _MOST_SLIPS * (line.end - line.start):
            yield from _slipped(source, line)
        else:
            yield from _resampled(source, line, recording, quality, 2 * chunk)
        written = max(written, line.out_start) + line.out_end - line.out_start
    yield from silence(length)
