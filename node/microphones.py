"""The microphones of one source, on one clock. It does no I/O, and takes the node's monotonic time as an argument.

Each has a session and a connection of its own, so to any access point it is an ordinary node.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..common.grid import Seconds
from ..common.protocol import wire
from .clock.capture import Capture
from .clock.sync import Synchroniser
from .session import Identity, Session
from .sources.base import Chunk


class Microphones:
    def __init__(
        self, identities: Sequence[Identity], first: Capture, send: Callable[[int, wire.Message], None]
    ) -> None:
        """`send` takes the number of a microphone and its message."""
        self.captures = [first, *(Capture(Synchroniser(first.sync.grid)) for _ in identities[1:])]
        self.sessions = [
            Session(identity, capture, partial(send, number), sets_clock=number == 0)
            for number, (identity, capture) in enumerate(zip(identities, self.captures, strict=True))
        ]

    def connected(self, now: Seconds) -> None:
        for session in self.sessions:
            session.connected(now)

    def is_silent(self, now: Seconds, handshake_s: Seconds = 0.0) -> bool:
        return any(session.is_silent(now, handshake_s) for session in self.sessions)

    def prepare(self, chunks: list[Chunk], now: Seconds) -> None:
        for number, (capture, session) in enumerate(zip(self.captures, self.sessions, strict=True)):
            capture.push([_channel_of(chunk, number) for chunk in chunks])
            session.prepare(now)

    def flush(self, now: Seconds) -> None:
        """The one that sets the clock goes first, so that `now` is true of it."""
        for session in self.sessions:
            session.flush(now)

    def tick(self, now: Seconds) -> Seconds:
        return min(session.tick(now) for session in self.sessions)

    def next_due(self) -> Seconds:
        return min(capture.next_due() for capture in self.captures)


def _channel_of(chunk: Chunk, number: int) -> Chunk:
    if chunk.samples.ndim == 1:
        return chunk
    return chunk._replace(samples=np.ascontiguousarray(chunk.samples[:, number]))
