"""The node's main loop: the only part of a node that waits."""

import threading

import zmq

from ..common import wire
from ..common.clock import Clock
from ..common.endpoints import Endpoint
from ..common.keys import ClientKeys
from .clock.capture import Capture
from .link import Link
from .session import Identity, Session
from .sources.base import Source

_LONGEST_WAIT_S = 0.2
_RETRY_S = 0.01


def run_node(
    source: Source,
    access_point: Endpoint,
    identity: Identity,
    stop: threading.Event,
    keys: ClientKeys | None = None,
    clock: Clock | None = None,
    capture: Capture | None = None,
) -> None:
    """Send a source's features until it ends or `stop` is set."""
    clock, capture = clock or Clock(), capture or Capture()
    with zmq.Context() as context:
        link = Link(context, access_point, keys)
        session = Session(identity, capture, link.send)
        session.connected(clock.monotonic())
        read_at = 0.0
        try:
            while not stop.is_set() and not source.ended:
                if clock.monotonic() >= read_at:
                    capture.push(source.read())
                    session.prepare(clock.monotonic())
                    now = clock.monotonic()
                    session.flush(now)
                    read_at = min(max(capture.next_due(), now + _RETRY_S), now + _LONGEST_WAIT_S)
                    if not capture.sync.ready:
                        read_at = now + 5 * _RETRY_S
                wake_at = min(read_at, session.tick(clock.monotonic()))
                heard = False
                for message in link.receive(wake_at - clock.monotonic()):
                    session.receive(message, clock.monotonic())
                    heard = True
                if not heard and session.is_silent(clock.monotonic()):
                    link.reopen()
                    session.connected(clock.monotonic())
        finally:
            if session.joined:
                link.send(wire.Goodbye(""))
            link.close(linger_ms=100)
            source.close()
