"""Links the sources of one window after another into places, and those into people."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from ..common.dsp.mvdr import whitening
from ..common.dsp.stft import power
from .sources import HZ, sounding
from .turns import runs

SAME_PLACE = 0.62
"""The correlation of two echo patterns from one place. Different seats stay under it even for a compact array."""
SAME_PERSON = 0.38
"""The `nearness` of two places between which somebody has leant, by up to about 20 cm."""
_TAKING_TURNS, _RETURNS, _TURN_FRAMES = 0.25, 4, 50
"""Places that take turns of 0.8 s so many times must be this much nearer: nobody leans to and fro with each turn."""
_SLIP_S = 0.0007
"""Recorders stay lined up within this, even across a pause, so each pair's pattern may shift by so much."""
_SHIFTS = np.exp(2j * np.pi * HZ[:, None] * np.linspace(-_SLIP_S, _SLIP_S, 29)).astype(np.complex64)
_PATTERN_HZ, _BASS_HZ = 400, 380
"""Above the first, a pattern tells places apart. Below the second, it hardly changes when somebody leans."""
_CHANCE_OF_A_PAIR = 0.35
_BLUR_S = 0.0003
_MEMORY_S = 20.0
"""A signature is that of about so much of the latest talk."""


@dataclass(eq=False)
class Place:
    microphones: list[int]
    signature: np.ndarray
    """As a `Source` has it."""
    talk_s: float
    is_voice: bool
    """Whether it has been heard plainly, for a word or more, while the estimator heard talk."""
    heard: list[tuple[int, np.ndarray]] = field(default_factory=list)
    """For each window that it sounds in: the first frame, and its shares of the frames."""

    def of(self, microphones: list[int]) -> np.ndarray:
        rows = [self.microphones.index(microphone) for microphone in microphones]
        return self.signature[:, rows][:, :, rows]

    def take_in(self, later: "Place") -> None:
        """The newer signature leads, since the recorders' lags wander."""
        share = later.talk_s / (later.talk_s + min(self.talk_s, _MEMORY_S))
        if later.microphones == self.microphones and _pattern_match(self, later, _SHIFTS[:, 14:15]) > SAME_PLACE:
            self.signature = (1 - share) * self.signature + share * later.signature
        elif later.talk_s > min(self.talk_s, _MEMORY_S / 5) and len(later.microphones) >= len(self.microphones):
            self.microphones, self.signature = later.microphones, later.signature
        self.talk_s, self.is_voice = self.talk_s + later.talk_s, self.is_voice or later.is_voice
        self.heard += later.heard


def _common(a: Place, b: Place) -> list[int]:
    return [microphone for microphone in a.microphones if microphone in b.microphones]


def _pairs(signature: np.ndarray) -> np.ndarray:
    """`(pairs, bins)`: the cross-spectra, partly whitened."""
    cross = signature[:, *np.triu_indices(signature.shape[1], 1)].T
    return cross / (np.abs(cross) + 0.3 * np.abs(cross).mean(axis=1, keepdims=True) + np.float32(1e-20))


def _cosine(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.vecdot(a, b).real / np.sqrt(power(a).sum(axis=-1) * power(b).sum(axis=-1) + 1e-20)


def _over_chance(cosine: float, microphones: int) -> float:
    """One pair of microphones hears different places much more alike than several pairs do."""
    chance = _CHANCE_OF_A_PAIR / (microphones * (microphones - 1) / 2) ** 2
    return (cosine - chance) / (1 - chance)


def _pattern_match(a: Place, b: Place, shifts: np.ndarray = _SHIFTS) -> float:
    if len(common := _common(a, b)) < 2:
        return -1.0
    one, other = (_pairs(place.of(common)) * (HZ > _PATTERN_HZ) for place in (a, b))
    best = ((one * other.conj()) @ shifts).real.max(axis=1)
    return _over_chance(
        float(np.mean(best / np.sqrt(power(one).sum(axis=1) * power(other).sum(axis=1) + 1e-20))), len(common)
    )


def add_place(places: list[Place], new: Place) -> None:
    matches = [_pattern_match(place, new) for place in places]
    if max(matches, default=0) > SAME_PLACE:
        places[int(np.argmax(matches))].take_in(new)
    else:
        places.append(new)


def _tdoa_profiles(signature: np.ndarray) -> np.ndarray:
    """For each pair, the spectrum of its GCC's squared envelope, blurred and without its mean."""
    size = 2 * len(HZ)
    profiles = np.fft.rfft(power(np.fft.ifft(_pairs(signature) * (HZ > 300), size)))[:, 1:]
    return profiles * np.exp(-0.5 * (2 * np.pi * _BLUR_S * (HZ[1] - HZ[0]) * np.arange(1, size // 2 + 1)) ** 2)


def nearness(places: list[Place]) -> np.ndarray:
    """`(places, places)`: the mean of two cosines, of the TDOAs' profiles and of the bass.

    The bass is whitened by that of all voices, which leaves what tells them apart.
    """
    near, bass, whiteners = np.eye(len(places)), HZ < _BASS_HZ, dict[tuple[int, ...], np.ndarray]()
    for (i, a), (j, b) in combinations(enumerate(places), 2):
        if len(common := _common(a, b)) < 2:
            near[i, j] = near[j, i] = -1
            continue
        if (key := tuple(common)) not in whiteners:
            have = [place for place in places if set(common) <= set(place.microphones)]
            voices = [place for place in have if place.is_voice] or have
            whiteners[key] = whitening(np.sum([place.of(common)[bass] for place in voices], axis=0), 0.02)
        shapes = np.array([whiteners[key] @ place.of(common)[bass] @ whiteners[key] for place in (a, b)])
        shapes = shapes / (np.einsum("pfii->pf", shapes).real[..., None, None] + 1e-20) - np.eye(len(key)) / len(key)
        profiles = _cosine(_tdoa_profiles(a.of(common)), _tdoa_profiles(b.of(common))).mean()
        near[i, j] = near[j, i] = _over_chance((profiles + _cosine(*shapes.reshape(2, -1))) / 2, len(common))
    return near


def _returns(places: list[Place]) -> np.ndarray:
    """`(places, places)`: how often the talk goes from one to the other and back within a window."""
    turns: dict[int, list[tuple[int, int]]] = {}
    for number, place in enumerate(places):
        for first, shares in place.heard:
            long = (start for start, end in runs(sounding(shares / 255)) if end - start >= _TURN_FRAMES)
            turns.setdefault(first, []).extend((start, number) for start in long)
    returns = np.zeros((len(places), len(places)))
    for order in (np.array([number for _, number in sorted(own)]) for own in turns.values()):
        for pair in combinations(set(order.tolist()), 2):
            returns[pair] += max(np.count_nonzero(np.diff(order[np.isin(order, pair)])) - 1, 0)
    return returns + returns.T


def people_among(places: list[Place], least_s: float, count: int | None) -> list[list[Place]]:
    """By average linkage. A place that is no voice joins a person only if it is near. `count` overrides the number."""
    near, weights = nearness(places), np.sqrt([place.talk_s for place in places])
    near -= _TAKING_TURNS * np.minimum(_returns(places) / _RETURNS, 1)
    groups = [[i] for i, place in enumerate(places) if place.is_voice]
    rest = sorted((i for i, place in enumerate(places) if not place.is_voice), key=lambda i: -places[i].talk_s)
    while rest and len(groups) < (count or 0):
        groups.append([rest.pop(0)])

    def between(one: list[int], other: list[int]) -> float:
        return float(np.average(near[np.ix_(one, other)], weights=np.outer(weights[one], weights[other])))

    def talk_s(group: list[int]) -> float:
        return sum(places[i].talk_s for i in group)

    while len(groups) > (count or 1):
        pairs = [(between(a, b), a, b) for a, b in combinations(groups, 2)]
        best, one, other = max(pairs)
        if best < SAME_PERSON:
            # Somebody who has hardly a word is more often a stray sound of another than a person.
            smallest = min(groups, key=talk_s)
            if talk_s(smallest) < least_s:
                _, one, other = max(pair for pair in pairs if smallest in pair[1:])
            elif count is None:
                break
        groups = [one + other, *(group for group in groups if group not in (one, other))]
    for i in rest if groups else ():
        nearest = max(groups, key=lambda group: between([i], group))
        nearest += [i] * (between([i], nearest) > SAME_PERSON)
    return [[places[i] for i in group] for group in groups]
