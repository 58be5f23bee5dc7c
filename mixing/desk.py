"""Carries out a plan, a window at a time: levels the open microphones, combines them, and shares the output out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations

import numpy as np

from ..common.dsp.stft import AT_ONCE, OVERLAP, Framing, moving_mean
from ..common.maps import Map
from .combining import Cleaned, combined
from .levels import SPEECH_RMS, even_gains
from .sharing import shares
from .teams import Teams
from .turns import CELL_S, Plan, covered

_EARLY_S = 0.08
"""A microphone opens this long before its talker's first cell, for a soft first consonant."""
_FADE_FRAMES = 3
"""To either side: a cross-fade of about 0.1 s."""
_HELD = 16
"""Microphones in memory at once, unless more than these are open in one window."""
_ISOLATED = 10 ** (-32 / 10)
"""A track that has less than this share of its own speech's power while others speak up can stay open for nothing."""
_LEAST_FRAMES = 20
_AT_AN_EDGE = 1e-15
"""Scales the opening of a frame across a recording's edge. That holds a click, so any other microphone comes first."""
_ABUTS_S, _JOINS_OVER_S, _MOST_BEND = 0.001, 2.5, 2.0
"""Where one recording goes on from another, their gains meet: over this long, and each by up to this factor."""


@dataclass
class _Voice:
    """One microphone in one window. The arrays have a value for each frame."""

    microphone: int
    powers: np.ndarray
    recorded: np.ndarray
    opening: np.ndarray
    gains: np.ndarray
    cleaned: list[Cleaned] = field(default_factory=list)


class Desk:
    """Windows must come in order. Each has a core that is rendered, and some frames around it that are looked at."""

    def __init__(
        self, plan: Plan, spans: Sequence[np.ndarray], framing: Framing, combine: int, each: Map = map
    ) -> None:
        """`spans` has, for each microphone, rows of the times between which it recorded."""
        self._plan, self._spans, self._framing, self._combine, self._each = plan, spans, framing, combine, each
        self._speakers = plan.talking.sum(axis=0) > 0
        self._gains: dict[int, float] = {}
        self._hush: dict[int, float] = {}
        self._isolated: set[int] = set()
        self._rest = np.zeros((OVERLAP - 1, framing.hop), np.float32)

    def _rows(self, window: range) -> Plan:
        """The plan with a row for each frame."""
        cells = ((np.array(window) + 0.5) * self._framing.frame_s // CELL_S).astype(int)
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
        return order[(is_open | (helps > 0) | self._speakers)[order]][: max(_HELD, is_open.sum())].tolist()

    def render(self, audio: Mapping[int, np.ndarray], window: range, core: slice) -> np.ndarray:
        """The samples of the core's frames, a hop late. `audio` reaches a hop beyond the window at both ends."""
        plan = self._rows(window)
        voices = list(self._each(lambda microphone: self._voice(microphone, audio[microphone], plan, window), audio))
        self._find_isolated(voices, plan)
        if self._combine > 1:
            self._clean(voices, audio, plan, core)
        self._join_parts(voices, window)
        for voice in voices:
            if voice.microphone in self._gains or plan.open[: core.stop, voice.microphone].any():
                self._gains[voice.microphone] = float(voice.gains[core.stop - 1])
        batches = [np.arange(start, min(start + AT_ONCE, core.stop)) for start in range(core.start, core.stop, AT_ONCE)]
        out = []
        for hops in self._each(lambda frames: self._framing.synthesise(self._sum(voices, audio, frames)), batches):
            hops[: OVERLAP - 1] += self._rest
            out.append(hops[: 1 - OVERLAP])
            self._rest = hops[1 - OVERLAP :]
        return np.concatenate(out).ravel()

    def _voice(self, microphone: int, signal: np.ndarray, plan: Plan, window: range) -> _Voice:
        frame_s = self._framing.frame_s
        powers = moving_mean(signal.reshape(len(window) + 2, -1).var(axis=1).astype(float), 1)[1:-1]
        early = np.convolve(plan.open[:, microphone], np.ones(reach := round(_EARLY_S / frame_s) + 1))[reach - 1 :] > 0
        whole = covered(self._spans[microphone], (np.array(window) - 1) * frame_s, OVERLAP * frame_s)
        opening = moving_mean(early.astype(np.float32), _FADE_FRAMES) * np.where(whole, 1, _AT_AN_EDGE)
        gains = even_gains(powers, plan.talking[:, microphone], frame_s, self._gains.get(microphone))
        return _Voice(microphone, powers, whole, opening, gains)

    def _find_isolated(self, voices: Sequence[_Voice], plan: Plan) -> None:
        """The tracks of a call stay open, so that not even a word that the estimator missed is lost."""
        talkers = [voice for voice in voices if plan.talking[:, voice.microphone].any()]
        loud = np.zeros(len(plan.talking), bool)
        for voice in talkers:
            loud |= plan.talking[:, voice.microphone] & (voice.powers * voice.gains**2 > SPEECH_RMS**2)
        for voice in voices:
            microphone = voice.microphone
            if talkers and microphone not in self._gains and not plan.open[:, microphone].any():
                voice.gains = np.full_like(voice.gains, np.median([other.gains for other in talkers]))
            others = loud & (voice.opening == 0) & voice.recorded
            if self._speakers[microphone] and others.sum() >= _LEAST_FRAMES:
                self._isolated.discard(microphone)
                if np.quantile((voice.powers * voice.gains**2)[others], 0.75) < _ISOLATED * SPEECH_RMS**2:
                    self._isolated.add(microphone)

    def _clean(self, voices: Sequence[_Voice], audio: Mapping[int, np.ndarray], plan: Plan, core: slice) -> None:
        silent = np.zeros(plan.open.shape, bool)
        for voice in voices:
            silent[:, voice.microphone] = voice.powers == 0
        teams = Teams(plan, silent, audio.keys(), self._combine, self._framing.frame_s)
        for voice in voices:
            leader, talking = voice.microphone, plan.talking[:, voice.microphone]
            if leader in self._isolated or not voice.opening[core].any():
                continue
            for team in teams.of(leader, np.flatnonzero(voice.opening * voice.powers)):
                if len(team.microphones) > 1 and ((team.frames >= core.start) & (team.frames < core.stop)).any():
                    signals = [audio[i] for i in team.microphones]
                    voice.cleaned.append(new := combined(signals, team.utility, team.frames, self._framing, self._each))
                    quiet = voice.powers[new.frames] <= np.quantile(voice.powers[new.frames], 0.1)
                    self._hush[leader] = float(np.sqrt(new.ratio[quiet].mean()))
                    voice.powers[new.frames] *= new.ratio
            if voice.cleaned:
                voice.gains = even_gains(voice.powers, talking, self._framing.frame_s, self._gains.get(leader))
            elif talking.any():
                self._hush.pop(leader, None)

    def _join_parts(self, voices: Sequence[_Voice], window: range) -> None:
        """The parts of a split take are one microphone, whose gain must not jump in the middle of a word."""
        times_s = (np.array(window) + 0.5) * self._framing.frame_s
        for ending, starting in permutations(voices, 2):
            join_s = self._spans[starting.microphone][0, 0]
            frame = np.searchsorted(times_s, join_s)
            abuts = abs(self._spans[ending.microphone][-1, 1] - join_s) < _ABUTS_S
            if abuts and 0 < frame < len(times_s) and ending.opening[frame] and starting.opening[frame]:
                bend = np.clip(np.sqrt(starting.gains[frame] / ending.gains[frame]), 1 / _MOST_BEND, _MOST_BEND)
                bends = bend ** np.maximum(1 - np.abs(times_s - join_s) / _JOINS_OVER_S, 0)
                ending.gains, starting.gains = ending.gains * bends, starting.gains / bends

    def _spectra(self, voice: _Voice, signal: np.ndarray, frames: np.ndarray) -> np.ndarray:
        spectra = self._framing.analyse(signal, frames * self._framing.hop)
        # In a long pause there is nothing to fit a filter to, and the background stays where the last one left it.
        gains = voice.gains[frames] * (1 if voice.cleaned else self._hush.get(voice.microphone, 1))
        for cleaned in voice.cleaned:
            _, here, there = np.intersect1d(frames, cleaned.frames, assume_unique=True, return_indices=True)
            spectra[here, : cleaned.low.shape[1]] = cleaned.low[there]
        return spectra * gains[:, None].astype(np.float32)

    def _open(self, voices: Sequence[_Voice], frames: np.ndarray) -> Iterator[tuple[_Voice, np.ndarray]]:
        """Those that are heard in some of these frames, each with the frames in which it is."""
        for voice in voices:
            heard = (voice.powers if voice.microphone in self._isolated else voice.opening)[frames] > 0
            if heard.any():
                yield voice, heard

    def _sum(self, voices: Sequence[_Voice], audio: Mapping[int, np.ndarray], frames: np.ndarray) -> np.ndarray:
        chosen = list(self._open(voices, frames))
        spectra = np.zeros((len(chosen), len(frames), len(self._framing.hz)), np.complex64)
        for own, (voice, heard) in zip(spectra, chosen, strict=True):
            own[heard] = self._spectra(voice, audio[voice.microphone], frames[heard])
        openings = np.array([voice.opening[frames] for voice, _ in chosen]).reshape(-1, len(frames))
        sharing = np.array([voice.microphone not in self._isolated for voice, _ in chosen], bool)
        # Where all are at an edge, one goes on from the other, and their plain sum is the whole sound.
        several = np.flatnonzero(((openings > 0).sum(axis=0) > 1) & (openings > _AT_AN_EDGE).any(axis=0))
        if len(several) and sharing.any():
            gains = shares(spectra[:, several], openings[:, several])
            spectra[:, several] *= np.where(sharing[:, None, None], gains, np.float32(1))
        return spectra.sum(axis=0)
