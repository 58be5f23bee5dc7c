"""Tells what moves a lag. A step shifts the room's whole echo pattern; another talker or a walk changes it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .blocks import BLOCK, CELL, ECHO, shifted
from .echoes import Signature, exact, lasts, summit, to_pattern
from .passages import MS, Passage, divide, drifted, halves
from .sketch import Sketch, Sound
from .tracking import Track

_LEAST_EVIDENCE = 9.0
"""A passage whose pattern is not recognised needs this much to count."""
_ALIKE, _UNMISTAKABLE = 5.0, 11.0
"""Standard deviations by which two patterns match where they were. After the second, no other voice is tried."""
_SMALL = 15 * MS
_NEEDED = (4 * MS, 8 * MS, _SMALL), (17.0, 11.0, 7.0)
"""For the size of a step, the standard deviations that show it. A voice's pitch can mimic a small one."""
_LEAST = 19 * MS
"""A lag that jumps by more than this, and stays, is likelier a step than a talker who has walked over 3 m."""
_FAR_APART = 30 * MS
"""Two talkers' lags differ by this much only if each is 5 m nearer to one microphone than to the other."""
_ROOM, _HALL = 55 * MS, 120 * MS
"""Talkers at either of two microphones differ by twice the travel between them: these are for 9 and 20 m."""
_SHARP_Z = 8.0
"""A waveform's peak of this size is no echo."""
_WANDER, _WANDER_RATE = 0.6 * MS, 5e-6
"""What a clock may have strayed from its mean rate since a voice was last heard, and how fast that grows."""
_VOICES, _MEMORY = 8, 0.9
_RETURN = 15
"""Passages within which a talker is expected to speak again."""
_OFTEN = 0.1
"""A lag that this share of the passages has is a talker's."""
_SHIFTS = np.arange(-ECHO, ECHO)


@dataclass(eq=False)
class _Voice:
    """A source of sound in one place."""

    spectrum: np.ndarray
    signature: Signature
    place: float
    """That of its pattern's middle."""
    first: int
    last: int
    """The numbers of the passages in which it was first and last heard."""


class _Clock:
    """Takes passages in order, and sets the `clock` and `step` of each."""

    def __init__(self) -> None:
        self.passages: list[Passage] = []
        self._voices: list[_Voice] = []
        """The most recently heard first."""
        self._unheard: list[int] = []
        """The passages before which a step was put in without a pattern to show it."""

    def _leeway(self, passage: Passage, voice: _Voice) -> float:
        return _WANDER + _WANDER_RATE * (passage.blocks[-1] - self.passages[voice.last].blocks[-1]) * BLOCK

    def _recognise(self, passage: Passage, spectrum: np.ndarray, signature: Signature) -> tuple[_Voice, float] | None:
        """The voice that a pattern is, and how far that says the clock has moved."""
        best, found = 0.0, None
        for voice in self._voices:
            scores, moves = signature.likeness(voice.signature), passage.place - voice.place + _SHIFTS
            still = np.abs(moves) <= self._leeway(passage, voice)
            needed = np.where(still, _ALIKE, np.interp(np.abs(moves), *_NEEDED))
            # A pattern that stays where it was is not explained by a somewhat better one elsewhere.
            weighed = scores * (scores > needed) * (1 + 0.5 * still)
            if weighed.max() > best:
                best, found = weighed.max(), (voice, moves[0] + exact(spectrum, voice.spectrum, int(weighed.argmax())))
            if best > 1.5 * _UNMISTAKABLE:
                break
        return found

    def _move(self, at: int, size: float) -> None:
        """Add to the step before a passage."""
        first = self.passages[at]
        first.step, first.guessed = (first.step + size) * (abs(first.step + size) > 2 * _WANDER), 0.0
        for passage in self.passages[at:]:
            passage.clock += size
        for voice in self._voices:
            voice.place -= size * (voice.first >= at)

    def _step(self, size: float, since: int) -> None:
        """A voice comes back shifted. The step lies here, or where a new voice came in the meantime."""
        passages, now = self.passages, len(self.passages) - 1
        earliest, starts = now, []
        for i in range(now, since, -1):
            earliest = min(earliest, passages[i].voice if i < now else now)
            starts += [i] * (earliest >= i)
        small = abs(size) < _ROOM  # a larger one is a step of its own, and says nothing of those before it
        # One step is likelier than two, so guesses are taken back, and so is a step that this one would undo.
        for i in starts:
            if (passages[i].guessed and small) or abs(passages[i].step + size) < _SMALL < abs(passages[i].step):
                size += passages[i].step
                self._move(i, -passages[i].step)
        jumps = {i: passages[i].lag - passages[i - 1].lag - passages[i].step for i in starts}
        # A step that came with a new voice holds the way between two talkers as well, and this puts that right.
        rough = [i for i in starts if passages[i].step and passages[i].voice == i < now and small]
        at = max(rough or starts, key=lambda i: abs(jumps[i]) - abs(jumps[i] - size))
        self._move(at, size)
        # Should the step lie earlier after all, the voices in between have a wrong place.
        self._voices = [voice for voice in self._voices if not (since < voice.first < at and passages[at].step)]

    def _guess_step(self, passage: Passage, clear: bool, coming: Sequence[Passage]) -> float:
        """The step before a passage with a new pattern, from the lags alone. A `clear` pattern is a real one."""
        recent = [p.place for p in self.passages[-_RETURN:]]
        later = [p.lag - passage.clock for p in coming]
        usual = float(np.median(recent[-3:]))
        place = float(np.median([passage.place, *(p for p in later[:2] if abs(p - passage.place) < _SMALL)]))
        jump, away = place - usual, min(abs(place - p) for p in recent)
        returns = any(abs(p - usual) < abs(jump) / 3 for p in later)
        if abs(jump) > (_HALL if clear and returns else _ROOM):
            return jump
        sharp = not clear and min(passage.wave_z, self.passages[-1].wave_z) > _SHARP_Z
        stays = bool(later) and abs(later[0] - passage.place) < abs(jump) / 3
        if returns or away < _SMALL / 2 or abs(jump) <= _LEAST or not (stays or sharp):
            return 0.0
        passage.guessed = 0.0 if sharp else jump
        return jump

    def take_back(self) -> None:
        """A small step that only the lags spoke for is none, if they cross it again and again at other times."""
        for i in self._unheard:
            step = self.passages[i].step
            if 0 < abs(step) < _ROOM:
                early, late = np.split(np.array([passage.place for passage in self.passages]), [i])
                crossed = max(
                    np.mean(np.abs(others - np.median(near) + shift) < abs(step) / 3) * (len(others) > _RETURN)
                    for others, near, shift in ((late, early[-3:], step), (early, late[:3], -step))
                )
                if crossed > _OFTEN:
                    self._move(i, -step)

    def review(self) -> None:
        """Guess at the jumps that were put down to a talker who would return, where no voice ever did."""
        passages, reach = self.passages, 0
        last = {passage.voice: i for i, passage in enumerate(passages)}
        for i, (before, after) in enumerate(itertools.pairwise(passages), 1):
            reach = max(reach, last[before.voice])
            if reach < i and not after.step and before.voice < i - 1 and last[after.voice] > i:
                old, new = (
                    float(np.median([p.place for p in near if p.voice == voice]))
                    for near, voice in ((passages[max(i - 3, 0) : i], before.voice), (passages[i : i + 3], after.voice))
                )
                if abs(new - old) > _FAR_APART:
                    self._move(i, new - old)
                    self._unheard.append(i)
                if abs(new - old) > _LEAST:
                    after.guessed = new - old

    def add(self, passage: Passage, halves: np.ndarray, coming: Sequence[Passage]) -> None:
        number, spectrum = len(self.passages), halves.sum(axis=0)
        passage.clock = self.passages[-1].clock if number else passage.lag
        signature = Signature(spectrum)
        if found := self._recognise(passage, spectrum, signature):
            voice, move = found
            self.passages.append(passage)
            if abs(move) > self._leeway(passage, voice) + 1:
                self._step(move, voice.last)
            else:
                passage.clock += move
            voice.spectrum = _MEMORY * voice.spectrum + shifted(spectrum, passage.place - voice.place)
            voice.signature = Signature(voice.spectrum)
            for between in self.passages[voice.last + 1 :]:
                between.guessed *= abs(move) >= _ROOM
            voice.last = number
        elif passage.evidence >= _LEAST_EVIDENCE or not (number or coming):
            if number:
                passage.step = self._guess_step(passage, lasts(halves) > _ALIKE, coming)
                passage.clock += passage.step
                self._unheard += [number] * bool(passage.step)
            self.passages.append(passage)
            voice = _Voice(spectrum, signature, passage.place, number, number)
        else:
            return
        passage.voice = voice.first
        # A voice that was heard only once is the first to be forgotten.
        others = [other for other in self._voices if other is not voice]
        if len(others) >= _VOICES:
            others.remove(next((other for other in others[:1:-1] if other.first == other.last), others[-1]))
        self._voices = [voice, *others]


def find_steps(
    reference: Sound, sketch: Sketch, groups: Sequence[np.ndarray], track: Track, drift: float
) -> list[Passage]:
    """The passages that show their lag, each with its `clock` and `step`."""
    passages, clock = list(divide(groups, track, drift)), _Clock()
    for i, passage in enumerate(passages):
        spectra = halves(reference, sketch, passage.blocks, passage.lag + drifted(passage.blocks, drift))
        if passage.wave_z > _SHARP_Z:  # then the lag is known more finely than to a cell
            near = np.abs(to_pattern(spectra.sum(axis=0)))[ECHO - CELL : ECHO + CELL + 1]
            finer = summit(near, int(near.argmax())) - CELL
            passage.lag, spectra = passage.lag + finer, shifted(spectra, -finer)
        clock.add(passage, spectra, passages[i + 1 : i + _RETURN])
    clock.review()
    clock.take_back()
    return clock.passages
