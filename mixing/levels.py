"""How loud each microphone's speech is, and the gain that brings it to a common level."""

from bisect import bisect_left
from collections import deque
from collections.abc import Sequence

import numpy as np

from ..common.grid import HOP_S, Seconds
from .turns import runs

SPEECH_RMS = 10 ** (-23 / 20)
"""Speech peaks 15 to 20 dB over its RMS, so at this level the limiter seldom has to act."""
_QUIET_RMS = 10 ** (-46 / 20)
"""Until a microphone has heard speech, what it hears is room noise: audible, and far under the words to come."""

_MEMORY_HOPS = round(10 / HOP_S)
"""Several sentences: the level does not follow their stress, but does follow a talker who walks away."""
_LOUD_SHARE = 0.1
"""The loudest tenth marks the talker's vowels. A cough does not fill it, and bleed from others cannot lower it."""
_RANGE = 10 ** (15 / 10)
"""Hops further than this under those vowels are pauses or bleed. ITU-T P.56 has a like margin, of 15.9 dB."""
_FLOOR_HOPS = round(2 / HOP_S)
"""Speech has a gap between words within this time, so the quietest hop of it is the noise."""
_OVER_FLOOR = 10 ** (6 / 10)
"""Steady noise varies by less than this from hop to hop, so a long pause is never taken for quiet speech."""
_SURPRISE_HOPS = 8
"""A syllable. If one is much louder than the level, a new talker is there, and the memory would be too slow."""
_SURPRISE = 10 ** (9 / 10)
"""A stressed syllable is up to this much over its talker's level."""
_RISE = 10 ** (6 * HOP_S / 20)
"""6 dB a second: slow enough that noise does not swell between words."""
_FALL = 10 ** (-4 / 20)
"""4 dB a hop: within the syllable that is looked ahead, it makes room for a voice 30 dB louder."""
_AROUND_S = 2.5
"""Offline, a turn's level is that of the sentence around each moment."""
_KNOT_S = 0.5
"""The time between the points of the gain curve."""
_LEFT_ALONE = 10 ** (1 / 10)
"""A sentence may be this much louder or softer than usual before the gain moves, so it mostly stands still."""
_FLOOR_SHARE = 0.03
"""Even unbroken talk has this share of gaps. The very quietest frame may be a fade, or a gate that is closing."""
_SYLLABLE_S = 0.15
_BACKGROUND = 10 ** (-10 / 10)
"""Music behind other people's talk has at most this share of their power."""


def speech_power(powers: Sequence[float]) -> float:
    """The mean power of a microphone's own talker, from the powers of hops in which anyone talks."""
    ordered = sorted(powers)
    top = int((1 - _LOUD_SHARE) * (len(ordered) - 1))
    loud = ordered[top]
    bottom = bisect_left(ordered, loud / _RANGE)
    return (sum(ordered[bottom:top]) + loud * (len(ordered) - top)) / (len(ordered) - bottom)


def steady_gain(powers: np.ndarray, own: np.ndarray, others: np.ndarray) -> float:
    """One gain for a whole track that has music or the like, from the powers of its cells.

    `own` marks those in which its talker speaks, and `others` those in which only others do.
    """
    level = speech_power(powers[own].tolist()) if own.any() else powers.max()
    background = np.median(powers[others]) if others.any() else 0
    return float(SPEECH_RMS / np.sqrt(max(level, background / _BACKGROUND) or 1))


def even_gains(powers: np.ndarray, talking: np.ndarray, frame_s: Seconds, before: float | None) -> np.ndarray:
    """Offline automatic gain control: one microphone's linear gain, `(frames,)`.

    `powers` has each frame's mean square, and `talking` whether the microphone's own talker speaks in it.

    The gain stands still from the end of a turn until just before the next, so the background never swells.
    `before` is the gain that it had last, if it has had one.
    """
    floor = np.quantile(powers[powers > 0], _FLOOR_SHARE) if powers.any() else 0
    speech = talking & (powers > _OVER_FLOOR * floor)
    usual = speech_power(powers[speech].tolist()) if speech.any() else np.inf
    reach, step = round(_AROUND_S / frame_s), round(_KNOT_S / frame_s)
    knots: list[tuple[int, float]] = []
    for start, end in runs(talking):
        for frame in (*range(start, end - 1, step), end - 1):
            around = slice(max(frame - reach, start), min(frame + reach, end))
            speech_powers = powers[around][speech[around]].tolist()
            if len(speech_powers) * frame_s < _SYLLABLE_S or (level := speech_power(speech_powers)) < usual / _RANGE:
                continue  # a breath, a knock, or noise that was taken for speech
            gain = SPEECH_RMS / min(max(usual, level / _LEFT_ALONE), level * _LEFT_ALONE) ** 0.5
            if not knots or knots[-1][0] < start:
                last_frame, last_gain = knots[-1] if knots else (-step, before or gain)
                knots.append((max(frame - step // 2, last_frame), last_gain))
            knots.append((frame, gain))
    if not knots:
        # Nothing here is surely speech. If it may be, its loudest moment marks it, and otherwise it is the room.
        wanted = SPEECH_RMS if talking.any() else _QUIET_RMS
        return np.full(len(powers), before or wanted / np.sqrt(powers.max() or 1))
    frames, gains = np.array(knots).T
    return np.exp(np.interp(np.arange(len(powers)), frames, np.log(gains)))


class SpeechLevel:
    """Live automatic gain control for one microphone. It learns only from the hops in which that is played."""

    def __init__(self) -> None:
        self._speech: deque[float] = deque(maxlen=_MEMORY_HOPS)
        self._recent: deque[float] = deque(maxlen=_FLOOR_HOPS)
        self._gain = 0.0

    def step(self, coming: Sequence[tuple[float, bool]], fresh: bool) -> float:
        """The gain for the next hop.

        `coming` has, for that hop and those at hand after it, the mean power and whether someone is talking.
        `fresh` says that the hop before was not played, so the gain is free to jump.
        """
        powers = [power for power, _ in coming]
        self._recent.append(powers[0])
        least = _OVER_FLOOR * min(*self._recent, *powers)
        speech = [power if talking and power > least else 0.0 for power, talking in coming]
        known = len(self._speech) >= _SURPRISE_HOPS
        # With little to go by, all that is at hand counts. Later that would duck the end of a quiet turn.
        ahead = speech if len(self._speech) < len(coming) or fresh else speech[:_SURPRISE_HOPS]
        if speech_powers := [*self._speech, *filter(None, ahead)]:
            syllable = sum(powers[:_SURPRISE_HOPS]) / _SURPRISE_HOPS
            wanted = SPEECH_RMS / max(speech_power(speech_powers), syllable / _SURPRISE) ** 0.5
        elif max(powers) > 0:
            steady_talk = all(talking for _, talking in coming)
            wanted = (SPEECH_RMS if steady_talk else _QUIET_RMS) / max(powers) ** 0.5
        else:
            wanted = self._gain
        if speech[0]:
            self._speech.append(speech[0])
        if fresh or not self._gain:
            self._gain = wanted
        else:
            self._gain = min(max(wanted, self._gain * _FALL), self._gain * (_RISE if known else 1 / _FALL))
        return self._gain
