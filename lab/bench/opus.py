"""What it would cost to send the audio itself, as Opus."""

import socket
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from typing import Any, NamedTuple

import numpy as np
import zmq

from ...common.clock import monotonic
from ...common.grid import SAMPLE_RATE, Seconds
from .capture import PacketCapture
from .harness import Figure, sample_audio

BITS_PER_SECOND = 16_000
_RTP_HEADER = struct.Struct(">BBHII")
"""RFC 3550: flags, payload type, sequence number, time stamp and source."""
_RTP_CLOCK_HZ = 48_000
_CAPTURE_STARTS_S = 2.0


class _Route(NamedTuple):
    port: int
    carry: Callable[[int, bytes], object]
    """Sends the packet of that number, and receives it."""


def encode(signal: np.ndarray, packet_ms: int) -> list[bytes]:
    """libopus for speech, at a constant rate."""
    import av

    codec: Any = av.CodecContext.create("libopus", "w")
    codec.sample_rate, codec.layout, codec.format, codec.bit_rate = SAMPLE_RATE, "mono", "flt", BITS_PER_SECOND
    codec.options = {"application": "voip", "vbr": "off", "frame_duration": str(packet_ms)}
    frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(signal[None], np.float32), "flt", "mono")
    frame.sample_rate = SAMPLE_RATE
    return [bytes(packet) for packet in codec.encode(frame)]


def _rtp(stack: ExitStack, packet_ms: int) -> _Route:
    sender, receiver = (stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2))
    receiver.bind(("127.0.0.1", 0))

    def carry(number: int, packet: bytes) -> bytes:
        header = _RTP_HEADER.pack(0x80, 96, number, number * packet_ms * _RTP_CLOCK_HZ // 1000, 1)
        sender.sendto(header + packet, receiver.getsockname())
        return receiver.recv(2048)

    return _Route(receiver.getsockname()[1], carry)


def _zeromq(stack: ExitStack, packet_ms: int) -> _Route:
    context = zmq.Context()
    stack.callback(context.destroy, linger=0)
    sender, receiver = context.socket(zmq.DEALER), context.socket(zmq.ROUTER)
    port = receiver.bind_to_random_port("tcp://127.0.0.1")
    sender.connect(f"tcp://127.0.0.1:{port}")

    def carry(number: int, packet: bytes) -> list[bytes]:
        sender.send(packet)
        return receiver.recv_multipart()

    return _Route(port, carry)


def _captured(
    make_route: Callable[[ExitStack, int], _Route], packet_ms: int, duration_s: Seconds
) -> tuple[float, float]:
    packets = encode(sample_audio()[: round((_CAPTURE_STARTS_S + duration_s + 1) * SAMPLE_RATE), 0], packet_ms)
    with ExitStack() as stack:
        route = make_route(stack, packet_ms)
        capture = stack.enter_context(closing(PacketCapture(route.port)))
        # The span starts between two packets, so that neither of its ends can cut one off.
        start, first = monotonic(), time.time() + (_CAPTURE_STARTS_S * 1000 // packet_ms + 0.5) * packet_ms / 1000
        for number, packet in enumerate(packets):
            time.sleep(max(start + number * packet_ms / 1000 - monotonic(), 0))
            route.carry(number, packet)
        return capture.rates(first, first + duration_s)


def cost(duration_s: Seconds = 6.0) -> Iterator[Figure]:
    """20 ms is Opus's usual packet, and 120 ms its longest, which is near a node's batch. No clock is kept."""
    for label, make_route in (("RTP", _rtp), ("ZeroMQ", _zeromq)):
        for packet_ms in (20, 120):
            bits, packets = _captured(make_route, packet_ms, duration_s)
            yield Figure(f"Opus at 16 kbit/s over {label}, {packet_ms} ms a packet, captured", bits, "bit/s")
            yield Figure("  packets", packets, "a second")
