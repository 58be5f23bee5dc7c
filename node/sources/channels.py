"""Chooses the channel of a device or file that a node listens to."""

import logging
from typing import Literal, TypeAlias

import numpy as np

from ...common.errors import MicscoutError
from ...common.protocol.wire import MAX_CHANNELS

log = logging.getLogger(__name__)

Channel: TypeAlias = int | Literal["all"] | None
"""None is the first live one."""

_DEAD_BELOW = 1e-3
"""A channel 30 dB under the liveliest one is taken for unconnected."""


def check_channel(wanted: Channel, channels: int, what: str) -> None:
    if wanted == "all" and channels > MAX_CHANNELS:
        raise MicscoutError(f"{what} has {channels} channels, and --channel all is limited to {MAX_CHANNELS}")
    if isinstance(wanted, int) and not 0 <= wanted < channels:
        raise MicscoutError(f"{what} has no channel {wanted}: its channels are 0 to {channels - 1}")


class ChannelPicker:
    """The channel asked for, or else the first live one: an I2S microphone fills one side of a stereo pair."""

    def __init__(self, channels: int, wanted: Channel, what: str) -> None:
        check_channel(wanted, channels, what)
        self._all, self._fixed = wanted == "all", wanted is not None or channels == 1
        self.channel = wanted if isinstance(wanted, int) else 0
        self._power = np.zeros(channels)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        if self._all:
            return samples
        if not self._fixed and len(samples) > 1:
            # Differences between samples ignore DC, which is all that some unconnected channels carry.
            change = np.nan_to_num(np.diff(samples[:256], axis=0), posinf=0, neginf=0).astype(float)
            self._power += 0.2 * (np.mean(change**2, axis=0) - self._power)
            live = self._power >= _DEAD_BELOW * self._power.max()
            if not live[self.channel]:
                log.info("channel %d is silent; listening to channel %d", self.channel, live.argmax())
                self.channel = int(live.argmax())
        return np.ascontiguousarray(samples[:, self.channel])
