"""What the echo patterns of many blocks say together: the drift, and whether two of them are the same."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from .blocks import BLOCK, ECHO, Block
from .sketch import Sketch, Sound

MAX_DRIFT = 700e-6
_DRIFTS = np.arange(-700, 701) * 1e-6
_SPAN_BLOCKS, _SPANS = 64, 6
"""The drift comes from up to so many spans of a minute: over longer ones it wanders."""
_PADDED = 8 * _SPAN_BLOCKS
_BINS = np.arange(16, 480, 2)
_SIGNIFICANT = 6.0
_WHITEN = 0.3
"""Bins under this share of the mean size are mostly noise, and stay small."""
_LIMIT = 2.5
"""A pattern is cut off at this many standard deviations, so that its one direct peak cannot make it match."""


def to_pattern(spectrum: np.ndarray) -> np.ndarray:
    """`(2 * ECHO,)`, with the lag that it was taken at in the middle."""
    return np.fft.irfft(spectrum, norm="ortho")


def spread(pattern: np.ndarray) -> float:
    """The standard deviation of a pattern without its peaks."""
    return float(np.sort(np.abs(pattern))[int(0.68 * len(pattern))]) + 1e-12


class Signature:
    """An echo pattern, ready to be compared with others."""

    def __init__(self, spectrum: np.ndarray) -> None:
        size = np.abs(spectrum) + 1e-30
        # Whitened, a pattern says more about the room and less about what was said.
        pattern = to_pattern(spectrum / (size + _WHITEN * size.mean())).astype(np.float32)
        limit = _LIMIT * spread(pattern)
        pattern = pattern.clip(-limit, limit) / limit
        self._spectra = np.fft.rfft([pattern, pattern**2], 3 * ECHO, norm="ortho")

    def likeness(self, other: "Signature") -> np.ndarray:
        """In standard deviations of chance, for each number of samples from `-ECHO` by which this one lies later."""
        both = np.fft.irfft(self._spectra * other._spectra.conj(), norm="ortho") * (3 * ECHO) ** 0.5
        products, chance = np.concatenate([both[:, -ECHO:], both[:, :ECHO]], axis=1)
        scores = products / np.sqrt(chance + 0.1 * chance.max() + 1e-30)
        return scores / max(spread(scores), 1)


def lasts(halves: np.ndarray) -> float:
    """The standard deviations by which the patterns of two spectra match as they lie."""
    return float(Signature(halves[0]).likeness(Signature(halves[1]))[ECHO])


def summit(values: np.ndarray, index: int) -> float:
    """The top of the parabola through a value and its neighbours."""
    if not 0 < index < len(values) - 1:
        return index
    before, top, after = values[index - 1 : index + 2]
    return index + float(np.clip((after - before) / (2 * max(2 * top - before - after, 1e-30)), -0.5, 0.5))


def exact(spectrum: np.ndarray, other: np.ndarray, index: int) -> float:
    """An index of a `likeness`, put right by the whole patterns. Without their peaks, it can be 2 samples out."""
    products, first = np.roll(to_pattern(spectrum * other.conj()), ECHO), max(index - 2, 0)
    return summit(products, first + int(products[first : index + 3].argmax()))


def _spans(blocks: np.ndarray, lags: np.ndarray) -> list[np.ndarray]:
    """Runs of blocks whose lags all fit in one pattern."""
    spans, first = [], 0
    for i, block in enumerate(blocks):
        if block - blocks[first] >= _SPAN_BLOCKS or abs(lags[block] - lags[blocks[first]]) > 0.7 * ECHO:
            spans.append(blocks[first:i])
            first = i
    return [*spans, blocks[first:]]


@cache
def _turns() -> np.ndarray:
    """`(bins, drifts)`: how fast a bin's phase turns from block to block, as a place in a flat `(bins, _PADDED)`."""
    turns = np.rint(np.outer(_BINS * (-BLOCK / (2 * ECHO) * _PADDED), _DRIFTS)).astype(int) % _PADDED
    return turns + _PADDED * np.arange(len(_BINS))[:, None]


def find_drift(reference: Sound, sketch: Sketch, groups: Sequence[np.ndarray], lags: np.ndarray) -> float:
    """How much the lag grows a sample: the rate at which the blocks' patterns add up best.

    Only blocks with the same talker in the same place add up, and only between two steps. So neither turns, nor
    walks, nor steps pull on the result, as they would on a line through the lags.
    """
    spans = [span for blocks in groups for span in _spans(blocks, lags)]
    least = min(sorted(map(len, spans))[-_SPANS:][0], _SPAN_BLOCKS * 3 // 4)
    spans = [span for span in spans if len(span) >= least]
    sums, chance = np.zeros(len(_DRIFTS)), 0.0
    for span in spans[:: -(-len(spans) // _SPANS)]:
        spectra, lag = np.zeros((_SPAN_BLOCKS, len(_BINS)), complex), round(np.median(lags[span]))
        spectra[span - span[0]] = [Block(sketch, block).echoes(reference, lag)[_BINS] for block in span]
        power = np.abs(spectra) ** 2
        sums += (np.abs(np.fft.fft(spectra.T, _PADDED)) ** 2).take(_turns()).sum(axis=0) - power.sum()
        chance += float((power.sum(axis=0) ** 2 - (power**2).sum(axis=0)).sum())
    if sums.max() <= _SIGNIFICANT * chance**0.5 + 1e-12:
        return _slope(groups, lags)
    # The top of a short span's peak is flat, and rough from rounding.
    top = sums > 0.9 * sums.max()
    near = top & (np.cumsum(~top) == np.cumsum(~top)[sums.argmax()])
    return float(np.average(_DRIFTS[near], weights=sums[near] - 0.9 * sums.max()))


def _slope(groups: Sequence[np.ndarray], lags: np.ndarray) -> float:
    """Where no patterns add up: the median slope of the lags over a minute, if there are minutes enough."""
    pairs = [(blocks[:-_SPAN_BLOCKS], blocks[_SPAN_BLOCKS:]) for blocks in groups]
    slopes = np.concatenate([(lags[late] - lags[early]) / ((late - early) * BLOCK) for early, late in pairs])
    slopes = slopes[np.abs(slopes) < MAX_DRIFT]
    return float(np.median(slopes)) if len(slopes) > _SPAN_BLOCKS else 0.0
