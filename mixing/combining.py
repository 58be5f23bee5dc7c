"""One talker out of several microphones: dereverberation and a beamformer, fitted to their talk in one place."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.dsp.mvdr import beamformed
from ..common.dsp.stft import Framing, moving_mean, power
from ..common.dsp.wpe import dereverberated, history
from ..common.maps import Map

_TOP_HZ = 8000
"""Above this a room soon dies away, and phases change with every move of the head."""
_TAPS = 10
_FRAMES_A_COEFFICIENT = 10
"""With fewer, the filter learns the words themselves, and cancels them."""
_BOLD, _CAREFUL = 1, 2
"""Frames back from which the prediction starts. The frame before takes early echoes out too, but also some of the
voice. That pays only where the room is the main trouble: the leader is not close, and the band is not noisy."""
CLOSE = 0.6
"""A microphone with a higher utility hears little of the room."""
_NOISY = 20
"""A band is noisy if its mean power is less than this many times that of its quietest tenth."""
_ROUNDS = 2
_FLOOR = 0.02
"""Of the mean power. Without it the pauses, where only noise is left, would outweigh the ends of the words."""
_TRUST = 4
"""A helper's say in when the talker speaks is its share of the leader's utility to this power, since a poor one mostly
hears other things."""
_MOST_LAG_S = 0.02
_BEHIND_S = 0.002
"""Helpers are put this far behind the leader. Were one ahead, its past would predict the direct sound."""
_QUIET_SHARE = 0.1
_BINS_AT_ONCE = 16


class Cleaned(NamedTuple):
    """What combining makes of some frames of the leading microphone, at the same power."""

    frames: np.ndarray
    low: np.ndarray
    """`(frames, bins)` up to 8 kHz. The bins above stay the leader's own."""
    ratio: np.ndarray
    """For each frame, its power over what it was."""


def _lags(spectra: np.ndarray, framing: Framing) -> np.ndarray:
    """How many samples later the others of `(microphones, frames, bins)` hear the talker than the first (GCC-PHAT)."""
    cross = spectra[1:] * spectra[0].conj()
    cross = (cross / (np.sqrt(np.abs(cross)) + np.float32(1e-20))).sum(axis=1)
    correlations = np.abs(np.fft.irfft(cross / (np.abs(cross) + np.float32(1e-20)), framing.size))
    lags = np.arange(-(reach := round(_MOST_LAG_S * framing.rate)), reach + 1)
    return lags[correlations[:, lags].argmax(axis=1)]


def _cleaned(spectra: np.ndarray, frames: np.ndarray, trust: np.ndarray, taps: int, close: bool) -> np.ndarray:
    """From `(bins, microphones, all frames)` to `(bins, frames)`. Each round's output is the next one's guide."""
    scale = np.sqrt(power(spectra).mean(axis=2, keepdims=True)) + np.float32(1e-20)
    spectra = spectra / scale
    present = spectra.take(frames, axis=2)
    levels = power(present[:, 0]).mean(axis=0)
    past = history(
        spectra, frames, taps, _CAREFUL if close or levels.mean() < _NOISY * np.quantile(levels, 0.1) else _BOLD
    )
    wanted = trust @ power(present)
    for round_ in range(_ROUNDS):
        dry = dereverberated(present, past, 1 / (wanted + _FLOOR * wanted.mean(axis=1, keepdims=True) + 1e-12))
        level = wanted if round_ else trust @ power(dry)
        middle = (len(frames) - 1) // 2
        loud = level > np.partition(level, middle, axis=1)[:, middle, None]
        out = beamformed(dry, loud, ~loud)
        wanted = power(out)
    return out * scale[:, 0]


def _without_added_noise(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Gains that put the background back to the leader's own, from the powers of `(frames, bins)`.

    The prediction brings in the helpers' hiss, and the voice is turned up by what it lost in echoes. Only that excess
    is subtracted, so the background keeps its sound.
    """
    totals = before.sum(axis=1)
    quiet = totals <= np.quantile(totals, _QUIET_SHARE)
    old, new = (moving_mean(values[quiet].mean(axis=0), 2) + np.float32(1e-30) for values in (before, after))
    heard = moving_mean(moving_mean(after, 1), 2, axis=1) + np.float32(1e-30)
    return np.sqrt(np.clip(1 - (new - old) / heard, np.minimum(old / new, 1), 1))


def combined(
    signals: Sequence[np.ndarray], utility: np.ndarray, frames: np.ndarray, framing: Framing, each: Map = map
) -> Cleaned:
    """Frames of the first signal, cleaned with the help of the others. `utility` has each one's, for this talker.

    The signals share a rate, and lie within 20 ms of each other. Frame k starts at sample `k * framing.hop`.
    """
    taps = int(np.clip(len(frames) // (_FRAMES_A_COEFFICIENT * len(signals)), 1, _TAPS))
    close, top = bool(utility[0] > CLOSE), int((framing.hz <= _TOP_HZ).sum())
    needed = np.unique((frames - np.arange(_CAREFUL + taps)[:, None]).clip(0))
    rows, trust = np.searchsorted(needed, frames), (np.minimum(utility / utility[0], 1) ** _TRUST).astype(np.float32)
    few = frames[:: max(len(frames) // 300, 1)] * framing.hop
    lags = _lags(np.stack([framing.analyse(signal, few, top) for signal in signals]), framing)
    shifts = [0, *(lags - round(_BEHIND_S * framing.rate))]
    spectra = list(
        each(lambda i: framing.analyse(signals[i], needed * framing.hop + shifts[i], top), range(len(signals)))
    )

    def band(start: int) -> np.ndarray:
        together = np.stack([own[:, start : start + _BINS_AT_ONCE].T for own in spectra], axis=1)
        return _cleaned(np.ascontiguousarray(together), rows, trust, taps, close).T

    low = np.concatenate(list(each(band, range(0, top, _BINS_AT_ONCE))), axis=1)
    before = power(spectra[0][rows]) + np.float32(1e-30)
    gain = before.sum() / (power(low).sum() + 1e-30)
    low *= np.sqrt(gain)
    low *= _without_added_noise(before, power(low))
    return Cleaned(frames, low, np.minimum(power(low).sum(axis=1) / before.sum(axis=1), gain))
