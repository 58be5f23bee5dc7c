"""Keeps the nodes' newest spectra, teaches a `LiveCombiner` with them, and gives a mixer the enhanced hops."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..common.dsp.stft import OVERLAP
from ..common.grid import HOP
from .channel_selection import helpers_of
from .combining import power_weights
from .live_combiner import HOP_FRAMES, PAST_FRAMES, STFT, LiveCombiner

_PAST_HOPS = PAST_FRAMES // HOP_FRAMES + 1
_HINDSIGHT_HOPS = 8
"""A talker's microphone takes the lead about this long after they begin, so frames are learnt from so much later."""
_LESSON_HOPS = 8


class LiveEnhancer:
    """Frame k of `STFT` starts at sample `k * STFT.hop` of the grid."""

    def __init__(self, count: int) -> None:
        self._count, self._combiner = count, LiveCombiner()
        self._audio: dict[str, dict[int, tuple[int, np.ndarray]]] = {}
        """By name and hop: the stream's number, and the samples."""
        self._learnt_to: int | None = None
        self._usual: dict[str, dict[str, float]] = {}
        """For each leader, the mean utilities while it leads."""
        self._lessons: list[tuple[int, str | None]] = []
        """The end of each stretch that waits to be learnt from, and the leader of its one talker."""
        self._tails: dict[str, tuple[int, np.ndarray]] = {}

    def add_audio(self, name: str, stream: int, hop: int, samples: np.ndarray) -> None:
        self._audio.setdefault(name, {})[hop] = stream, samples

    def _spectra(self, names: Iterable[str], hops: range, most: int) -> dict[str, tuple[int, np.ndarray]]:
        """Of those that have all these hops, and the next: the stream, and `(bins, PAST_FRAMES + frames)`.

        There are none unless the first has them.
        """
        found: dict[str, tuple[int, np.ndarray]] = {}
        span = range(hops.start - _PAST_HOPS, hops.stop + 1)
        starts = _PAST_HOPS * HOP + STFT.hop * np.arange(-PAST_FRAMES, HOP_FRAMES * len(hops))
        for name in names:
            audio = self._audio.get(name, {})
            # A gate or a dropout would teach nothing, and would bring a filter's other channels out bare.
            kept = [audio[hop] for hop in span if hop in audio and audio[hop][1].any()]
            if len(kept) == len(span) and len({stream for stream, _ in kept}) == 1:
                found[name] = kept[0][0], STFT.analyse(np.concatenate([own for _, own in kept]), starts).T
            if len(found) in (0, most):
                break
        return found

    def _team(self, leader: str) -> list[str]:
        usual = self._usual.get(leader, {})
        names = [name for name in usual if name in self._audio or name == leader]
        if leader not in names:
            return [leader]
        return [leader, *(names[i] for i in helpers_of(names.index(leader), np.array([usual[n] for n in names])))]

    def note(self, frame: int, leader: str | None, utility: Mapping[str, float], is_alone: bool) -> None:
        """Takes an estimate. `leader` is None in a pause."""
        if leader is not None and is_alone:
            usual = self._usual.get(leader, {})
            self._usual[leader] = {
                name: usual.get(name, value) * 0.95 + 0.05 * value for name, value in utility.items()
            }
        self._usual = {name: usual for name, usual in self._usual.items() if name in utility}
        self._learnt_to = frame if self._learnt_to is None else self._learnt_to
        teacher = leader if is_alone else None
        if self._lessons and self._lessons[-1][1] == teacher:
            self._lessons.pop()
        self._lessons.append((frame - _HINDSIGHT_HOPS, teacher))
        while self._lessons and (len(self._lessons) > 1 or self._lessons[0][0] - self._learnt_to >= _LESSON_HOPS):
            end, name = self._lessons.pop(0)
            hops, self._learnt_to = range(max(self._learnt_to, end - 4 * _LESSON_HOPS), end), max(end, self._learnt_to)
            if name is not None and hops and len(found := self._spectra(self._team(name), hops, self._count)) > 1:
                weights = power_weights(np.array([self._usual[name][own] for own in found]))
                streams = [stream for stream, _ in found.values()]
                self._combiner.learn(dict(found.values()), dict(zip(streams, weights.tolist(), strict=True)))

    def changes(self, names: Iterable[str], hops: range) -> dict[str, np.ndarray]:
        """For microphones that may be heard: what to add to these hops, `(hops, HOP)`. They must come in order.

        A filter comes and goes with the frames' overlap, which takes 32 ms.
        """
        changes, frames = {}, HOP_FRAMES * len(hops)
        for name in {*names, *self._tails}:
            change = np.zeros((frames + OVERLAP - 1, STFT.hop), np.float32)
            found = self._spectra(self._team(name), hops, 2 * self._count) if name in names else {}
            if len(found) > 1 and (enhanced := self._combiner.enhanced(dict(found.values()))) is not None:
                change = STFT.synthesise(enhanced - found[name][1][:, PAST_FRAMES:].T)
            end, tail = self._tails.pop(name, (None, change[:0]))
            change[: len(tail)] += tail * (end == hops.start)
            changes[name] = change[:frames].reshape(-1, HOP)
            if change[frames:].any():
                self._tails[name] = hops.stop, change[frames:]
        oldest = min(hops.stop, max(self._learnt_to or 0, hops.stop - 8 * _LESSON_HOPS)) - _PAST_HOPS
        kept = {name: {hop: own for hop, own in audio.items() if hop >= oldest} for name, audio in self._audio.items()}
        self._audio = {name: audio for name, audio in kept.items() if audio}
        return changes
