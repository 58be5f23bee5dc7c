"""The mixer of `mix`. It carries out a plan, a window at a time: levels, combines and sums the open microphones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations, product
from typing import NamedTuple

import numpy as np

from ..common.dsp.stft import AT_ONCE, OVERLAP, Stft, moving_mean
from ..common.maps import Map
from .bleed import Bleed, rhythm
from .channel_selection import ChannelSelector
from .combining import Cleaned, combined
from .levels import SPEECH_RMS, even_gains
from .sharing import shares
from .tone import equalise
from .turns import CELL_S, Plan, covered

_EARLY_S = 0.08
"""A microphone opens this long before its talker's first cell, for a soft first consonant."""
_FADE_FRAMES = 3
"""To either side: a cross-fade of about 0.1 s."""
_MOST_IN_MEMORY = 16
"""Microphones in memory at once, unless more than these are open in one window."""
_AT_AN_EDGE = 1e-15
"""Scales the opening of a frame across a recording's edge. That holds a click, so any other microphone comes first."""
_ABUTS_S = 0.001
"""A recording that starts this close to another's end is the next part of a split take."""
_JOINS_OVER_S = 2.5
"""The gains of two such parts are brought together over this long."""
_MOST_BEND = 2.0
"""The largest factor by which either gain is changed for that."""


class Trims(NamedTuple):
    """What holds for each microphone from end to end."""

    lifts_db: np.ndarray
    """From `tone.lifts_db`. They give each the treble of the brightest in the mix."""
    steady_gains: np.ndarray
    """`(microphones,)`, from `levels.steady_gain`."""


@dataclass
class _Channel:
    """One microphone in one window. The arrays have a value for each frame."""

    microphone: int
    powers: np.ndarray
    recorded: np.ndarray
    """Whether the whole frame has audio."""
    opening: np.ndarray
    """The fader, from 0 to 1."""
    gains: np.ndarray
    steady: float | None = None
    """The gain that takes the place of `gains` on a track whose music must not swell."""
    cleaned: list[Cleaned] = field(default_factory=list)


class Mixer:
    """Windows must come in order. Each has a core that is rendered, and some frames around it that are looked at."""

    def __init__(
        self,
        plan: Plan,
        spans: Sequence[np.ndarray],
        trims: Trims,
        stft: Stft,
        combine: int,
        each: Map = map,
        people: np.ndarray | None = None,
    ) -> None:
        """Combines up to `combine` microphones for a talker.

        `spans` has, for each microphone, rows of the (start, end) in seconds between which it recorded.
        `people` says who has the floor in each cell, if that is known.
        """
        self._plan, self._spans, self._stft, self._combine, self._each = plan, spans, stft, combine, each
        self._speakers = plan.talking.sum(axis=0) > 0
        self._gains: dict[int, float] = {}
        self._pause_gains: dict[int, float] = {}
        self._trims, self._people = trims, np.zeros(len(plan.open), int) if people is None else people
        self._bleeds: dict[tuple[int, int], Bleed] = {}
        self._deaf = np.zeros((len(spans), len(spans)), bool)
        """Whether the row's microphone does not hear the column's talker."""
        cells = np.arange(len(plan.open), dtype=np.int32)[:, None]
        self._last_open = np.maximum.accumulate(np.where(plan.open, cells, -1 - np.int32(plan.open.argmax(axis=0))))
        """The last cell in which each was open. Before its first, the sooner that comes the higher."""
        self._overlap_tail = np.zeros((OVERLAP - 1, stft.hop), np.float32)

    def _cells(self, window: range) -> np.ndarray:
        return ((np.array(window) + 0.5) * self._stft.frame_s // CELL_S).astype(int)

    def _rows(self, window: range) -> Plan:
        """The plan with a row for each frame."""
        cells = self._cells(window)
        inside = cells.clip(0, len(self._plan.open) - 1)
        rows = Plan(*(values[inside] for values in self._plan))
        return rows._replace(talking=rows.talking & (inside == cells)[:, None])

    def needs(self, window: range) -> list[int]:
        """The microphones whose audio a window takes: the open ones, likely helpers, and those of other talkers."""
        plan = self._rows(window)
        is_open, helps = plan.open.any(axis=0), np.zeros(len(self._speakers))
        for talking in plan.talking.T[plan.talking.any(axis=0)] if self._combine > 1 else ():
            helps = np.maximum(helps, np.nan_to_num(plan.utility[talking]).mean(axis=0))
        order = np.lexsort([~self._speakers, -helps, ~is_open])
        return order[(is_open | (helps > 0) | self._speakers)[order]][: max(_MOST_IN_MEMORY, is_open.sum())].tolist()

    def render(self, audio: Mapping[int, np.ndarray], window: range, core: slice) -> np.ndarray:
        """The samples of the core's frames, a hop late.

        Args:
            audio: `(samples,)` for each microphone that `needs` names, from a hop before the window to a hop after.
            window: The numbers of the frames. Frame k is centred on samples `k * hop` to `(k + 1) * hop`.
            core: Which of the window's frames to render.
        """
        plan = self._rows(window)
        channels = list(
            self._each(lambda microphone: self._channel(microphone, audio[microphone], plan, window), audio)
        )
        self._measure_bleed(channels, plan)
        self._hold_open(channels, plan, window)
        if self._combine > 1:
            self._clean(channels, audio, plan, self._people[self._cells(window).clip(0, len(self._people) - 1)], core)
        self._join_parts(channels, window)
        for channel in channels:
            if channel.steady is not None:
                channel.gains = np.full_like(channel.gains, channel.steady)
            if channel.microphone in self._gains or plan.open[: core.stop, channel.microphone].any():
                self._gains[channel.microphone] = float(channel.gains[core.stop - 1])
        batches = [np.arange(start, min(start + AT_ONCE, core.stop)) for start in range(core.start, core.stop, AT_ONCE)]
        out = []
        for hops in self._each(lambda frames: self._stft.synthesise(self._sum(channels, audio, frames)), batches):
            hops[: OVERLAP - 1] += self._overlap_tail
            out.append(hops[: 1 - OVERLAP])
            self._overlap_tail = hops[1 - OVERLAP :]
        return np.concatenate(out).ravel()

    def _opening(self, is_open: np.ndarray, recorded: np.ndarray) -> np.ndarray:
        early = np.convolve(is_open, np.ones(reach := round(_EARLY_S / self._stft.frame_s) + 1))[reach - 1 :] > 0
        return moving_mean(early.astype(np.float32), _FADE_FRAMES) * np.where(recorded, 1, _AT_AN_EDGE)

    def _channel(self, microphone: int, signal: np.ndarray, plan: Plan, window: range) -> _Channel:
        frame_s = self._stft.frame_s
        powers = moving_mean(signal.reshape(len(window) + 2, -1).var(axis=1).astype(float), 1)[1:-1]
        whole = covered(self._spans[microphone], (np.array(window) - 1) * frame_s, OVERLAP * frame_s)
        gains = even_gains(powers, plan.talking[:, microphone], frame_s, self._gains.get(microphone))
        return _Channel(microphone, powers, whole, self._opening(plan.open[:, microphone], whole), gains)

    def _measure_bleed(self, channels: Sequence[_Channel], plan: Plan) -> None:
        talkers = [channel for channel in channels if plan.talking[:, channel.microphone].any()]
        speakers = [channel for channel in channels if self._speakers[channel.microphone]]
        rhythms = {channel.microphone: rhythm(channel.powers, self._stft.frame_s) for channel in speakers}
        for channel in channels:
            microphone = channel.microphone
            if talkers and microphone not in self._gains and not plan.open[:, microphone].any():
                channel.gains = np.full_like(channel.gains, np.median([other.gains for other in talkers]))
        for channel, talker in product(speakers, talkers):
            own, other = channel.microphone, talker.microphone
            if (frames := plan.talking[:, other] & (channel.opening == 0) & channel.recorded).any():
                loud = frames & (talker.powers * talker.gains**2 > SPEECH_RMS**2)
                bleed = self._bleeds.setdefault((own, other), Bleed(self._stft.frame_s))
                bleed.add(rhythms[own], rhythms[other], frames, (channel.powers * channel.gains**2)[loud])
        for channel in speakers:
            own = channel.microphone
            known = {other: b.is_deaf for (first, other), b in self._bleeds.items() if first == own and b.is_known}
            # The talkers that it has been measured with stand for those who have hardly spoken yet.
            self._deaf[own] = bool(known) and all(known.values())
            self._deaf[own, [own, *known]] = [False, *known.values()]

    def _hold_open(self, channels: Sequence[_Channel], plan: Plan, window: range) -> None:
        """A microphone closes only for a talker whom it hears.

        So the tracks of a call lose not even a word that the estimator missed, and their music does not come and go.
        """
        last_open = self._last_open[self._cells(window).clip(0, len(self._last_open) - 1)]
        for channel in channels:
            if self._deaf[own := channel.microphone].any():
                heard = self._speakers & ~self._deaf[own]
                held = last_open[:, own] >= last_open[:, heard].max(axis=1)
                channel.opening = self._opening(plan.open[:, own] | held, channel.recorded)
                if any(b.is_deaf and not b.is_faint for (first, _), b in self._bleeds.items() if first == own):
                    channel.steady = self._trims.steady_gains[own]

    def _clean(
        self, channels: Sequence[_Channel], audio: Mapping[int, np.ndarray], plan: Plan, people: np.ndarray, core: slice
    ) -> None:
        silent = np.zeros(plan.open.shape, bool)
        for channel in channels:
            silent[:, channel.microphone] = channel.powers == 0
        selector = ChannelSelector(plan, silent, audio.keys(), self._combine, self._stft.frame_s)
        for channel in channels:
            leader, talking = channel.microphone, plan.talking[:, channel.microphone]
            # The track of a call has little to gain, and filters would make its music come and go.
            is_isolated = self._deaf[leader].any() and (self._speakers & ~self._deaf[leader]).sum() == 1
            if is_isolated or not channel.opening[core].any():
                continue
            for selected in selector.select(leader, np.flatnonzero(channel.opening * channel.powers), people):
                if (
                    len(selected.microphones) > 1
                    and ((selected.frames >= core.start) & (selected.frames < core.stop)).any()
                ):
                    signals = [audio[i] for i in selected.microphones]
                    channel.cleaned.append(
                        new := combined(signals, selected.utility, selected.frames, self._stft, self._each)
                    )
                    quiet = channel.powers[new.frames] <= np.quantile(channel.powers[new.frames], 0.1)
                    self._pause_gains[leader] = float(np.sqrt(new.ratio[quiet].mean()))
                    channel.powers[new.frames] *= new.ratio
            if channel.cleaned:
                channel.gains = even_gains(channel.powers, talking, self._stft.frame_s, self._gains.get(leader))
            elif talking.any():
                self._pause_gains.pop(leader, None)

    def _join_parts(self, channels: Sequence[_Channel], window: range) -> None:
        """The parts of a split take are one microphone, whose gain must not jump in the middle of a word."""
        times_s = (np.array(window) + 0.5) * self._stft.frame_s
        for ending, starting in permutations(channels, 2):
            join_s = self._spans[starting.microphone][0, 0]
            frame = np.searchsorted(times_s, join_s)
            abuts = abs(self._spans[ending.microphone][-1, 1] - join_s) < _ABUTS_S
            if abuts and 0 < frame < len(times_s) and ending.opening[frame] and starting.opening[frame]:
                bend = np.clip(np.sqrt(starting.gains[frame] / ending.gains[frame]), 1 / _MOST_BEND, _MOST_BEND)
                bends = bend ** np.maximum(1 - np.abs(times_s - join_s) / _JOINS_OVER_S, 0)
                ending.gains, starting.gains = ending.gains * bends, starting.gains / bends

    def _spectra(self, channel: _Channel, signal: np.ndarray, frames: np.ndarray) -> np.ndarray:
        spectra = self._stft.analyse(signal, frames * self._stft.hop)
        # In a long pause there is nothing to fit a filter to, and the background stays where the last one left it.
        gains = channel.gains[frames] * (1 if channel.cleaned else self._pause_gains.get(channel.microphone, 1))
        for cleaned in channel.cleaned:
            _, here, there = np.intersect1d(frames, cleaned.frames, assume_unique=True, return_indices=True)
            spectra[here, : cleaned.low.shape[1]] = cleaned.low[there]
        if self._trims.lifts_db[channel.microphone].any():
            equalise(spectra, self._stft.hz, self._trims.lifts_db[channel.microphone])
        return spectra * gains[:, None].astype(np.float32)

    def _sum(self, channels: Sequence[_Channel], audio: Mapping[int, np.ndarray], frames: np.ndarray) -> np.ndarray:
        chosen = [channel for channel in channels if channel.opening[frames].any()]
        spectra = np.zeros((len(chosen), len(frames), len(self._stft.hz)), np.complex64)
        openings = np.array([channel.opening[frames] for channel in chosen]).reshape(-1, len(frames))
        for rows, channel, opening in zip(spectra, chosen, openings, strict=True):
            rows[opening > 0] = self._spectra(channel, audio[channel.microphone], frames[opening > 0])
        # Each shares the spectrum with those whose talkers it hears.
        microphones, total = [channel.microphone for channel in chosen], np.zeros(spectra.shape[1:], np.complex64)
        hears = ~self._deaf[np.ix_(microphones, microphones)]
        for room in np.unique(hears, axis=0):
            shared, faders = spectra[room], openings[room]
            # Where all are at an edge, one goes on from the other, and their plain sum is the whole sound.
            several = np.flatnonzero(((faders > 0).sum(axis=0) > 1) & (faders > _AT_AN_EDGE).any(axis=0))
            if len(several):
                shared[:, several] *= shares(shared[:, several], faders[:, several])
            total += shared[(hears == room).all(axis=1)[room]].sum(axis=0)
        return total
