"""Which microphones hear which talkers. One that does not hear a talker is in another room, as a call's track is."""

import numpy as np

from ..common.dsp.stft import moving_mean
from ..common.grid import Seconds
from .levels import SPEECH_RMS
from .turns import bridged, runs

_FAINT = 10 ** (-32 / 10)
"""Bleed under this share of a microphone's own speech power is not heard."""
_LEAST_LOUD_S = 0.32
"""Of loud speech, to measure that."""
_SYLLABLE_S = 0.12
"""A level is taken against its mean within this time, which leaves the rhythm of the syllables."""
_REACH_S = 0.5
"""A voice may come this much later or sooner, through a line and a loudspeaker."""
_LEAST_TALK_S = 4.0
_FOLLOWS, _FOLLOWS_IN_TURNS = 0.3, 0.55
"""The correlation of the rhythms from which a microphone hears a talker: at one lag, or at one for each turn, as a
line's delay varies. Chance reaches 0.25 in 4 s of talk, and 0.45 in 2 s."""


def rhythm(powers: np.ndarray, frame_s: Seconds) -> np.ndarray:
    """`(frames,)`: how far each frame's log power stands out from its neighbours'."""
    levels = np.log(powers + 1e-5 * powers.max() + 1e-30)
    return levels - moving_mean(levels, round(_SYLLABLE_S / frame_s))


class Bleed:
    """What one microphone has of one talker."""

    def __init__(self, frame_s: Seconds) -> None:
        self._reach, self._least = round(_REACH_S / frame_s), _LEAST_TALK_S / frame_s
        self._products, self._energies, self._frames = np.zeros(2 * self._reach + 1), np.zeros(2), 0
        self._least_loud = max(_LEAST_LOUD_S / frame_s, 4)
        self._best_products, self.is_faint = 0.0, False

    def add(self, own: np.ndarray, talker: np.ndarray, frames: np.ndarray, loud_powers: np.ndarray) -> None:
        """Takes both `rhythm`s, a mask of the frames in which only the talker speaks, and the microphone's levelled
        powers in the loud ones of those."""
        if len(loud_powers) >= self._least_loud:
            self.is_faint = bool(np.quantile(loud_powers, 0.75) < _FAINT * SPEECH_RMS**2)
        own, talker = own * frames, talker * frames
        padded = np.pad(own, self._reach)
        for start, end in runs(bridged(frames, self._reach)):
            products = np.correlate(padded[start : end + 2 * self._reach], talker[start:end])
            self._products += products
            self._best_products += products.max()
        self._energies += own @ own, talker @ talker
        self._frames += int(frames.sum())

    @property
    def _follows(self) -> bool:
        most = self._energies.prod() ** 0.5
        return bool(self._products.max() > _FOLLOWS * most or self._best_products > _FOLLOWS_IN_TURNS * most)

    @property
    def is_known(self) -> bool:
        return self.is_deaf or (self._follows and self._frames >= self._least / 3)

    @property
    def is_deaf(self) -> bool:
        """It may have a sound of its own, such as music, which does not follow the talker's syllables."""
        return self.is_faint or (self._frames >= self._least and not self._follows)
