"""Passages of a tracked lag, and the links between those that have the same echo pattern."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...common.dsp.gcc_phat import parabolic_peak
from .overlay import Overlay
from .parameters import MS
from .parameters import PARAMETERS as P
from .sketch import Sketch
from .slices import CELL, ECHO, SLICE, Slice, delayed
from .tracking import Track

_SHIFTS = np.arange(-ECHO, ECHO)


class Passage(NamedTuple):
    """One slice, or two at the same lag."""

    slices: np.ndarray
    lag: float
    """With the SRO taken out."""
    evidence: float

    @property
    def middle(self) -> float:
        return float(self.slices.mean() + 0.5) * SLICE


class Link(NamedTuple):
    """What two passages say about the recorders' clocks."""

    earlier: int
    later: int
    shift: float
    """By how much the lag of the clocks has changed between them."""
    weight: float
    """How far that speaks for a step between them, or if negative against one."""


def echoes_of(reference: Overlay, sketch: Sketch, slices: np.ndarray, lag: float, sro: float) -> np.ndarray:
    """The summed spectra of some slices' echo patterns, at a lag that has the SRO taken out."""
    spectra = (
        Slice(sketch, number).echoes(reference, lag + sro * (number + 0.5) * SLICE) for number in slices.tolist()
    )
    return sum(spectra, np.zeros(ECHO + 1, complex))


def _spread(values: np.ndarray) -> np.ndarray:
    """The standard deviation along the last axis, without the peaks."""
    return np.sort(np.abs(values))[..., int(0.68 * values.shape[-1]), None] + 1e-12


def signature(spectrum: np.ndarray) -> np.ndarray:
    """An echo pattern, ready for `likeness`: the spectra of it and of its square.

    It is whitened, to say more of the room than of the words, and clipped, so that its peak cannot make it match.
    """
    size = np.abs(spectrum) + 1e-30
    pattern = np.fft.irfft(spectrum / (size + 0.3 * size.mean())).astype(np.float32)
    pattern = (pattern / (2.5 * _spread(pattern))).clip(-1, 1)
    return np.fft.rfft([pattern, pattern**2], 3 * ECHO, norm="ortho")


def likeness(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """For each number of samples from `-ECHO` by which one signature may lie later than another, a z-score."""
    both = np.fft.irfft(own * other.conj(), norm="ortho") * (3 * ECHO) ** 0.5
    products, variance = np.concatenate([both[:, -ECHO:], both[:, :ECHO]], axis=1)
    scores = products / np.sqrt(variance + 0.1 * variance.max() + 1e-30)
    return scores / np.maximum(_spread(scores), 1)


def _divided(runs: Sequence[np.ndarray], track: Track, sro: float) -> Iterator[Passage]:
    for slices in runs:
        lags, first = track.lags[slices] - sro * (slices + 0.5) * SLICE, 0
        for i in range(1, len(slices) + 1):
            if i in (len(slices), first + 2) or abs(lags[i] - lags[first]) > 10 * MS or track.skipped[slices[i] - 1]:
                evidence = track.evidence[slices[first:i]]
                yield Passage(slices[first:i], float(lags[first + evidence.argmax()]), float(evidence.sum()))
                first = i


class _Pattern(NamedTuple):
    number: int
    passage: Passage
    spectrum: np.ndarray
    signature: np.ndarray


def _link(earlier: _Pattern, later: _Pattern) -> Link | None:
    """A pattern that comes back shifted shows a step. A changed one is another talker's, and gives no link."""
    scores = likeness(later.signature, earlier.signature)
    if scores.max() < P.same_pattern_z:
        return None
    shifts = later.passage.lag - earlier.passage.lag + _SHIFTS
    still = np.abs(shifts) <= P.sway + P.sro_error * (later.passage.middle - earlier.passage.middle)
    needed = np.where(still, P.same_pattern_z, np.interp(np.abs(shifts), *P.shifted_pattern_z))
    # A pattern that stays where it was is not explained by a somewhat better one elsewhere.
    best = int((scores * (scores > needed) * (1 + 0.5 * still)).argmax())
    if scores[best] <= needed[best]:
        return None
    # Without their peaks, the patterns can put the shift two samples out.
    products, low = np.roll(np.fft.irfft(later.spectrum * earlier.spectrum.conj()), ECHO), max(best - 2, 0)
    shift = shifts[0] + parabolic_peak(products, low + int(products[low : best + 3].argmax()))
    weight = min(0.5 + (scores[best] - needed[best]) / 4, 1.5)
    return Link(earlier.number, later.number, shift, -weight if still[best] else weight)


def linked_passages(
    reference: Overlay, sketch: Sketch, runs: Sequence[np.ndarray], track: Track, sro: float
) -> tuple[list[Passage], list[Link]]:
    """The passages that have enough evidence or a known pattern, each linked to the latest few with its pattern."""
    passages, links, recent = list[Passage](), list[Link](), list[_Pattern]()
    divided = list(_divided(runs, track, sro))
    least_evidence = min(P.passage_evidence, max(passage.evidence for passage in divided))
    for passage in divided:
        spectrum = echoes_of(reference, sketch, passage.slices, passage.lag, sro)
        near = np.abs(np.fft.irfft(spectrum))[ECHO - CELL : ECHO + CELL + 1]
        finer = parabolic_peak(near, int(near.argmax())) - CELL
        passage, spectrum = passage._replace(lag=passage.lag + finer), delayed(spectrum, -finer)
        pattern, own = _Pattern(len(passages), passage, spectrum, signature(spectrum)), list[Link]()
        for earlier in recent:
            if len(own) < P.links and (link := _link(earlier, pattern)):
                own.append(link)
        if own or passage.evidence >= least_evidence:
            passages.append(passage)
            links += own
            recent = [pattern, *recent[: P.link_reach - 1]]
    return passages, links
