"""Finds the sources of sound in half a minute of several microphones, by where their sound comes from.

Half-seconds are clustered by their spatial covariances (Gburrek, Schmalenstroeer and Haeb-Umbach 2023 use TDOAs), and a
cACGMM that starts from the clusters says how much of each frame each source has.
"""

from typing import NamedTuple

import numpy as np

from ..common.dsp.cacgmm import cacgmm
from ..common.dsp.mvdr import spatial_covariance, whitening
from ..common.dsp.stft import Stft, moving_mean, power
from ..common.dsp.wpe import adjoint
from .masks import dereverberated
from .turns import bridged, runs

RATE = 8000
STFT = Stft(RATE)
CELL_FRAMES = 8
_LOWEST_BIN = 4
HZ = STFT.hz[_LOWEST_BIN:-1]
"""The frequencies of a signature."""

_QUIET_SHARE = 0.5
"""This share of each bin's frames gives the noise's covariance. It takes in music, which seldom stops."""
_WHITENING_LOADING = 0.1
_OVER_FLOOR = 5.0
"""A bin counts if, whitened, it has this many times the power of its quietest fifth."""
_LEAST_BINS = 0.03
"""A cell is clustered if this share of its bins counts."""
_SAME_CLUSTER = 0.27
"""The mean cosine of two half-seconds in a cluster."""
_MIXTURE = 0.7
"""A cluster that larger ones explain with this cosine is two of them at once."""
_RIDGE = 0.1
"""With two microphones, two sources may be near opposites."""
_MOST_SOURCES = 10
_ITERATIONS = 5
_ACTIVE, _STILL_ACTIVE = 0.25, 0.08
"""A source sounds if it reaches the first share of the bins, and for as long as it keeps the second."""
_LEAST_START = 0.03
"""Every source starts with this weight in every frame, so that a soft voice under a loud one can be found."""
_COVERED_FRAMES = 36
"""Under another voice, a soft one shows only in that one's gaps, so there 0.6 s are bridged."""
_BRIDGED_FRAMES, _SHORTEST_FRAMES = 18, 8
"""Gaps of 0.3 s are filled, and then sounds of under 0.13 s are dropped."""


class Source(NamedTuple):
    shares: np.ndarray
    """`(frames,)`: its share of the bins."""
    signature: np.ndarray
    """`(bins, microphones, microphones)`: the mean of z zᴴ at its onsets, for the spectra z as unit vectors."""
    level_db: float
    """Of its bins, against the mean of all."""


def sounding(shares: np.ndarray, covered: np.ndarray | bool = False) -> np.ndarray:
    """From a source's share of each frame to whether it sounds there. Under others, it may be `covered` a while."""
    shares = moving_mean(shares, 2)
    active = bridged(shares > _STILL_ACTIVE, _BRIDGED_FRAMES)
    active |= bridged(active, _COVERED_FRAMES) & covered
    for start, end in runs(active):
        active[start:end] = np.count_nonzero(shares[start:end] > _ACTIVE) >= _SHORTEST_FRAMES
    return active


def _unit(spectra: np.ndarray) -> np.ndarray:
    return spectra / np.sqrt(power(spectra).sum(axis=1, keepdims=True) + np.float32(1e-20))


def _whitened(spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spectra with their background spatially white, and a mask `(bins, frames)` of those that stand over it."""
    white = spectra
    for _ in range(2):
        powers = moving_mean(power(white).sum(axis=1), 2, axis=1)
        quiet = powers <= np.quantile(powers, _QUIET_SHARE, axis=1, keepdims=True)
        white = whitening(spatial_covariance(spectra, quiet), _WHITENING_LOADING) @ spectra
    powers = power(white).mean(axis=1)
    return white, powers > _OVER_FLOOR * np.quantile(powers, 0.2, axis=1, keepdims=True) + 1e-12


def _cell_products(white: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`(cells, bins, microphones, microphones)`: the real and imaginary parts of each cell's covariance, added."""
    units = (_unit(white) * counts[:, None]).reshape(*white.shape[:2], -1, CELL_FRAMES).transpose(2, 0, 1, 3)
    products = units @ adjoint(units)
    return products.real + products.imag


def _clustered(white: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`(clusters, cells)`: how much of each cell is each cluster's."""
    from scipy.cluster.hierarchy import fcluster, linkage

    bins, count, _ = white.shape
    filled = counts.reshape(bins, -1, CELL_FRAMES).mean(axis=(0, 2))
    if len(cells := np.flatnonzero(np.minimum(filled, moving_mean(filled, 1)) > _LEAST_BINS)) < 2:
        return np.zeros((0, len(filled)))
    features = np.concatenate([_cell_products(white[i : i + 16], counts[i : i + 16]) for i in range(0, bins, 16)], 1)
    features -= np.einsum("cfii->cf", features)[..., None, None] / count * np.eye(count, dtype=np.float32)
    padded = np.pad(features.reshape(len(filled), -1), ((2, 1), (0, 0)))
    features = padded[:-3] + padded[1:-2] + padded[2:-1] + padded[3:]
    features /= np.linalg.norm(features, axis=1, keepdims=True) + np.float32(1e-20)
    distances = (1 - features[cells] @ features[cells].T)[np.triu_indices(len(cells), 1)].clip(0)
    labels = fcluster(linkage(distances, "average"), 1 - _SAME_CLUSTER, "distance")
    means = features[:0]
    for members in sorted((cells[labels == label] for label in np.unique(labels)), key=lambda own: -filled[own].sum()):
        mean = features[members].sum(axis=0)
        mean /= np.linalg.norm(mean) + np.float32(1e-20)
        alike = means[means @ mean > 0]  # the opposite of a source is no mixture of it
        explained = (alike @ mean) @ np.linalg.pinv(alike @ alike.T) @ (alike @ mean)
        if len(members) > 1 and explained < _MIXTURE**2 and len(means) < _MOST_SOURCES:
            means = np.vstack([means, mean])
    weights = np.linalg.solve(means @ means.T + _RIDGE * np.eye(len(means)), means @ features.T).clip(0) ** 2
    return weights / weights.sum(axis=0).clip(0.02) * (filled > _LEAST_BINS)


def find_sources(signals: list[np.ndarray]) -> list[Source]:
    """In two or more signals at `RATE`, which reach a hop beyond either end of a whole number of cells."""
    starts = np.arange(0, len(signals[0]) - STFT.size + 1, STFT.hop)
    spectra = np.stack([STFT.analyse(signal, starts)[:, _LOWEST_BIN:-1].T for signal in signals], axis=1)
    spectra = np.concatenate([dereverberated(np.ascontiguousarray(band)) for band in np.array_split(spectra, 12)])
    white, counts = _whitened(spectra)
    if not len(weights := _clustered(white, counts)):
        return []
    start = np.repeat(np.vstack([weights + _LEAST_START, np.where(weights.any(axis=0), 0.3, 1)]), CELL_FRAMES, axis=1)
    white = white[::2].copy()  # frees the other bins
    posteriors = cacgmm(white, start, _ITERATIONS)[:, :-1] * counts[::2, None]
    powers, units = power(spectra).mean(axis=1), _unit(spectra)
    before = np.pad(powers, ((0, 0), (3, 0)))
    onsets = powers / (powers + 4 * (before[:, :-3] + before[:, 1:-2]) + np.float32(1e-20))
    sources = []
    for own in posteriors.swapaxes(0, 1):
        if (active := sounding(shares := own.mean(axis=0))).any():
            mask = np.repeat(own, 2, axis=0)[: len(spectra)] * active
            level_db = 10 * np.log10((mask * powers).sum() / (mask.sum() + 1e-9) + 1e-20)
            sources.append(Source(shares, spatial_covariance(units, mask * onsets), float(level_db)))
    return sources
