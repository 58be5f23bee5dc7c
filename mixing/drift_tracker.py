"""Puts the audio of several nodes on one clock without a slipped sample, and follows their drift on the waveforms.

A node cuts each hop at the sample nearest its place on the grid, and says which sample that was. So its own stream can
be put together again, and is then resampled along a line whose slope is the SRO that the sound shows.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from ..common.dsp.gcc_phat import phat_weighted
from ..common.dsp.interpolation import REACH, interpolated
from ..common.dsp.sro import estimate_sro
from ..common.dsp.stft import frame_spectra, hann, split_frames
from ..common.grid import HOP, HOP_S

_JUMP = 320
"""Samples: 20 ms. A node whose line is further from its own word starts a new one, as after an overrun."""
_STEERING_HOPS = 20 / HOP_S
"""All lines are steered alike towards the nodes' word, with this time constant. Their relative phases stay."""
_FORGOTTEN_HOPS = round(60 / HOP_S)
_SLICE_HOPS, _SLICES = 16, 64
"""The SRO comes from the cross-spectra of the last 64 slices of 0.5 s."""
_ESTIMATE_EVERY = 2
"""Slices."""
_LEAST_SLICES = 4
_SIZE = 1024
_WINDOW = hann(_SIZE)
_BINS = np.arange(12, 260, 2)
"""190 Hz to 4 kHz."""
_TURNS = 2j * np.pi * _BINS / _SIZE
_PARTNERS = 3
"""Each node is compared with those that are up to so far from it in the order of the names."""
_PROBE_ERROR, _SLICE_ERROR = 60e-6, 300e-6
"""Standard deviations of an SRO: from a node's own clock fit, and from one slice. More slices give n^-1.5 of that."""


@dataclass(eq=False)
class _Stream:
    """One node's own samples, and the line that says which of them the next hop starts at."""

    number: int
    """It is new whenever the line jumps, since filters that were fitted before no longer hold."""
    start: int
    samples: np.ndarray
    next_hop: int
    position: float
    places: dict[int, int]
    """For the hops that wait, where the node cut them."""
    first: tuple[int, int]
    """A hop and its place from long ago, which with the newest give the node's own idea of its SRO."""
    told_sro: float = 0.0
    sro: float = 0.0
    error: float = 0.0
    slice_hops: dict[int, tuple[float, np.ndarray]] = field(default_factory=dict)
    """The position and the samples of the hops that no slice has taken yet."""

    def line(self, hop: int, steering: float) -> float:
        return self.position + (hop - self.next_hop) * HOP * (1 + self.sro + steering)

    def take(self, place: int, samples: np.ndarray) -> None:
        """The few samples that the node skipped are bridged by a line."""
        end = self.start + len(self.samples)
        if not len(self.samples) or not -HOP < place - end <= _JUMP:
            self.start, self.samples = place, samples
            return
        bridge = np.linspace(self.samples[-1], samples[0], max(place - end, 0) + 2, dtype=np.float32)[1:-1]
        self.samples = np.concatenate([self.samples, bridge, samples[max(end - place, 0) :]])


class DriftTracker:
    def __init__(self, follows_waveforms: bool = True) -> None:
        self._streams: dict[str, _Stream] = {}
        self._crosses: dict[tuple[int, int], deque[tuple[int, float, np.ndarray]]] = {}
        """For pairs of streams: each slice's number, the lag between their positions, and their cross-spectrum."""
        self._count, self._steering, self._follows = 0, 0.0, follows_waveforms
        self._next_slice: int | None = None

    def number(self, name: str) -> int:
        return self._streams[name].number

    def add(self, name: str, first_hop: int, hops: np.ndarray, places: np.ndarray | None) -> None:
        """`(hops, HOP)`, and the number of each one's first sample in the node's count. Older nodes give none."""
        known = (first_hop + np.arange(len(hops))) * HOP if places is None else places
        for hop, (samples, place) in enumerate(zip(hops, known.tolist(), strict=True), first_hop):
            stream = self._streams.get(name)
            if stream and (hop < stream.next_hop or hop in stream.places):
                continue
            if stream is None or abs(place - stream.line(hop, self._steering)) > _JUMP:
                self._count, sro = self._count + 1, stream.sro if stream else 0.0
                waiting = stream.places if stream and hop - 1 in stream.places else {}
                new = _Stream(self._count, place, samples[:0], hop, place, {}, (hop, place), sro, sro)
                for early in sorted(waiting, reverse=True):  # they are moved along, so that no hole opens
                    new.places[early], new.next_hop = place - (hop - early) * HOP, early
                if stream and waiting:
                    kept = stream.samples[-(hop - new.next_hop) * HOP :]
                    new.start, new.samples, new.position = place - len(kept), kept, new.places[new.next_hop]
                stream = self._streams[name] = new
            stream.take(place, samples)
            stream.places[hop] = place
            if hop - stream.first[0] > 1 / HOP_S:
                stream.told_sro = (place - stream.first[1]) / ((hop - stream.first[0]) * HOP) - 1

    def ready(self, due_hop: int) -> Iterator[tuple[str, int, np.ndarray]]:
        """Name, number and samples of each hop that is complete, or that is before `due_hop` and cannot wait."""
        for name, stream in list(self._streams.items()):
            for hop in sorted(stream.places):
                step = 1 + stream.sro + self._steering
                position = stream.line(hop, self._steering)
                if hop >= due_hop and position + HOP * step + REACH > stream.start + len(stream.samples):
                    break
                samples = interpolated(stream.samples, position - stream.start + step * np.arange(HOP))
                stream.error = stream.places.pop(hop) - position
                stream.slice_hops[hop] = position, samples
                stream.next_hop, stream.position = hop + 1, position + HOP * step
                if (old := min(int(stream.position) - REACH - stream.start, len(stream.samples) - 1)) > 0:
                    stream.start, stream.samples = stream.start + old, stream.samples[old:]
                yield name, hop, samples
            if stream.next_hop < due_hop - _FORGOTTEN_HOPS:
                del self._streams[name]
        self._next_slice = max(self._next_slice or 0, due_hop // _SLICE_HOPS - 2)
        while (self._next_slice + 1) * _SLICE_HOPS <= due_hop:
            self._take_slice(self._next_slice)
            self._next_slice += 1

    def _take_slice(self, number: int) -> None:
        hops, spectra = range(number * _SLICE_HOPS, (number + 1) * _SLICE_HOPS), {}
        for _, stream in sorted(self._streams.items()):
            if all(hop in stream.slice_hops for hop in hops):
                positions, parts = zip(*(stream.slice_hops[hop] for hop in hops), strict=True)
                frames = frame_spectra(split_frames(np.concatenate(parts), _SIZE, HOP), _WINDOW)[:, _BINS]
                spectra[stream] = float(np.mean(positions)), phat_weighted(frames, 0.7)
            stream.slice_hops = {hop: own for hop, own in stream.slice_hops.items() if hop >= hops.stop}
        for (i, a), (j, b) in combinations(enumerate(spectra), 2):
            if j - i <= _PARTNERS and self._follows:
                cross = (spectra[a][1] * spectra[b][1].conj()).sum(axis=0)
                cross /= (
                    np.sqrt(
                        np.vecdot(spectra[a][1].T, spectra[a][1].T) * np.vecdot(spectra[b][1].T, spectra[b][1].T)
                    ).real
                    + 1e-20
                )
                history = self._crosses.setdefault((a.number, b.number), deque(maxlen=_SLICES))
                history.append((number, spectra[a][0] - spectra[b][0], cross * np.abs(cross)))
        self._crosses = {pair: own for pair, own in self._crosses.items() if own[-1][0] > number - _SLICES}
        if spectra:
            self._steering = float(np.mean([stream.error for stream in spectra])) / (_STEERING_HOPS * HOP)
        if number % _ESTIMATE_EVERY == 0:
            self._estimate(number)

    def _estimate(self, number: int) -> None:
        """Weighted least squares over the pairs' SROs and the nodes' own."""
        streams = {stream.number: stream for stream in self._streams.values()}
        column, eye = {own: i for i, own in enumerate(streams)}, np.eye(len(streams))
        rows, values = list(eye / _PROBE_ERROR), [stream.told_sro / _PROBE_ERROR for stream in streams.values()]
        for (a, b), history in self._crosses.items():
            recent = [entry for entry in history if entry[0] > number - _SLICES]
            if a in streams and b in streams and len(recent) >= _LEAST_SLICES:
                slices, lags, crosses = map(np.array, zip(*recent, strict=True))
                # The cross-spectra are turned back to what the nodes' own samples would have given.
                span = np.zeros((_SLICES, len(_BINS)), np.complex64)
                span[slices - slices[0]] = crosses * np.exp(-_TURNS * (lags - lags[0])[:, None])
                if (sro := estimate_sro([span], _BINS / _SIZE, _SLICE_HOPS * HOP)) is not None:
                    error = _SLICE_ERROR / (12 * slices.var() * len(slices)) ** 0.5
                    rows.append((eye[column[a]] - eye[column[b]]) / error)
                    values.append(sro / error)
        for stream, sro in zip(streams.values(), np.linalg.lstsq(rows, values)[0] if rows else (), strict=True):
            stream.sro = float(sro)
