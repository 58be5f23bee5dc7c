"""The nodes whose voice satellites are muted, as their gates report. Time is an argument: grid seconds."""

import math

from ...common.grid import Seconds
from .members import MAX_NODES

_FORGOTTEN_S = 2.5
"""A request for audio reaches up to 2 s back, and must not reach into the time of a mute."""


class Mutes:
    """One thread changes it, and another may ask.

    A mute holds until it is lifted, even if its gate dies. It needs no node yet, so that after a restart it can be
    back before the node is.
    """

    def __init__(self) -> None:
        self._until_s: dict[str, Seconds] = {}

    def __contains__(self, name: str) -> bool:
        return self._until_s.get(name) == math.inf

    def mute(self, name: str, now: Seconds) -> bool:
        """Whether there was room for it."""
        kept = {other: until_s for other, until_s in self._until_s.items() if until_s > now and other != name}
        if has_room := len(kept) < MAX_NODES:
            self._until_s = kept | {name: math.inf}
        return has_room

    def unmute(self, name: str, now: Seconds) -> None:
        if name in self:
            self._until_s[name] = now + _FORGOTTEN_S

    def allows_audio(self, name: str, now: Seconds) -> bool:
        return now >= self._until_s.get(name, -math.inf)
