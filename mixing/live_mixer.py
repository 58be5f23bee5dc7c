"""One stream of audio that follows the best microphone, or one for each talker, for `listen` and `rank --mix`."""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..common.dsp.stft import Stft
from ..common.grid import HOP, HOP_S, SAMPLE_RATE
from ..common.protocol.wire import LOOK_BACK_HOPS
from .levels import SpeechLevel
from .sharing import shares

DELAY_HOPS = LOOK_BACK_HOPS + 4
"""The output stays this far behind the newest choice, so that a switch can be put before its cause.

A newly chosen node starts `LOOK_BACK_HOPS` back, and its audio takes up to one more batch of four hops to arrive.
"""
PATIENCE_HOPS = round(2 / HOP_S)
"""How far behind the output must be to bridge the loss of a microphone, which keeps its place for over a second."""

_FADE_IN = (np.sin(np.linspace(0, np.pi / 2, HOP)) ** 2).astype(np.float32)
"""One hop, 32 ms: too long to click, and too short for two microphones to be heard as an echo."""
_DIE_AWAY = (1 - _FADE_IN) ** 8
"""Where audio stops dead, its last sample sinks to zero in about 10 ms, since a step would click."""
_RAMP = np.linspace(0, 1, HOP + 1, dtype=np.float32)[1:]
_CEILING = 0.9
"""About 1 dB under full scale, for the peaks between samples that a player's resampler brings out."""
_RELEASE = 10 ** (30 * HOP_S / 20)
"""The limiter lets go at 30 dB a second, so a knock on the table does not muffle the sentence after it."""
_DC_SHARE = 0.02
"""The DC offset follows each hop's mean by this share: a high-pass at 0.1 Hz, far under any voice."""
_TOGETHER_HOPS = 8
"""People who are named together stay open for this long before and after, since the second name comes and goes."""
_AROUND_HOPS = 2
"""The context that the STFT needs on either side of a hop."""
_STFT = Stft(SAMPLE_RATE)


class _Hop(NamedTuple):
    samples: np.ndarray
    power: float
    """The variance, which is 0 in digital silence at any DC offset."""


class _AutoGain:
    """One microphone's gain: it brings speech to the common level, and ducks a hop ahead of a peak."""

    def __init__(self) -> None:
        self._level, self._limit, self.gain = SpeechLevel(), 1.0, 0.0

    def step(self, coming: Sequence[tuple[float, bool]], peak: float, next_peak: float, fresh: bool) -> np.ndarray:
        """The gain for each sample of the next hop."""
        gain = self._level.step(coming, fresh)
        before = min(gain if fresh else self.gain, _CEILING / peak)
        allowed = _CEILING / max(gain * max(peak, next_peak), _CEILING)
        self._limit = min(1.0 if fresh else self._limit * _RELEASE, allowed)
        self.gain = gain * self._limit
        return before + (self.gain - before) * _RAMP


def best_switch(old: np.ndarray, new: np.ndarray) -> int:
    """Of hops with these powers in two microphones, the one for the cross-fade that loses least of either.

    Each microphone's loss is a share of its own energy, so their gains do not matter. Between two talkers this is
    where one ends and the other begins. Where both microphones hear the same, it is the quietest hop.
    """
    old, new = (powers / (powers.sum() or 1) for powers in (old, new))
    return int((new.cumsum() + old[::-1].cumsum()[::-1]).argmin())


class LiveMixer:
    """A causal mixer at 16 kHz. Hop k holds samples `512 k` to `512 k + 511`, and so starts with the grid's block k."""

    def __init__(self) -> None:
        self._audio: dict[str, dict[int, _Hop]] = {}
        self._dc: dict[str, float] = {}
        self._auto_gains: defaultdict[str, _AutoGain] = defaultdict(_AutoGain)
        self._together: dict[int, set[str]] = {}
        self._open: list[str] = []
        self._choices: list[tuple[int, str]] = []
        self._chosen: str | None = None
        self._switch_at: int | None = None
        self._talking: dict[int, bool] = {}
        self._judged, self._active = 0, False
        self.stand_ins: Sequence[str] = ()
        """Whose audio to play, best first, where the chosen microphone has none."""
        self.next_hop: int | None = None
        self.playing: str | None = None
        self._last_sample: float | None = None
        self.switches: deque[int] = deque(maxlen=1000)
        """The latest hops at which the microphone changed."""

    def add_audio(self, name: str, first_hop: int, hops: np.ndarray) -> None:
        kept = self._audio.setdefault(name, {})
        means, powers = hops.mean(axis=1, dtype=float).tolist(), hops.var(axis=1, dtype=float).tolist()
        for hop, (samples, mean, power) in enumerate(zip(hops, means, powers, strict=True), first_hop):
            if hop not in kept and (self.next_hop is None or hop >= self.next_hop):
                before = self._dc[name] if name in self._dc else sum(means) / len(means)
                self._dc[name] = before + _DC_SHARE * (mean - before) if power else mean
                kept[hop] = _Hop(samples - (before + (self._dc[name] - before) * _RAMP), power)

    def choose(self, frame: int, name: str, active: bool, talkers: Sequence[str] = ()) -> None:
        """The microphone that the estimate of this frame calls for, and those of all the people who talk."""
        for hop in range(frame - _TOGETHER_HOPS, frame + _TOGETHER_HOPS) if len(talkers) > 1 else ():
            self._together.setdefault(hop, set()).update(talkers)
        if self.next_hop is None:
            self.next_hop = max(frame - LOOK_BACK_HOPS, 0)
        if name != (self._choices[-1][1] if self._choices else self._chosen):
            self._choices.append((frame, name))
        self._talking |= dict.fromkeys(range(max(self._judged, frame - LOOK_BACK_HOPS), frame + 1), active)
        self._judged, self._active = frame + 1, active

    def may_play(self, end_hop: int) -> set[str]:
        """The microphones that `render` may take up to a hop, unless one needs a stand-in."""
        together = (self._together.get(hop, ()) for hop in range(self.next_hop or 0, end_hop + 1))
        names = {self._chosen, self.playing, *(name for _, name in self._choices)}.union(*together)
        return {name for name in names if name is not None}

    def change_audio(self, name: str, first_hop: int, changes: np.ndarray) -> None:
        """Adds `(hops, HOP)` to the audio that has come. Its powers stay, which the switches and gains go by."""
        for hop, change in enumerate(changes, first_hop):
            if (kept := self._at(name, hop)) is not None:
                self._audio[name][hop] = kept._replace(samples=kept.samples + change)

    def has_audio(self, hop: int) -> bool:
        return any(hop in kept for kept in self._audio.values())

    def render(self, end_hop: int) -> np.ndarray:
        """The output up to, but not including, a hop. Where no audio came, it is silent."""
        if self.next_hop is None or end_hop <= self.next_hop:
            return np.zeros(0, np.float32)
        out = np.concatenate([self._hop(hop) for hop in range(self.next_hop, end_hop)])
        self.next_hop = end_hop
        for name, kept in list(self._audio.items()):
            self._audio[name] = {hop: audio for hop, audio in kept.items() if hop >= end_hop - _AROUND_HOPS}
            if not self._audio[name] and name != self.playing:
                del self._audio[name]
                self._dc.pop(name, None)
        self._talking = {hop: talking for hop, talking in self._talking.items() if hop >= end_hop}
        self._together = {hop: names for hop, names in self._together.items() if hop >= end_hop}
        return out

    def _at(self, name: str | None, hop: int) -> _Hop | None:
        return self._audio.get(name or "", {}).get(hop)

    def _hop(self, hop: int) -> np.ndarray:
        self._follow_choices(hop)
        if (name := self._source(hop)) is None:
            out, self._last_sample, self._open = (self._last_sample or 0) * _DIE_AWAY, None, []
            return out
        if name != self.playing and self.playing is not None:
            self.switches.append(hop)
        others = (other for other in self._together.get(hop, ()) if self._at(other, hop) and self._at(other, hop + 1))
        old = [other for other in self._open if self._at(other, hop)]
        new = sorted({name, *others})
        gains = {other: self._auto_gains[other].gain for other in old} | {
            other: self._gains(other, hop) for other in new
        }
        out = self._blend(new, hop, gains)
        if not old:
            out = out * _FADE_IN + (self._last_sample or 0) * _DIE_AWAY
        elif old != new:
            # Other microphones are largely incoherent, so it is their powers that must add up to one.
            exponent = 1 if set(old) & set(new) else 0.5
            out = out * _FADE_IN**exponent + self._blend(old, hop, gains) * (1 - _FADE_IN) ** exponent
        self.playing, self._open, self._last_sample = name, new, float(out[-1])
        return out.clip(-1, 1)

    def _blend(self, names: list[str], hop: int, gains: Mapping[str, np.ndarray | float]) -> np.ndarray:
        """One hop of these microphones together. Several are summed under the masks of `shares`, as in `mix`."""
        if len(names) == 1:
            return self._audio[names[0]][hop].samples * gains[names[0]]
        around, silence = range(hop - _AROUND_HOPS, hop + _AROUND_HOPS + 1), _Hop(np.zeros(HOP, np.float32), 0)
        signals = [np.concatenate([(self._at(name, at) or silence).samples for at in around]) for name in names]
        starts = np.arange(0, len(around) * HOP - _STFT.size + 1, _STFT.hop)
        spectra = np.stack([_STFT.analyse(signal, starts) for signal in signals])
        levels = np.array([self._auto_gains[name].gain for name in names], np.float32)[:, None, None]
        spectra *= shares(spectra * levels, np.ones(spectra.shape[:2]))
        parts = (_STFT.synthesise(masked).ravel()[_AROUND_HOPS * HOP :][:HOP] for masked in spectra)
        return np.sum([part * gains[name] for part, name in zip(parts, names, strict=True)], axis=0)

    def _follow_choices(self, hop: int) -> None:
        """Take up the next choice, at the best hop of the time before it was made."""
        while len(self._choices) > 1 and self._choices[0][0] < hop:
            self._switch_at = None
            del self._choices[0]
        if not self._choices:
            return
        frame, name = self._choices[0]
        if self._switch_at is None and hop >= frame - PATIENCE_HOPS and self._at(name, hop) is not None:
            hops = range(hop, max(frame, hop) + 1)
            self._switch_at = hop + best_switch(self._powers(self._chosen, hops), self._powers(name, hops))
        if self._switch_at is not None and hop >= self._switch_at:
            self._chosen, self._switch_at = self._choices.pop(0)[1], None

    def _powers(self, name: str | None, hops: range) -> np.ndarray:
        return np.array([0.0 if (audio := self._at(name, hop)) is None else audio.power for hop in hops])

    def _source(self, hop: int) -> str | None:
        """The chosen microphone, or a stand-in. It is left one hop before its audio ends, for the cross-fade."""
        wanted = (self._chosen, self.playing, *self.stand_ins, *self._audio)
        for needed in ((hop, hop + 1), (hop,)):
            for name in wanted:
                if all(self._at(name, at) is not None for at in needed):
                    return name
        return None

    def _gains(self, name: str, hop: int) -> np.ndarray:
        kept = self._audio[name]
        hops = [at for at in range(hop, hop + DELAY_HOPS) if at in kept]
        coming = [(kept[at].power, self._talking.get(at, self._active)) for at in hops]
        peak, next_peak = (max(float(np.abs(kept[at].samples).max()), 1e-30) for at in (hop, hop + (hop + 1 in kept)))
        return self._auto_gains[name].step(coming, peak, next_peak, fresh=name not in self._open)
