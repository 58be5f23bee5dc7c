"""The sampling rate offset (SRO) between two recorders, from the drift of their cross-spectra's phases.

An SRO turns the phase of each bin at a steady rate, in proportion to its frequency. The estimate is the SRO at which
the cross-spectra add up most coherently, with that turn taken out. Only frames with the same source in the same place
add up, so neither turns nor walks pull on it, as they would on a line through the lags.
"""

from collections.abc import Iterable

import numpy as np

MAX_SRO = 700e-6
_SROS = np.linspace(-MAX_SRO, MAX_SRO, 1401)
_OVERSAMPLING = 8
_SIGNIFICANT_Z = 6.0


def estimate_sro(spans: Iterable[np.ndarray], frequencies: np.ndarray, hop: int) -> float | None:
    """By how many samples the lag of a correlation grows a sample, or None if no SRO up to `MAX_SRO` stands out.

    Args:
        spans: Cross-spectra `(frames, bins)` of stretches without a step. A frame that is not known is 0.
        frequencies: That of each bin, in cycles a sample.
        hop: The samples from one frame to the next.
    """
    coherence, variance = np.zeros(len(_SROS)), 0.0
    for cross in spans:
        size, power = _OVERSAMPLING * len(cross), np.abs(cross) ** 2
        turns = np.rint(np.outer(frequencies * (-hop * size), _SROS)).astype(int) % size
        coherence += np.take_along_axis(np.abs(np.fft.fft(cross.T, size)) ** 2, turns, 1).sum(axis=0) - power.sum()
        variance += float((power.sum(axis=0) ** 2 - (power**2).sum(axis=0)).sum())
    if coherence.max() <= _SIGNIFICANT_Z * max(variance, 0) ** 0.5 + 1e-12:
        return None
    # The top of a short span's peak is flat, and rough from rounding, so its centroid is taken.
    excess = coherence - 0.9 * coherence.max()
    peak = (excess > 0) & (np.cumsum(excess <= 0) == np.cumsum(excess <= 0)[coherence.argmax()])
    return float(np.average(_SROS[peak], weights=excess[peak]))
