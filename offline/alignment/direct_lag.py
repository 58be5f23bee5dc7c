"""Says where the direct sound lies in the correlation of two recordings' attacks.

That is not always the highest peak: a microphone that faces away hears its echoes best, and they follow a sharp edge.
A small network reads the whole pattern. lab/training/attack_network.py has the same one in torch.
"""

import numpy as np

from ...common.nn.models import Model
from .blocks import ECHO
from .convolutions import Dense, Stack

FINE_CELL = 4
"""Samples that share a chance: half a millisecond."""
CELL_LAGS = np.arange(-ECHO, ECHO, FINE_CELL) + (FINE_CELL - 1) / 2
LAG_REACHES = 1, 3, 9, 27, 2
WHITEN = 0.7
"""Most of the way to white, a peak is sharper, and what little treble a covered microphone has counts."""
FAINT = 1e-6
"""The network is told a correlation's power, down to this."""


def whitened(correlations: np.ndarray) -> np.ndarray:
    spectra = np.fft.rfft(correlations, norm="ortho")
    size = np.abs(spectra) + np.float32(1e-20)
    return np.fft.irfft(spectra / (size + 0.3 * size.mean(axis=-1, keepdims=True)) ** WHITEN, norm="ortho")


def _cells(correlations: np.ndarray) -> np.ndarray:
    """`(3, correlations, cells)`: the peaks with and without whitening, whatever their sign, and the power."""
    both = np.stack([whitened(correlations), correlations])
    powers = np.vecdot(both, both)[..., None] / (2 * ECHO) + np.float32(1e-20)
    peaks = np.max([np.abs(both[..., i::FINE_CELL]) for i in range(FINE_CELL)], axis=0) / (2 * np.sqrt(powers))
    return np.stack([*peaks, np.broadcast_to(0.2 * np.log(powers[1] + FAINT) + 1, peaks[0].shape)])


class DirectLag:
    def __init__(self, model: Model) -> None:
        self._input, self._output = Dense(model, "lag_input"), Dense(model, "lag_output")
        self._layers = Stack(model, "lag", LAG_REACHES, circular=True)

    def __call__(self, correlations: np.ndarray) -> np.ndarray:
        """From `(correlations, lags from -ECHO on)` to the logarithm of the chance for each of `CELL_LAGS`.

        It reads each forwards and backwards, so that the order of the two recordings does not matter.
        """
        cells = _cells(correlations)
        values = self._input(np.concatenate([cells, cells[..., ::-1]], axis=1))
        forwards, backwards = self._output(self._layers(values)).reshape(2, len(correlations), -1)
        scores = forwards + backwards[:, ::-1]
        scores -= scores.max(axis=1, keepdims=True)
        return scores - np.log(np.exp(scores).sum(axis=1, keepdims=True))
