"""Scores of estimates against the truth, frame by frame. docs/results.md defines them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.grid import HOP_S, block_end_s
from ..mixing.turns import runs
from .scene import Scene

SETTLING_FRAMES = int(np.ceil(2.0 / HOP_S))
"""The first two seconds are not scored."""
AS_GOOD = 0.97
"""A microphone with this share of a talker's best coherence counts as the right one."""
_LONG_OVERLAP_S = 0.5
_PAUSE_S = 0.6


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


def scored_frames(scene: Scene | None, count: int) -> np.ndarray:
    """Those after the first two seconds, less any long pause, in which there is no truth to compare with."""
    scored = np.arange(count) >= SETTLING_FRAMES
    if scene is None:
        return scored
    time_s = block_end_s(np.arange(count))
    spans = [span for talker in scene.talker for span in talker.speaks_s]
    talk = scored & np.any([(time_s > start_s) & (time_s < end_s + _PAUSE_S) for start_s, end_s in spans], axis=0)
    return talk if talk.any() else scored


def conversation_counts(
    top: np.ndarray, named: np.ndarray, quality: np.ndarray, talking: np.ndarray
) -> dict[str, tuple[int, int]]:
    """For each score of a conversation: how often it was met, and out of how many.

    `top` is each frame's top microphone, `named` is `(frames, microphones)` of whether `talkers` lists a microphone,
    and `quality` and `talking` are as in a `Simulation`.
    """
    talking = talking & (np.arange(len(top)) >= SETTLING_FRAMES)[:, None]
    right = quality >= AS_GOOD * quality.max(axis=2, keepdims=True)
    followed = right[np.arange(len(top)), :, top] & talking & (top >= 0)[:, None]
    served = ((right & named[:, None]).any(axis=2) | ~talking).all(axis=1) & (named.sum(axis=1) > 1)
    single, several = talking.sum(axis=1) == 1, talking.sum(axis=1) > 1
    overlaps = [served[start:end] for start, end in runs(several) if (end - start) * HOP_S > _LONG_OVERLAP_S]
    last = np.flatnonzero(single)[-1:]
    return {
        "follows": (int(followed[single].sum()), int(single.sum())),
        "right_at_end": (int(followed[last].sum()), len(last)),
        "both_named": (sum(bool(overlap.any()) for overlap in overlaps), len(overlaps)),
        "both_named_frames": (sum(int(overlap.sum()) for overlap in overlaps), sum(map(len, overlaps))),
        "second_named": (int((named[single].sum(axis=1) > 1).sum()), int(single.sum())),
    }


class Turn(NamedTuple):
    start_s: float
    end_s: float
    talker: int
    quality: np.ndarray
    """Each microphone's coherence with the talker, averaged over the frames of the turn in which they talk."""


def true_turns(scene: Scene, quality: np.ndarray, talking: np.ndarray) -> list[Turn]:
    """Every interval in which somebody does talk, however short or overlapped. The arrays are a `Simulation`'s."""
    middle_s, turns = block_end_s(np.arange(len(talking))) - HOP_S, []
    for number, talker in enumerate(scene.talker):
        for start_s, end_s in talker.speaks_s:
            if (frames := (middle_s > start_s) & (middle_s < end_s) & talking[:, number]).any():
                turns.append(Turn(start_s, end_s, number, quality[frames, number].mean(axis=0)))
    return turns


def turn_counts(turns: Sequence[Turn], chosen: Sequence[int | None]) -> dict[str, tuple[float, int]]:
    """Like `conversation_counts`, given the microphone chosen for each turn. A turn with none scores 0."""
    kept = [
        0.0 if choice is None else float(turn.quality[choice] / max(turn.quality.max(), 1e-12))
        for turn, choice in zip(turns, chosen, strict=True)
    ]
    return {"turns_right": (sum(share >= AS_GOOD for share in kept), len(kept)), "turns_kept": (sum(kept), len(kept))}
