"""Scores of estimates against the truth, frame by frame. docs/results.md defines them."""

from typing import NamedTuple

import numpy as np

from ..common.grid import HOP_S

SETTLING_FRAMES = int(np.ceil(2.0 / HOP_S))
"""The first two seconds are not scored."""


def causal(frames: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """For each of `count` frames, the newest estimate whose audio had ended by then; NaN before the first."""
    padded = np.concatenate([np.full((1, values.shape[1]), np.nan), values])
    return padded[np.searchsorted(frames, np.arange(count), side="right")]


def pearson(utility: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Across the microphones that have an estimate. It is 0 where either side does not vary."""
    known = ~np.isnan(utility)
    count = np.maximum(known.sum(axis=1, keepdims=True), 1)
    a, b = (np.where(known, x, 0).astype(float) for x in (utility, truth))
    a, b = ((x - x.sum(axis=1, keepdims=True) / count) * known for x in (a, b))
    norms = np.sqrt((a * a).sum(axis=1) * (b * b).sum(axis=1))
    return np.divide((a * b).sum(axis=1), norms, out=np.zeros(len(a)), where=norms > 1e-24)


def leaders(utility: np.ndarray) -> np.ndarray:
    """The top microphone of each frame; -1 where there is no estimate."""
    return np.where(np.isnan(utility).all(axis=1), -1, np.nan_to_num(utility, nan=-np.inf).argmax(axis=1))


class FrameScores(NamedTuple):
    pcc: np.ndarray
    hit: np.ndarray
    kept: np.ndarray


def score_frames(utility: np.ndarray, coherence: np.ndarray) -> FrameScores:
    """A frame without an estimate scores 0 throughout."""
    top = leaders(utility)
    chosen = coherence[np.arange(len(top)), top] * (top >= 0)
    kept = chosen / np.maximum(coherence.max(axis=1), 1e-12)
    return FrameScores(pearson(utility, coherence), top == coherence.argmax(axis=1), kept)


def summarise(scores: FrameScores) -> dict[str, float]:
    return {
        "median_pcc": float(np.median(scores.pcc)),
        "lower_quartile_pcc": float(np.quantile(scores.pcc, 0.25)),
        "reversed": float(np.mean(scores.pcc < 0)),
        "hit": float(np.mean(scores.hit)),
        "kept": float(np.mean(scores.kept)),
    }
