"""One talker out of several microphones: WPE and then MVDR, fitted to frames in which the talker stays put."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..common.dsp.gcc_phat import gcc_phat, phat_weighted
from ..common.dsp.mvdr import mvdr_souden
from ..common.dsp.stft import Stft, moving_mean, power
from ..common.dsp.wpe import delayed_taps, wpe_step
from ..common.maps import Map

TOP_HZ = 8000
"""Above this a room soon dies away, and phases change with every move of the head."""
_TAPS = 10
"""The highest order of WPE's prediction, in frames."""
_FRAMES_A_COEFFICIENT = 10
"""The order is lowered to leave this many frames for each coefficient. With fewer, WPE overfits and cancels speech."""
WPE_DELAY_SHORT = 1
"""The prediction delay in frames. This one removes early reflections too, but also some of the voice, so it pays only
where reverberation is the main trouble."""
WPE_DELAY_LONG = 2
"""The delay where the reference microphone is close, or the band is noisy."""
CLOSE_UTILITY = 0.6
"""A microphone with a higher utility hears little of the room."""
_NOISY = 20
"""A band is noisy if its mean power is less than this many times that of its quietest tenth."""
_ITERATIONS = 2
"""Of WPE and MVDR in turn. A mask makes the second needless."""
POWER_FLOOR = 0.02
"""The floor under the speech power in WPE's weights, as a share of its mean. Without it the pauses, where only noise
is left, would outweigh the ends of the words."""
_LEAST_SHARE = 0.3
"""The floor under a mask in that speech power."""
_WEIGHT_EXPONENT = 4
"""A channel's weight in the estimate of the speech power is its utility over the reference's, to this power. A poor
channel mostly hears other things."""
_MOST_LAG_S = 0.02
"""The largest TDOA that is searched for."""
_BEHIND_S = 0.002
"""The other channels are put this far behind the reference. Were one ahead, its past would predict the direct sound."""
_QUIET_SHARE = 0.1
"""This share of the frames, the quietest, gives the noise spectrum."""
_BINS_AT_ONCE = 16


class Cleaned(NamedTuple):
    """The enhanced spectra of some frames of the reference microphone, at the same total power."""

    frames: np.ndarray
    """`(frames,)`, their numbers."""
    low: np.ndarray
    """`(frames, bins)` up to 8 kHz. The bins above stay the reference's own."""
    ratio: np.ndarray
    """`(frames,)`, the power after over that before."""


def power_weights(utility: np.ndarray) -> np.ndarray:
    """Each channel's weight in the estimate of the speech power. The reference comes first."""
    return (np.clip(utility / (utility[0] or 1), 1e-3, 1) ** _WEIGHT_EXPONENT).astype(np.float32)


def _tdoas(spectra: np.ndarray, stft: Stft) -> np.ndarray:
    """The TDOAs against channel 0 of `(microphones, frames, bins)`, in samples. Positive is later than channel 0."""
    cross = phat_weighted(spectra[1:] * spectra[0].conj(), exponent=0.5).sum(axis=1)
    correlations = np.abs(gcc_phat(cross, stft.size))
    lags = np.arange(-(reach := round(_MOST_LAG_S * stft.rate)), reach + 1)
    return lags[correlations[:, lags].argmax(axis=1)]


def _enhanced_band(
    spectra: np.ndarray, frames: np.ndarray, weights: np.ndarray, taps: int, close: bool, mask: np.ndarray | None
) -> np.ndarray:
    """WPE and MVDR for one band, from `(bins, microphones, all frames)` to `(bins, frames)`.

    The beamformer's output is the next iteration's speech power. Without a `mask` of `(bins, frames)`, MVDR takes the
    louder half of a bin's frames for the talker. `weights` has one value for each microphone.
    """
    scale = np.sqrt(power(spectra).mean(axis=2, keepdims=True)) + np.float32(1e-20)
    spectra = spectra / scale
    present = spectra.take(frames, axis=2)
    levels = power(present[:, 0]).mean(axis=0)
    noisy = levels.mean() < _NOISY * np.quantile(levels, 0.1)
    past = delayed_taps(spectra, frames, taps, WPE_DELAY_LONG if close or noisy else WPE_DELAY_SHORT)
    share = 1 if mask is None else np.maximum(mask, _LEAST_SHARE) ** 2
    speech_power = weights @ power(present) * share
    for iteration in range(_ITERATIONS if mask is None else 1):
        dry = wpe_step(
            present, past, 1 / (speech_power + POWER_FLOOR * speech_power.mean(axis=1, keepdims=True) + 1e-12)
        )
        if (talker := mask) is None:
            level, middle = speech_power if iteration else weights @ power(dry), (len(frames) - 1) // 2
            talker = level > np.partition(level, middle, axis=1)[:, middle, None]
        out = mvdr_souden(dry, talker, 1 - talker)
        speech_power = power(out)
    return out * scale[:, 0]


def _without_added_noise(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Spectral subtraction gains that restore the reference's noise floor, from the powers of `(frames, bins)`.

    The prediction brings in the other channels' hiss, and the voice is turned up by what it lost in echoes. Only that
    excess is subtracted, so the background keeps its sound.
    """
    totals = before.sum(axis=1)
    quiet = totals <= np.quantile(totals, _QUIET_SHARE)
    old, new = (moving_mean(values[quiet].mean(axis=0), 2) + np.float32(1e-30) for values in (before, after))
    smoothed = moving_mean(moving_mean(after, 1), 2, axis=1) + np.float32(1e-30)
    return np.sqrt(np.clip(1 - (new - old) / smoothed, np.minimum(old / new, 1), 1))


def combined(
    signals: Sequence[np.ndarray],
    utility: np.ndarray,
    frames: np.ndarray,
    stft: Stft,
    each: Map = map,
    mask: np.ndarray | None = None,
) -> Cleaned:
    """Enhances frames of the first signal, the reference, with the help of the others.

    Args:
        signals: Each is `(samples,)` at `stft.rate`. They lie within 20 ms of each other.
        utility: `(microphones,)`, how well each hears this talker.
        frames: The rising numbers of the frames to enhance. Frame k starts at sample `k * stft.hop`.
        stft: The transform to work in.
        each: Runs the channels and the bands, perhaps side by side.
        mask: `(frames, bins)` up to 8 kHz, the talker's share of each. With it, other talkers are taken out too.
    """
    taps = int(np.clip(len(frames) // (_FRAMES_A_COEFFICIENT * len(signals)), 1, _TAPS))
    close, top = bool(utility[0] > CLOSE_UTILITY), int((stft.hz <= TOP_HZ).sum())
    needed = np.unique((frames - np.arange(WPE_DELAY_LONG + taps)[:, None]).clip(0))
    rows = np.searchsorted(needed, frames)
    weights = power_weights(utility)
    few = frames[:: max(len(frames) // 300, 1)] * stft.hop
    lags = _tdoas(np.stack([stft.analyse(signal, few, top) for signal in signals]), stft)
    shifts = [0, *(lags - round(_BEHIND_S * stft.rate))]
    spectra = list(each(lambda i: stft.analyse(signals[i], needed * stft.hop + shifts[i], top), range(len(signals))))

    def band(start: int) -> np.ndarray:
        together = np.stack([channel[:, start : start + _BINS_AT_ONCE].T for channel in spectra], axis=1)
        own = None if mask is None else np.ascontiguousarray(mask[:, start : start + _BINS_AT_ONCE].T)
        return _enhanced_band(np.ascontiguousarray(together), rows, weights, taps, close, own).T

    low = np.concatenate(list(each(band, range(0, top, _BINS_AT_ONCE))), axis=1)
    before = power(spectra[0][rows]) + np.float32(1e-30)
    gain = before.sum() / (power(low).sum() + 1e-30)
    low *= np.sqrt(gain)
    low *= _without_added_noise(before, power(low))
    return Cleaned(frames, low, np.minimum(power(low).sum(axis=1) / before.sum(axis=1), gain))
