"""Finds the channels of one file that are later than any room explains, as a wireless microphone's is."""

import io
from collections.abc import Iterator
from itertools import islice

import numpy as np
import soxr

from ...common.grid import Seconds
from ..reading.recording import Recording
from .groups import Group
from .onset_weighting import RATE
from .overlay import Overlay
from .parameters import PARAMETERS as P
from .sketch import Sketch, sketch_of
from .slices import CELL, REACH, Slice, count_slices

_MOST_CHANNELS = 32
_EXCERPT_S, _EXCERPTS = 16, 40
"""The file is read on until every channel has shown its lag, but for ten minutes at most."""
_CHUNK_SAMPLES = 1 << 16
_LEAST_VOTES, _AGREEING = 5, 0.8
"""So many slices must show a lag, and this share of them one lag."""


def _excerpts(recording: Recording) -> Iterator[list[Sketch]]:
    """A sketch of each channel, for one stretch after another."""
    resampler, parts = (
        soxr.ResampleStream(recording.rate, RATE, len(recording.names), "float32", "LQ"),
        list[np.ndarray](),
    )

    def sketched() -> list[Sketch]:
        audio, file = np.concatenate(parts), io.BytesIO()
        parts.clear()
        return [sketch_of(signal, file) for signal in audio.T]

    for chunk in recording.chunks(_CHUNK_SAMPLES):
        parts.append(resampler.resample_chunk(np.ascontiguousarray(np.where(np.abs(chunk) < 1e6, chunk, 0))))
        if sum(map(len, parts)) >= _EXCERPT_S * RATE:
            yield sketched()
    if sum(map(len, parts)) > RATE:
        yield sketched()


def _votes(reference: Sketch, sketch: Sketch) -> Iterator[float]:
    """How many samples later the sketch has the sound, from each slice that shows it plainly within 0.7 s."""
    overlay = Overlay(list(Group.of(reference).maps.items()))
    for own in (Slice(sketch, number) for number in range(count_slices(sketch))):
        for middle in (0, -1.75 * REACH, 1.75 * REACH):
            found = own.compare(overlay, middle)
            if found.evidence[best := found.evidence.argmax()] > 2 * P.plain_evidence:
                yield -float(found.cells[best] * CELL + found.magnitudes[best].argmax())
                break


def late_channels(recording: Recording) -> dict[int, Seconds]:
    """For each such channel, its lag behind the earliest that has its sound. Channels that are alike get one lag."""
    count = len(recording.names)
    if not 1 < count <= _MOST_CHANNELS:
        return {}
    rooms = [{channel: 0.0} for channel in range(count)]  # channels that share sound, with their lags
    votes: dict[tuple[int, int], list[float]] = {}
    for sketches in islice(_excerpts(recording), _EXCERPTS):
        liveliest = [(max(room, key=lambda channel: sketches[channel].liveliness), room) for room in rooms]
        (a, room), *others = sorted(liveliest, key=lambda pair: -sketches[pair[0]].liveliness)
        for b, other in others if sketches[a].liveliness else ():
            votes[a, b] = lags = [*votes.get((a, b), []), *_votes(sketches[a], sketches[b])]
            if len(lags) >= _LEAST_VOTES:
                lag = float(np.median(lags))
                is_late = (np.abs(np.array(lags) - lag) < P.hall / 2).mean() >= _AGREEING
                room |= {channel: own - other[b] + room[a] + lag * is_late for channel, own in other.items()}
                rooms.remove(other)
        if len(rooms) == 1:
            break
    late = {}
    for room in rooms:
        earliest = shared = min(room.values())
        for channel in sorted(room, key=room.__getitem__):
            shared = room[channel] if room[channel] - shared > P.hall else shared
            late[channel] = (shared - earliest) / RATE
    return {channel: lag_s for channel, lag_s in late.items() if lag_s}
