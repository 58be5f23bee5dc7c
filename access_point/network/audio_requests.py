"""Asks the selected nodes, and no others, for their audio."""

from collections.abc import Iterator, Sequence

from ...common.grid import HOP
from ...common.protocol.wire import LOOK_BACK_HOPS, AudioHops, AudioRequest, MalformedError

_LEASE_HOPS = 64
"""A node stops by itself this soon (2 s) after the last request, whatever becomes of the access point."""
_RENEW_HOPS = 32
_BRIDGE_HOPS = 56
"""A node keeps its last 2 s, so it can send from this far back (1.8 s) when it takes over from one that was lost."""


class AudioRequests:
    def __init__(self) -> None:
        self._asked: dict[str, AudioRequest] = {}
        self._running: set[str] = set()
        self._received_to = -_LEASE_HOPS

    def update(self, wanted: Sequence[str], frame: int) -> Iterator[tuple[str, AudioRequest]]:
        """The requests to send, given whose audio is wanted at the newest frame."""
        for name in sorted(self._running.difference(wanted)):
            self._asked[name] = self._asked[name]._replace(end=frame + 1)
            yield name, self._asked[name]
        first = frame - LOOK_BACK_HOPS
        if self._received_to > frame - _BRIDGE_HOPS:
            first = min(first, self._received_to - 1)  # one hop of both, for the cross-fade
        for name in wanted:
            if name not in self._running or self._asked[name].end - frame <= _RENEW_HOPS:
                self._asked[name] = AudioRequest(max(first, 0), frame + _LEASE_HOPS)
            else:
                continue
            yield name, self._asked[name]
        self._running = set(wanted)
        self._asked = {name: asked for name, asked in self._asked.items() if asked.end > frame - _LEASE_HOPS}

    def accepts(self, name: str, audio: AudioHops) -> bool:
        """Whether audio was asked for. What was on its way when a node lost its place is let in too."""
        if not audio.data or len(audio.data) % (2 * HOP) or not 0 < audio.peak <= 1e7:
            raise MalformedError("audio must be whole hops, with a positive peak")
        if len(audio.places) not in (0, 8 * len(audio.data) // (2 * HOP)):
            raise MalformedError("audio must have one place for each hop, or none")
        asked = self._asked.get(name)
        if asked is None or not asked.first - 2 * _LEASE_HOPS <= audio.first < asked.end + _LEASE_HOPS:
            return False
        self._received_to = max(self._received_to, audio.first + len(audio.data) // (2 * HOP))
        return True
