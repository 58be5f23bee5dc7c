"""Step 3: the sampling rate offset (SRO), from the echo patterns of the slices that show their lag."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...common.dsp.sro import MAX_SRO, estimate_sro
from .overlay import Overlay
from .sketch import Sketch
from .slices import ECHO, SLICE, Slice
from .tracking import Track

_SPAN_SLICES, _SPANS = 64, 6
"""The SRO comes from up to so many spans of a minute: over longer ones it wanders."""
_BINS = np.arange(16, 480, 2)
"""Of an echo pattern's spectrum: 125 Hz to 3.75 kHz."""


def _spans(slices: np.ndarray, track: Track) -> Iterator[np.ndarray]:
    """Runs whose lags all fit in one pattern. The first few slices of each skip fill them up."""
    more = np.add.outer(slices[:-1], np.arange(1, 7)).clip(max=slices[-1])
    slices, first = np.union1d(slices, more[track.skipped[more]]), 0
    for i, number in enumerate(slices):
        if number - slices[first] >= _SPAN_SLICES or abs(track.lags[number] - track.lags[slices[first]]) > 0.7 * ECHO:
            yield slices[first:i]
            first = i
    yield slices[first:]


def find_sro(reference: Overlay, sketch: Sketch, runs: Sequence[np.ndarray], track: Track) -> float:
    """How much the lag grows a sample. Each run holds the numbers of slices with no pause between them."""
    spans = [span for slices in runs for span in _spans(slices, track)]
    least = min(sorted(map(len, spans))[-_SPANS:][0], _SPAN_SLICES * 3 // 4)
    spans = [span for span in spans if len(span) >= least]

    def cross_spectra(span: np.ndarray) -> np.ndarray:
        cross, lag = np.zeros((_SPAN_SLICES, len(_BINS)), complex), round(np.median(track.lags[span]))
        cross[span - span[0]] = [Slice(sketch, number).echoes(reference, lag)[_BINS] for number in span]
        return cross

    sro = estimate_sro(map(cross_spectra, spans[:: -(-len(spans) // _SPANS)]), _BINS / (2 * ECHO), SLICE)
    if sro is not None:
        return sro
    # Where no patterns add up, it is the median slope of the lags over a minute, if there are minutes enough.
    pairs = [(slices[:-_SPAN_SLICES], slices[_SPAN_SLICES:]) for slices in runs]
    slopes = np.concatenate([(track.lags[b] - track.lags[a]) / ((b - a) * SLICE) for a, b in pairs])
    slopes = slopes[np.abs(slopes) < MAX_SRO]
    return float(np.median(slopes)) if len(slopes) > _SPAN_SLICES else 0.0
