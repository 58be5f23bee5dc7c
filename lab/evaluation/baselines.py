"""The paper's oracle baselines. They need every microphone's audio at the access point, so they run offline only."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from ...access_point.ranking.estimators.graph import fiedler_vector, oriented
from ...access_point.ranking.ranker import Ranking
from ...common.grid import FREQUENCIES_HZ
from ...node.features.envelope_variance import EnvelopeVariance, mean_log_variance
from ...node.features.plain import STRUCTURE_FRAMES
from ...scenarios.measured import SPEED_OF_SOUND
from ...scenarios.truth import stft

_STRIDE = 4
_SMOOTHING = 0.975
_UNKNOWN_SPACING_M = 1.0


def coherent_to_diffuse(coherence: np.ndarray, diffuse: np.ndarray) -> np.ndarray:
    """The power ratio by Schwarz and Kellermann's (2015) estimator that needs no direction of arrival.

    `coherence` is the complex coherence measured between two microphones, and `diffuse` that of a diffuse field.
    """
    real = coherence.real
    square = np.minimum(real**2 + coherence.imag**2, 0.9999)
    root = np.sqrt(np.maximum(diffuse**2 * (real**2 - square + 1) - 2 * diffuse * real + square, 0))
    return np.maximum((diffuse * real - square - root) / (square - 1), 0)


class Oracle:
    """Causal estimates every fourth frame, from spectra smoothed over about 1.3 s."""

    def __init__(self, audio: np.ndarray, positions_m: np.ndarray | None) -> None:
        # The floor keeps a channel that is stuck at one value finite.
        levels = np.maximum(np.nanstd(audio, axis=0), 1e-6 * np.nanmax(np.abs(audio), axis=0) + np.float32(1e-30))
        self._spectra = np.stack([stft(signal / level) for signal, level in zip(audio.T, levels, strict=True)], 2)
        self._count = audio.shape[1]
        self._pairs = np.triu_indices(self._count, 1)
        self._frames = np.arange(_STRIDE - 1, len(self._spectra), _STRIDE)
        spacing_m = np.full(len(self._pairs[0]), _UNKNOWN_SPACING_M)
        if positions_m is not None:
            spacing_m = np.linalg.norm(positions_m[self._pairs[0]] - positions_m[self._pairs[1]], axis=1)
        self._diffuse = np.sinc(2 * FREQUENCIES_HZ[1:, None] * spacing_m / SPEED_OF_SOUND).astype(np.float32)

    def _coherences(self) -> Iterator[np.ndarray]:
        """`(bins, pairs)`, without the bin at 0 Hz."""
        kept, (a, b) = _SMOOTHING**_STRIDE, self._pairs
        cross = np.zeros(self._diffuse.shape, np.complex64)
        power = np.zeros((len(cross), self._count), np.float32)
        for frame in self._frames:
            spectra = self._spectra[frame + 1 - _STRIDE : frame + 1, 1:]
            cross = kept * cross + (spectra[..., a] * spectra.conj()[..., b]).sum(axis=0)
            power = kept * power + (np.abs(spectra) ** 2).sum(axis=0)
            scale = 1 / np.sqrt(power + 1e-20)
            yield cross * (scale[:, a] * scale[:, b])

    @cached_property
    def _similarities(self) -> np.ndarray:
        """Means over frequency of MSC, of CDR / (1 + CDR), and of CDR: `(3, frames, microphones, microphones)`."""
        matrices = np.zeros((3, len(self._frames), self._count, self._count))
        for i, coherence in enumerate(self._coherences()):
            ratio = coherent_to_diffuse(coherence, self._diffuse)
            means = [measure.mean(axis=0) for measure in (np.abs(coherence) ** 2, ratio / (1 + ratio), ratio)]
            matrices[:, i, *self._pairs] = means
        return matrices + matrices.swapaxes(2, 3)

    @cached_property
    def _structure(self) -> np.ndarray:
        powers = np.abs(self._spectra.transpose(2, 0, 1)).astype(float) ** 2
        return np.stack([mean_log_variance(EnvelopeVariance(STRUCTURE_FRAMES)(p))[self._frames] for p in powers], 1)

    def _ranking(self, utility: np.ndarray) -> Ranking:
        names = tuple(map(str, range(self._count)))
        return Ranking.plain(names, self._frames, utility, np.ones(len(utility), bool))

    def _partitioned(self, similarities: np.ndarray) -> Ranking:
        cuts = map(fiedler_vector, similarities + np.eye(self._count))
        return self._ranking(np.array([oriented(*pair) for pair in zip(cuts, self._structure, strict=True)]))

    def msc(self) -> Ranking:
        return self._partitioned(self._similarities[0])

    def cdr(self) -> Ranking:
        return self._partitioned(self._similarities[1])

    def pairwise_cdr(self) -> Ranking:
        return self._ranking(self._similarities[2].sum(axis=2) / max(self._count - 1, 1))


BASELINES: dict[str, Callable[[Oracle], Ranking]] = {
    "baseline-msc": Oracle.msc,
    "baseline-cdr": Oracle.cdr,
    "pairwise-cdr": Oracle.pairwise_cdr,
}
