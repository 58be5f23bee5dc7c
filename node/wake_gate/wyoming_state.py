"""What a Wyoming satellite's traffic to its wake-word service shows of its state. Time is an argument.

It never says that it is muted, or that it has lost Home Assistant. But it stops its audio when it is muted, and sends
`detect` anew whenever Home Assistant connects or has taken a command.
"""

from wyoming.audio import AudioChunk, AudioStop
from wyoming.event import Event
from wyoming.wake import Detect

from ...common.grid import Seconds

_PAUSE_S = 1.0
"""Audio that stops for this long is muted."""
_COMMAND_S = 20.0
"""The audio also stops while it goes to Home Assistant, which listens to a command for 15 s at most."""
_SAME_WORD_S = 2.0
"""A service may report a word again for this long."""


class SatelliteState:
    def __init__(self) -> None:
        self._audio_at: Seconds | None = None
        self._woken_at: Seconds | None = None
        """When it was given a detection that it has not come back from."""
        self._comes_back = False
        """Other clients of a service never send `detect` again, and so cannot be judged by it."""

    def sent(self, event: Event, now: Seconds) -> None:
        if AudioChunk.is_type(event.type):
            self._audio_at = now
        elif AudioStop.is_type(event.type):
            self._audio_at = None
        elif Detect.is_type(event.type) and self._woken_at is not None:
            self._comes_back, self._woken_at = True, None
            self._audio_at = None if self._audio_at is None else now

    def woken(self, now: Seconds) -> None:
        if self._woken_at is None:
            self._woken_at = now

    def is_stranded(self, now: Seconds) -> bool:
        """Whether its last word led to no command, as when Home Assistant is gone."""
        return self._comes_back and self._woken_at is not None and now - self._woken_at > _SAME_WORD_S

    def is_muted(self, now: Seconds) -> bool | None:
        """None if that cannot be told."""
        if self._audio_at is None:
            return None
        if now - self._audio_at < _PAUSE_S:
            return False
        return self._woken_at is None or now - self._woken_at > _COMMAND_S
