"""Band-limited interpolation by a Kaiser-windowed sinc (Smith and Gossett 1984)."""

import numpy as np

REACH = 16
"""Samples on either side of a position that go into its value."""
_PHASES = 256
_OFFSETS = np.arange(1 - REACH, REACH + 1)
_DISTANCES = _OFFSETS - np.linspace(0, 1, _PHASES + 1)[:, None]
_FILTERS = (np.sinc(_DISTANCES) * np.i0(6 * np.sqrt(1 - (_DISTANCES / REACH) ** 2)) / np.i0(6)).astype(np.float32)


def interpolated(signal: np.ndarray, positions: np.ndarray, wrap: bool = False) -> np.ndarray:
    """The values of `(samples, ...)` at fractional positions. Beyond its ends it holds, or else wraps round."""
    whole = np.floor(positions).astype(np.intp)
    around = signal.take(whole[:, None] + _OFFSETS, axis=0, mode="wrap" if wrap else "clip")
    return np.einsum("nk...,nk->n...", around, _FILTERS[((positions - whole) * _PHASES + 0.5).astype(np.intp)])
