"""Chooses the channel of a device or file that a node listens to."""

import logging

import numpy as np

from ...common.errors import MicscoutError

log = logging.getLogger(__name__)

_DEAD_BELOW = 1e-3
"""A channel 30 dB under the liveliest one is taken for unconnected."""


class ChannelPicker:
    """The channel asked for, or else the first live one: an I2S microphone fills one side of a stereo pair."""

    def __init__(self, channels: int, wanted: int | None, what: str) -> None:
        if wanted is not None and not 0 <= wanted < channels:
            raise MicscoutError(f"{what} has no channel {wanted}: its channels are 0 to {channels - 1}")
        self._fixed = wanted is not None or channels == 1
        self.channel = wanted or 0
        self._power = np.zeros(channels)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if not self._fixed and len(samples) > 1:
            # Differences between samples ignore DC, which is all that some unconnected channels carry.
            change = np.nan_to_num(np.diff(samples[:256], axis=0), posinf=0, neginf=0).astype(float)
            self._power += 0.2 * (np.mean(change**2, axis=0) - self._power)
            live = self._power >= _DEAD_BELOW * self._power.max()
            if not live[self.channel]:
                log.info("channel %d is silent; listening to channel %d", self.channel, live.argmax())
                self.channel = int(live.argmax())
        return np.ascontiguousarray(samples[:, self.channel])
