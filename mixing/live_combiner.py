"""WPE and MVDR for live audio, with filters that are fitted as the talk goes on, one for each talker and set of nodes.

A talker is known by their leading microphone, as in `mix`. A node is known by its stream's number.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..common.dsp.mvdr import souden_filter
from ..common.dsp.stft import Stft, moving_mean, power
from ..common.dsp.wpe import adjoint, delayed_taps, wpe_filters, wpe_products
from ..common.grid import HOP, SAMPLE_RATE
from .combining import POWER_FLOOR, WPE_DELAY_LONG

STFT = Stft(SAMPLE_RATE)
HOP_FRAMES = HOP // STFT.hop
_COEFFICIENTS, _MOST_TAPS = 32, 10
"""WPE predicts from about so many values, which sets its cost."""
PAST_FRAMES = WPE_DELAY_LONG + _MOST_TAPS
_FRAMES_A_COEFFICIENT = 9
"""The order grows with the talk that has been heard, to leave so many frames for each coefficient."""
_SETTLED_FRAMES = 48
"""A filter is used once it has 0.8 s of talk."""
_MEMORY_FRAMES = 15 / STFT.frame_s
_BEAM_MEMORY_FRAMES = 4 / STFT.frame_s
"""The beam must follow a head that turns, while the reverberation stays much the same."""
_REFIT_FRAMES = 32
_MOST_FILTERS = 10
_MOST_GAIN = 3.0
_LOUD = 0.1
"""A bin counts as speech when its power after WPE is over this share of the mean power before."""
_MOST_ADDED = 2.0
"""The most power of a frame of the output, against the reference's."""


@dataclass(eq=False)
class _Filter:
    """Sums over the frames of one talker, and what they give. The first stream is the reference."""

    streams: tuple[int, ...]
    taps: int
    auto: np.ndarray
    cross: np.ndarray
    """WPE's products, with the rows of the past ordered by tap and then by stream."""
    beams: np.ndarray
    """`(2, bins, streams, streams)`: the spatial covariances of the louder and the quieter frames after WPE."""
    levels: np.ndarray
    """`(bins, streams)`: the mean power."""
    frames: float = 0.0
    powers: np.ndarray = field(default_factory=lambda: np.zeros(2))
    """Of the reference and of the output."""
    prediction: np.ndarray | None = None
    beamformer: np.ndarray | None = None
    unfitted: int = 0

    @classmethod
    def new(cls, streams: tuple[int, ...]) -> "_Filter":
        count, bins = len(streams), len(STFT.hz)
        taps = min(max(_COEFFICIENTS // count, 5), _MOST_TAPS)
        shapes = (bins, count * taps, count * taps), (bins, count * taps, count), (2, bins, count, count)
        auto, cross, beams = (np.zeros(shape, np.complex64) for shape in shapes)
        return cls(streams, taps, auto, cross, beams, np.zeros((bins, count), np.float32))

    def of(self, streams: tuple[int, ...]) -> "_Filter":
        """For some of its streams, as if it had been fitted to those alone."""
        own = np.array([self.streams.index(stream) for stream in streams])
        rows = (np.arange(self.taps)[:, None] * len(self.streams) + own).ravel()
        auto, cross, beams = (
            self.auto[:, rows[:, None], rows],
            self.cross[:, rows[:, None], own],
            self.beams[..., own[:, None], own],
        )
        made = _Filter(streams, self.taps, auto, cross, beams, self.levels[:, own], self.frames, self.powers.copy())
        made._fit()
        made.beamformer = made._beamformer()
        return made

    def _past(self, spectra: np.ndarray) -> np.ndarray:
        frames = np.arange(PAST_FRAMES, spectra.shape[2])
        past = delayed_taps(spectra, frames, self.taps, WPE_DELAY_LONG).reshape(
            len(spectra), -1, self.taps, len(frames)
        )
        return past.swapaxes(1, 2).reshape(len(spectra), -1, len(frames))

    def _fit(self) -> None:
        count = len(self.streams)
        rows = count * int(np.clip(self.frames // (_FRAMES_A_COEFFICIENT * count), 1, self.taps))
        self.prediction, self.unfitted = wpe_filters(self.auto[:, :rows, :rows], self.cross[:, :rows]), 0

    def _beamformer(self) -> np.ndarray:
        return souden_filter(*self.beams)

    def _dry(self, present: np.ndarray, past: np.ndarray) -> np.ndarray:
        if self.prediction is None:
            return present
        return present - self.prediction.swapaxes(1, 2) @ past[:, : self.prediction.shape[1]]

    def add(self, spectra: np.ndarray, weights: np.ndarray) -> None:
        """`(bins, streams, frames)`, the first `PAST_FRAMES` of which are only the past. `weights` is by stream."""
        present, past = np.ascontiguousarray(spectra[..., PAST_FRAMES:]), self._past(spectra)
        count = present.shape[2]
        keep, keep_beam = (np.float32(np.exp(-count / memory)) for memory in (_MEMORY_FRAMES, _BEAM_MEMORY_FRAMES))
        self.frames, self.unfitted = self.frames * keep + count, self.unfitted + count
        self.levels += (power(present).mean(axis=2) - self.levels) * np.float32(count / self.frames)
        scales = (weights / weights.sum() / (self.levels + np.float32(1e-30)))[:, None].astype(np.float32)
        speech_power = (scales @ power(self._dry(present, past)))[:, 0]
        auto, cross = wpe_products(present, past, 1 / (speech_power + np.float32(POWER_FLOOR / 2)))
        for total, new in ((self.auto, auto), (self.cross, cross)):
            total *= keep
            total += new
        if self.unfitted >= _REFIT_FRAMES or self.frames < 4 * _SETTLED_FRAMES:
            self._fit()
        dry = self._dry(present, past)
        level = (scales @ power(dry))[:, 0]
        loud = (level > _LOUD)[:, None]
        self.beams[0] *= keep_beam
        self.beams[1] *= keep
        self.beams += np.stack([dry * loud, dry * ~loud]) @ adjoint(dry)
        self.beamformer = self._beamformer()

    def __call__(self, spectra: np.ndarray) -> np.ndarray:
        """From spectra as for `add` to `(frames, bins)`, as loud as the reference."""
        present, dry = spectra[..., PAST_FRAMES:], self._dry(spectra[..., PAST_FRAMES:], self._past(spectra))
        assert self.beamformer is not None
        out = (self.beamformer[:, None] @ dry)[:, 0]
        # A filter that no longer fits adds sound, and is held to what the reference has.
        before, after = (moving_mean(power(own).sum(axis=1), 2) for own in (present[:, 0], out))
        out *= np.sqrt(np.minimum(_MOST_ADDED * before / (after + np.float32(1e-30)), 1))[:, None]
        self.powers += (before.sum(), power(out).sum()) - self.powers * (out.shape[1] / _MEMORY_FRAMES)
        return out.T * np.float32(min(np.sqrt(self.powers[0] / (self.powers[1] + 1e-30)), _MOST_GAIN))


class LiveCombiner:
    def __init__(self) -> None:
        self._filters: dict[tuple[int, ...], _Filter] = {}
        """The one that was used last comes last."""

    def _used(self, found: _Filter) -> _Filter:
        self._filters.pop(found.streams, None)
        self._filters[found.streams] = found
        while len(self._filters) > _MOST_FILTERS:
            del self._filters[next(iter(self._filters))]
        return found

    def _best(self, streams: Sequence[int]) -> tuple[_Filter, tuple[int, ...]] | None:
        """Of the talker's filters, the one that has most to give with these streams, and those that it can use."""

        def worth(found: tuple[_Filter, tuple[int, ...]]) -> tuple[float, bool]:
            return (len(found[1]) - 0.5) * min(found[0].frames / (6 * _SETTLED_FRAMES), 1), found[0].streams == found[1]

        usable = [
            (own, tuple(stream for stream in own.streams if stream in streams))
            for own in self._filters.values()
            if own.streams[0] == streams[0] and own.frames >= _SETTLED_FRAMES
        ]
        return max(((own, kept) for own, kept in usable if len(kept) > 1), key=worth, default=None)

    def learn(self, spectra: Mapping[int, np.ndarray], weights: Mapping[int, float]) -> None:
        """Takes frames of the first stream's talker: `(bins, PAST_FRAMES + frames)` by stream."""
        leader, *others = spectra
        streams = (leader, *sorted(others))
        if streams not in self._filters:
            best = self._best(streams)
            self._filters[streams] = best[0].of(streams) if best and best[1] == streams else _Filter.new(streams)
        together = np.stack([spectra[stream] for stream in streams], axis=1)
        self._used(self._filters[streams]).add(together, np.array([weights[stream] for stream in streams]))

    def enhanced(self, spectra: Mapping[int, np.ndarray]) -> np.ndarray | None:
        """The first stream's `(frames, bins)`, unless no filter has settled."""
        if (best := self._best(list(spectra))) is None:
            return None
        found, streams = best
        if found.streams != streams:
            found = found.of(streams)
        return self._used(found)(np.stack([spectra[stream] for stream in streams], axis=1))
