"""The 18 single-channel features of Günther, Brendel and Kellermann (2023), after Peeters (2004).

Time runs from 0 to 1 across a block, and frequency is in Hz. Every feature is 0 on digital silence.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...common.grid import BINS, BLOCK, FREQUENCIES_HZ, spectra

HISTOGRAM_BINS = 32
_TIME = np.arange(BLOCK) / (BLOCK - 1)
_ACROSS_BAND = np.linspace(-0.5, 0.5, BINS)
_POWERS = np.arange(5)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 0)


class _Moments:
    """Centroid, spread, skewness and kurtosis of an axis under weights."""

    def __init__(self, axis: np.ndarray) -> None:
        self._middle = axis.mean()
        self._powers = (axis - self._middle)[:, None] ** _POWERS

    def __call__(self, weights: np.ndarray) -> np.ndarray:
        sums = (weights @ self._powers).T
        live, m1, m2, m3, m4 = _ratio(sums, sums[0])
        variance = np.maximum(m2 - m1**2, 0)
        variance *= variance > 1e-12 * m2
        third = m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        centroid = m1 + live * self._middle
        return np.array([centroid, np.sqrt(variance), _ratio(third, variance**1.5), _ratio(fourth, variance**2)])


_TIME_MOMENTS, _FREQUENCY_MOMENTS = _Moments(_TIME), _Moments(FREQUENCIES_HZ)


def histogram_entropy(signals: np.ndarray, bins: int = HISTOGRAM_BINS) -> np.ndarray:
    """Entropy in bits of each row's amplitudes, with bins that span that row's own range."""
    above = signals - signals.min(axis=1, keepdims=True)
    slots = np.minimum((_ratio(above, above.max(axis=1, keepdims=True)) * bins).astype(np.intp), bins - 1)
    slots += bins * np.arange(len(signals))[:, None]
    shares = np.bincount(slots.ravel(), minlength=bins * len(signals)).reshape(-1, bins) / signals.shape[1]
    return -(shares * np.log2(np.maximum(shares, 1e-300))).sum(axis=1)


def _flatness(values: np.ndarray) -> np.ndarray:
    relative = _ratio(values, values.mean(axis=1, keepdims=True))
    return np.exp(np.log(np.maximum(relative, 1e-30)).mean(axis=1)) * relative.any(axis=1)


class BlockFeatures:
    """The features of consecutive blocks, `(frames, BLOCK)`, each computed only if asked for."""

    def __init__(self, blocks: np.ndarray, previous_magnitude: np.ndarray) -> None:
        self.blocks = blocks.astype(np.float64)
        self.magnitude = np.abs(spectra(self.blocks))
        self._previous = np.concatenate([previous_magnitude[None], self.magnitude[:-1]])

    def table(self, names: Sequence[str]) -> np.ndarray:
        """`(frames, len(names))`."""
        return np.stack([getattr(self, name) for name in names], axis=1)

    @cached_property
    def _time_moments(self) -> np.ndarray:
        return _TIME_MOMENTS(np.abs(self.blocks))

    @cached_property
    def _frequency_moments(self) -> np.ndarray:
        return _FREQUENCY_MOMENTS(self.magnitude)

    @cached_property
    def _norms(self) -> np.ndarray:
        return np.sqrt(np.vecdot(self.magnitude, self.magnitude) * np.vecdot(self._previous, self._previous))

    td_centroid = property(lambda self: self._time_moments[0])
    td_spread = property(lambda self: self._time_moments[1])
    td_skewness = property(lambda self: self._time_moments[2])
    td_kurtosis = property(lambda self: self._time_moments[3])
    sd_centroid = property(lambda self: self._frequency_moments[0])
    sd_spread = property(lambda self: self._frequency_moments[1])
    sd_skewness = property(lambda self: self._frequency_moments[2])
    sd_kurtosis = property(lambda self: self._frequency_moments[3])

    @cached_property
    def energy(self) -> np.ndarray:
        return np.vecdot(self.blocks, self.blocks)

    @property
    def td_envelope(self) -> np.ndarray:
        return np.sqrt(self.energy / BLOCK)

    @property
    def td_zcr(self) -> np.ndarray:
        return np.diff(self.blocks < 0, axis=1).mean(axis=1)

    @property
    def td_entropy(self) -> np.ndarray:
        return histogram_entropy(self.blocks)

    @property
    def sd_slope(self) -> np.ndarray:
        """Half the change of the regression line across the band, over the mean magnitude."""
        slope = self.magnitude @ _ACROSS_BAND / (_ACROSS_BAND @ _ACROSS_BAND)
        return _ratio(slope / 2, self.magnitude.mean(axis=1))

    @property
    def sd_flatness_power(self) -> np.ndarray:
        return _flatness(self.magnitude**2)

    @property
    def sd_flatness_amplitude(self) -> np.ndarray:
        return _flatness(self.magnitude)

    @property
    def sd_rolloff(self) -> np.ndarray:
        below = np.cumsum(self.magnitude**2, axis=1)
        return FREQUENCIES_HZ[(below >= 0.95 * below[:, -1:]).argmax(axis=1)]

    @cached_property
    def sd_flux(self) -> np.ndarray:
        change = self.magnitude - self._previous
        return np.vecdot(change, change)

    @property
    def sd_fluxnorm(self) -> np.ndarray:
        return _ratio(self.sd_flux, self._norms)

    @property
    def sd_variation(self) -> np.ndarray:
        return _ratio(self._norms - np.vecdot(self.magnitude, self._previous), self._norms)
