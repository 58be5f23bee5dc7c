"""Many nodes in one process, each with a connection of its own: `python -m ... ENDPOINT COUNT STRIDE FEATURES`.

They send real features and as many probes and reports as a settled node, all at the same instants. A ZeroMQ socket for
each would cost more than the access point does, so they write ZeroMQ's framing (ZMTP 3.0, its RFC 23) to plain
sockets, and leave the echoes unread.
"""

import contextlib
import socket
import sys
import time
from pathlib import Path

import msgpack

from ...common.clock import monotonic
from ...common.grid import HOP_S, block_end_s
from ...common.net.endpoints import Endpoint
from ...common.nn.models import NEWEST_INPUTS
from ...common.process_setup import allow_many_files
from ...common.protocol import wire
from ...node.clock.probes import QUIET_REPORT_EVERY_S, SETTLED_PROBE_EVERY_S

BATCH_BLOCKS = 4
_GREETING = (b"\xff" + bytes(8) + b"\x7f\x03\x00NULL").ljust(64, b"\0")
_READY = b"\x05READY\x0bSocket-Type\x00\x00\x00\x06DEALER"
_COMMAND = 4


def _framed(body: bytes, flags: int = 0) -> bytes:
    return bytes([flags, len(body)]) + body


def _exactly(link: socket.socket, size: int) -> bytes:
    data = b""
    while len(data) < size:
        if not (more := link.recv(size - len(data))):
            raise ConnectionError("the access point hung up")
        data += more
    return data


def _next_body(link: socket.socket) -> bytes:
    return _exactly(link, _exactly(link, 2)[1])


def _join(endpoint: Endpoint, number: int) -> socket.socket:
    link = socket.create_connection((endpoint.host, endpoint.port), timeout=30)
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    link.sendall(_GREETING + _framed(_READY, _COMMAND))
    _exactly(link, len(_GREETING))
    _next_body(link)
    link.sendall(_framed(wire.encode(wire.Hello(f"node{number:04d}", number, 0.0, False, NEWEST_INPUTS["scout"]))))
    if not isinstance(answer := wire.decode(_next_body(link)), wire.Welcome):
        raise ConnectionError(f"the access point answered {answer}")
    return link


def main(endpoint: Endpoint, count: int, stride: int, batches: list[list[bytes]]) -> None:
    """`batches` holds the frames of a few microphones, `BATCH_BLOCKS` blocks at a time."""
    allow_many_files()
    links = [_join(endpoint, number) for number in range(count)]
    probe = _framed(wire.encode(wire.Probe(1)))
    origins: list[float] = []
    while len(origins) < 5:  # the access point may be busy when one probe comes
        links[0].sendall(probe)
        while not isinstance(echo := wire.decode(_next_body(links[0])), wire.Echo):
            pass
        origins.append(monotonic() - echo.grid_us / 1e6)
    for link in links:
        link.settimeout(None)
    print("joined", flush=True)
    origin, batch_s, batch = min(origins), BATCH_BLOCKS * HOP_S, 0
    probe_every, report_every = round(SETTLED_PROBE_EVERY_S / batch_s), round(QUIET_REPORT_EVERY_S / batch_s)
    numbers = [0] * count
    while True:
        batch = max(batch + 1, int((monotonic() - origin) / batch_s) - 1)
        time.sleep(max(origin + block_end_s((batch + 1) * BATCH_BLOCKS - 1) - monotonic(), 0))
        frames = [wire.Frames(batch * BATCH_BLOCKS + stride - 1, own[batch % len(own)]) for own in batches]
        plain = [_framed(wire.encode(message)) for message in frames]
        for i, link in enumerate(links):
            numbers[i] += 1
            if (turn := (batch + i) % report_every) and turn % probe_every == 0:
                probing = wire.ProbingFrames(*frames[i % len(frames)], numbers[i] % wire.PROBE_NUMBERS)
                link.sendall(_framed(wire.encode(probing)))
            else:
                link.sendall(plain[i % len(plain)])
            if not turn:
                numbers[i] += 1
                link.sendall(_framed(wire.encode(wire.ProbingReport(0.0, 1.0, 0, numbers[i] % wire.PROBE_NUMBERS))))


if __name__ == "__main__":
    address, nodes, frame_stride, features = sys.argv[1:]
    with contextlib.suppress(KeyboardInterrupt):
        main(Endpoint.parse(address), int(nodes), int(frame_stride), msgpack.unpackb(Path(features).read_bytes()))
