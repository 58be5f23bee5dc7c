"""The node's main loop: the only part of a node that waits."""

import threading
from collections.abc import Sequence

import zmq

from ..common.clock import Clock
from ..common.net.endpoints import Endpoint
from ..common.net.keys import ClientKeys
from ..common.protocol import wire
from .clock.capture import Capture
from .link import Link
from .microphones import Microphones
from .session import Identity
from .sources.base import Source, WholeSource

_LONGEST_WAIT_S = 0.2
_RETRY_S = 0.01


def count_channels(source: WholeSource, stop: threading.Event) -> int:
    """Waits for a pipe's header. It is 0 if `stop` is set first."""
    while source.channels is None and not stop.wait(_RETRY_S):
        source.read()  # it gives no samples yet, but says what is wrong with the pipe
    return source.channels or 0


def run_node(
    source: Source,
    access_point: Endpoint,
    identities: Sequence[Identity],
    stop: threading.Event,
    keys: Sequence[ClientKeys | None],
    clock: Clock | None = None,
    capture: Capture | None = None,
) -> None:
    """Send a source's features until it ends or `stop` is set. Each channel that it gives has an identity and keys."""
    clock, capture = clock or Clock(), capture or Capture()
    with zmq.Context() as context:
        link = Link(context, access_point, keys, clock)
        microphones = Microphones(identities, capture, link.send)
        microphones.connected(clock.monotonic())
        read_at = 0.0
        try:
            while not stop.is_set() and not source.ended:
                if clock.monotonic() >= read_at:
                    microphones.prepare(source.read(), clock.monotonic())
                    now = clock.monotonic()
                    microphones.flush(now)
                    read_at = min(max(microphones.next_due(), now + _RETRY_S), now + _LONGEST_WAIT_S)
                    if not capture.sync.ready:
                        read_at = now + 5 * _RETRY_S
                wake_at = min(read_at, microphones.tick(clock.monotonic()))
                heard = False
                for number, message in link.receive(wake_at - clock.monotonic()):
                    microphones.sessions[number].receive(message, clock.monotonic())
                    heard = True
                if not heard and microphones.is_silent(clock.monotonic(), link.handshake_s) and link.renew():
                    microphones.connected(clock.monotonic())
        finally:
            for number, session in enumerate(microphones.sessions):
                if session.joined:
                    link.send(number, wire.Goodbye(""))
            link.close(linger_ms=100)
