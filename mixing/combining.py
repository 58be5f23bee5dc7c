"""One talker out of several microphones: dereverberation and a beamformer, fitted to their talk in one place."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .beamforming import beamformed
from .dereverberation import dereverberated, history
from .spectra import Framing, moving_mean, power

Map: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""The built-in `map`, or a thread pool's."""

_TOP_HZ = 8000
"""Above this a room soon dies away, and phases change with every move of the head."""
_TAPS = 10
_FRAMES_A_COEFFICIENT = 10
"""With fewer, the filter learns the words themselves, and cancels them."""
CLOSE = 0.6
"""A microphone with a higher utility hears little of the room. Its prediction starts a frame further back, since the
frame before holds more of the voice than of its echo."""
_ROUNDS = 2
_FLOOR = 0.03
"""Of the mean power. Without it the pauses, where only noise is left, would outweigh the ends of the words."""
_TRUST = 4
"""A helper's say in when the talker speaks is its share of the leader's utility to this power, since a poor one mostly
hears other things."""
_MOST_LAG_S = 0.02
_BEHIND_S = 0.002
"""Helpers are put this far behind the leader. Were one ahead, its past would predict the direct sound."""
_BINS_AT_ONCE = 16


class Cleaned(NamedTuple):
    """What combining makes of some frames of the leading microphone, at the same power."""

    frames: np.ndarray
    low: np.ndarray
    """`(frames, bins)` up to 8 kHz."""
    treble: np.ndarray
    """For each frame, the gain of the leader's own bins above those: what the octave below them has got."""
    ratio: np.ndarray
    """For each frame, its power over what it was."""


def _lags(spectra: np.ndarray, framing: Framing) -> np.ndarray:
    """How many samples later the others of `(microphones, frames, bins)` hear the talker than the first (GCC-PHAT)."""
    cross = spectra[1:] * spectra[0].conj()
    cross = (cross / (np.sqrt(np.abs(cross)) + np.float32(1e-20))).sum(axis=1)
    correlations = np.abs(np.fft.irfft(cross / (np.abs(cross) + np.float32(1e-20)), framing.size))
    lags = np.arange(-(reach := round(_MOST_LAG_S * framing.rate)), reach + 1)
    return lags[correlations[:, lags].argmax(axis=1)]


def _cleaned(spectra: np.ndarray, frames: np.ndarray, trust: np.ndarray, taps: int, delay: int) -> np.ndarray:
    """From `(bins, microphones, all frames)` to `(bins, frames)`. Each round's output is the next one's guide."""
    scale = np.sqrt(power(spectra).mean(axis=2, keepdims=True)) + np.float32(1e-20)
    spectra = spectra / scale
    present, past = spectra.take(frames, axis=2), history(spectra, frames, taps, delay)
    wanted = trust @ power(present)
    for round_ in range(_ROUNDS):
        dry = dereverberated(present, past, 1 / (wanted + _FLOOR * wanted.mean(axis=1, keepdims=True) + 1e-12))
        level = wanted if round_ else trust @ power(dry)
        loud = level > np.median(level, axis=1, keepdims=True)
        out = beamformed(dry, loud, ~loud)
        wanted = power(out)
    return out * scale[:, 0]


def combined(
    signals: Sequence[np.ndarray], utility: np.ndarray, frames: np.ndarray, framing: Framing, each: Map = map
) -> Cleaned:
    """Frames of the first signal, cleaned with the help of the others. `utility` has each one's, for this talker.

    The signals share a rate, and lie within 20 ms of each other. Frame k starts at sample `k * framing.hop`.
    """
    taps = int(np.clip(len(frames) // (_FRAMES_A_COEFFICIENT * len(signals)), 1, _TAPS))
    delay, top = 1 + bool(utility[0] > CLOSE), int((framing.hz <= _TOP_HZ).sum())
    needed = np.unique((frames - np.arange(delay + taps)[:, None]).clip(0))
    rows, trust = np.searchsorted(needed, frames), (np.minimum(utility / utility[0], 1) ** _TRUST).astype(np.float32)
    few = frames[:: max(len(frames) // 300, 1)] * framing.hop
    lags = _lags(np.stack([framing.analyse(signal, few, top) for signal in signals]), framing)
    shifts = [0, *(lags - round(_BEHIND_S * framing.rate))]
    spectra = list(
        each(lambda i: framing.analyse(signals[i], needed * framing.hop + shifts[i], top), range(len(signals)))
    )

    def band(start: int) -> np.ndarray:
        together = np.stack([own[:, start : start + _BINS_AT_ONCE].T for own in spectra], axis=1)
        return _cleaned(np.ascontiguousarray(together), rows, trust, taps, delay).T

    low = np.concatenate(list(each(band, range(0, top, _BINS_AT_ONCE))), axis=1)
    before, after = power(spectra[0][rows]) + np.float32(1e-30), power(low)
    gain = before.sum() / (after.sum() + 1e-30)
    octave = moving_mean(np.stack([values[:, top // 2 :].sum(axis=1) for values in (after, before)], axis=1), 1)
    treble = np.sqrt(gain * np.minimum(octave[:, 0] / octave[:, 1], 1))
    return Cleaned(frames, low * np.sqrt(gain), treble, gain * np.minimum(after.sum(axis=1) / before.sum(axis=1), 1))
