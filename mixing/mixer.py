"""One stream of audio that follows the best microphone, for `listen` and `rank --mix`."""

from collections import deque

import numpy as np

from ..common.grid import HOP, HOP_S
from ..common.wire import LOOK_BACK_HOPS

DELAY_HOPS = LOOK_BACK_HOPS + 4
"""The output stays this far behind the newest choice, so that a switch can be put before its cause."""

_FADE_IN = (np.sin(np.linspace(0, np.pi / 2, HOP)) ** 2).astype(np.float32)
_RAMP = np.linspace(0, 1, HOP + 1, dtype=np.float32)[1:]
_CEILING, _COMFORTABLE, _QUIET_START = 0.9, 0.25, 0.05
_RISE = 10 ** (4 * HOP_S / 20)  # 4 dB a second
_PEAK_FALL = 10 ** (-2 * HOP_S / 20)


class Mixer:
    """Hops are numbered as the grid's blocks are: hop k holds samples `512 k` to `512 k + 511`."""

    def __init__(self) -> None:
        self._audio: dict[str, dict[int, np.ndarray]] = {}
        self._dc: dict[str, float] = {}
        self._choices: list[tuple[int, str]] = []
        self._active: dict[int, bool] = {}
        self._talking = False
        self.next_hop: int | None = None
        self.playing: str | None = None
        self._gain = self._peak = 0.0
        self._last_sample: float | None = None
        self.switches: deque[int] = deque(maxlen=1000)
        """The latest hops at which the microphone changed."""

    def add_audio(self, name: str, first_hop: int, hops: np.ndarray) -> None:
        kept = self._audio.setdefault(name, {})
        for hop, samples in enumerate(hops, first_hop):
            if hop not in kept and (self.next_hop is None or hop >= self.next_hop):
                before = self._dc.get(name, float(hops.mean()))
                self._dc[name] = before + 0.02 * (float(samples.mean()) - before)
                kept[hop] = samples - (before + (self._dc[name] - before) * _RAMP)

    def choose(self, frame: int, name: str, active: bool) -> None:
        """The microphone that the estimate of this frame calls for."""
        if self.next_hop is None:
            self.next_hop = max(frame - LOOK_BACK_HOPS, 0)
        if name != (self._choices[-1][1] if self._choices else self.playing):
            self._choices.append((frame, name))
        self._active[frame] = active

    def render(self, end_hop: int) -> np.ndarray:
        """The output up to, but not including, a hop. Where no audio came, it is silent."""
        if self.next_hop is None or end_hop <= self.next_hop:
            return np.zeros(0, np.float32)
        out = np.concatenate([self._hop(hop) for hop in range(self.next_hop, end_hop)])
        self.next_hop = end_hop
        for name, kept in list(self._audio.items()):
            self._audio[name] = {hop: samples for hop, samples in kept.items() if hop >= end_hop}
            if not self._audio[name] and name != self.playing:
                del self._audio[name], self._dc[name]
        self._active = {frame: active for frame, active in self._active.items() if frame >= end_hop}
        return out

    def _samples(self, name: str | None, hop: int) -> np.ndarray | None:
        return self._audio.get(name or "", {}).get(hop)

    def _hop(self, hop: int) -> np.ndarray:
        self._talking = self._active.get(hop, self._talking)
        old, old_gain, new_name = self._samples(self.playing, hop), self._gain, self._due(hop)
        if new_name is not None:
            self._gain = self._matching_gain(new_name, hop)
            if self.playing is not None:
                self.switches.append(hop)
            self.playing = new_name
        samples = self._samples(self.playing, hop)
        if samples is None:
            out, self._last_sample = (self._last_sample or 0) * (1 - _FADE_IN) ** 8, None
            return out
        out = self._levelled(samples, hop)
        if new_name is not None and old is not None:
            # The two are largely incoherent, so it is their powers that must add up to one.
            out = out * np.sqrt(_FADE_IN) + old * old_gain * np.sqrt(1 - _FADE_IN)
        elif new_name is not None or self._last_sample is None:
            out = out * _FADE_IN + (self._last_sample or 0) * (1 - _FADE_IN) ** 8
        self._last_sample = float(out[-1])
        return out.clip(-1, 1)

    def _due(self, hop: int) -> str | None:
        """The microphone to change to now: at the quietest hop of the time before it was chosen."""
        while len(self._choices) > 1 and self._choices[0][0] < hop:
            del self._choices[0]
        if not self._choices:
            return None
        frame, name = self._choices[0]
        if name == self.playing:
            del self._choices[0]
            return None
        if hop < frame - LOOK_BACK_HOPS or (here := self._samples(name, hop)) is None:
            return None
        if self._samples(self.playing, hop + 1) is not None:
            later = [self._samples(name, h) for h in range(hop + 1, frame - LOOK_BACK_HOPS // 2)]
            if any(samples is not None and samples @ samples < here @ here for samples in later):
                return None
        del self._choices[0]
        return name

    def _matching_gain(self, name: str, hop: int) -> float:
        """Make the new microphone as loud as the old over the hops that both have."""
        pairs = [(self._samples(self.playing, h), self._samples(name, h)) for h in range(hop, hop + DELAY_HOPS)]
        both = [(float(a @ a), float(b @ b)) for a, b in pairs if a is not None and b is not None and a.any()]
        if len(both) > 2 and (energies := np.sum(both, axis=0)).all():
            return self._gain * float(np.sqrt(energies[0] / energies[1]))
        peak = max(float(np.abs(samples).max()) for _, samples in pairs if samples is not None)
        return (self._peak or (_COMFORTABLE if self._talking else _QUIET_START)) / peak if peak else 1.0

    def _levelled(self, samples: np.ndarray, hop: int) -> np.ndarray:
        """Bring quiet speech up slowly, and duck a hop ahead of a peak."""
        following = self._samples(self.playing, hop + 1)
        peak = float(np.abs(samples).max())
        ahead = max(peak, 0.0 if following is None else float(np.abs(following).max()), 1e-30)
        before = min(self._gain, _CEILING / max(peak, 1e-30))
        rising = self._talking and self._peak < _COMFORTABLE and peak > 0
        self._gain = min(self._gain * (_RISE if rising else 1), _CEILING / ahead)
        self._peak = max(self._peak * (_PEAK_FALL if self._talking else 1), peak * self._gain)
        return samples * (before + (self._gain - before) * _RAMP)
