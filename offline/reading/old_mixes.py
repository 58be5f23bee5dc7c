"""Recognises a mix from before micscout tagged its files, by its form and by the recording that it repeats."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...common.audio_io.audiofile import load_audio
from ...common.grid import HOP, SAMPLE_RATE

_SEARCHED_S = 60
_SAME = 0.9995
"""A mix is a microphone times a slow gain. No second microphone follows the first this closely, sample by sample."""


def has_form_of_a_mix(rate: int, channels: int, subtype: str, samples: int) -> bool:
    """Such a mix ends one hop after the last estimate, and the default estimator makes one every four hops."""
    return (rate, channels, subtype) == (SAMPLE_RATE, 1, "PCM_16") and samples % (4 * HOP) == HOP


def repeats(candidate: Path, others: Sequence[Path]) -> bool:
    """Whether some loud hops of a file lie, at any gain, in the others. The differences of samples are compared."""
    own = load_audio(candidate, _SEARCHED_S)[:, 0]
    hops = np.diff(own[: len(own) // HOP * HOP].reshape(-1, HOP).astype(float))
    order = np.argsort(-hops.var(axis=1))
    pieces = [hops[order[len(order) // share]] for share in (20, 10, 5)]
    for other in others:
        for channel in load_audio(other, _SEARCHED_S).T:
            if len(channel) > HOP and _best_match(np.diff(channel.astype(float)), pieces) > _SAME:
                return True
    return False


def _best_match(signal: np.ndarray, pieces: list[np.ndarray]) -> float:
    from scipy.signal import oaconvolve

    energies = oaconvolve(signal**2, np.ones(HOP - 1), "valid")
    norms = np.sqrt(np.maximum(energies, 1e-8 * energies.max() + 1e-30))
    matches = (oaconvolve(signal, p[::-1] / np.linalg.norm(p), "valid") / norms for p in pieces if p.any())
    return max((float(match.max()) for match in matches), default=0.0)
