"""Who is in the network, how each node is doing, and what it costs."""

from collections import deque
from dataclasses import dataclass, field

from ...common.grid import RAW_BITS_PER_SECOND, Seconds
from ...common.protocol import wire
from ...common.protocol.streams import Fault
from ..client.messages import NodeStats
from ..ranking.ranker import STALE_S
from .aligner import Lane
from .arrivals import Arrivals

MAX_NODES = 4096
MAX_MESSAGES_PER_S = 100
MAX_BYTES_PER_S = 100_000
LOST_AFTER_S = 0.8
FORGET_AFTER_S = 300.0
_SYNCS_WITHIN_S = 3.0
"""A new node is not missed for this long. It needs a quarter of a second and two round trips."""

_NO_REPORT = wire.Report(0.0, 0.0, 0)
_RATE_WINDOW = 5
_TCP_IP_HEADERS = 52  # IPv4, TCP and its timestamps
_ACKS_A_MESSAGE = 1  # messages are further apart than the 40 ms for which Linux holds an acknowledgement back
_SEGMENT = 1448
_CURVE_BYTES = 33  # command name, nonce, flags and authenticator


def ip_bytes(size: int, curve: bool) -> float:
    """An estimate for one message: ZeroMQ's framing, its packets, and an acknowledgement."""
    size += _CURVE_BYTES * curve
    size += 2 if size < 256 else 9
    packets = -(-size // _SEGMENT)
    return size + _TCP_IP_HEADERS * (packets + _ACKS_A_MESSAGE)


@dataclass
class Traffic:
    """Bytes in both directions, as ZeroMQ was given them."""

    feature_bytes: int = 0
    audio_bytes: int = 0
    ip_bytes: float = 0.0
    _history: deque[tuple[float, ...]] = field(default_factory=lambda: deque(maxlen=_RATE_WINDOW + 1))

    def rates(self, now: Seconds) -> list[float]:
        """Bits a second over the last few calls: without audio, of audio, and of both at IP level."""
        self._history.append((now, self.feature_bytes, self.audio_bytes, self.ip_bytes))
        span_s, *amounts = (new - old for old, new in zip(self._history[0], self._history[-1], strict=True))
        return [round(8 * amount / span_s, 1) if span_s else 0.0 for amount in amounts]


@dataclass
class Member:
    hello: wire.Hello
    peer: bytes
    heard_at: Seconds
    joined_at: Seconds
    left: bool = False
    fault: Fault = Fault.OK
    report: wire.Report = _NO_REPORT
    lag_ms: float = 0.0
    rejected: int = 0
    traffic: Traffic = field(default_factory=Traffic)
    arrivals: Arrivals = field(default_factory=Arrivals)
    _busy_until: Seconds = 0.0

    @property
    def name(self) -> str:
        return self.hello.name

    @property
    def latency_s(self) -> Seconds:
        return (self.hello.latency_ms + self.lag_ms) / 1000

    def is_lost(self, now: Seconds) -> bool:
        return self.left or now - self.heard_at > LOST_AFTER_S

    def is_expected(self, lane: Lane, now: Seconds) -> bool:
        """Whether an estimate without it lacks a microphone."""
        return not self.left and (lane.received > 0 or now - self.joined_at > _SYNCS_WITHIN_S)

    def within_rate(self, size: int, now: Seconds) -> bool:
        """A leaky bucket that holds two seconds of the allowed messages and bytes."""
        busy_until = max(self._busy_until, now) + max(1 / MAX_MESSAGES_PER_S, size / MAX_BYTES_PER_S)
        if busy_until > now + 2:
            return False
        self._busy_until = busy_until
        return True

    def status(self, lane: Lane, now: Seconds) -> str:
        if self.is_lost(now):
            return "lost"
        if now - lane.used_at < STALE_S:
            return self.fault.name.lower()
        if now - lane.late_at < STALE_S:
            return "late"
        return "no-audio" if lane.received else "syncing"

    def stats(self, lane: Lane, now: Seconds) -> NodeStats:
        features, audio, ip = self.traffic.rates(now)
        return NodeStats(
            status=self.status(lane, now),
            bits_per_second=features,
            audio_bits_per_second=audio,
            ip_bits_per_second=ip,
            raw_bits_per_second=RAW_BITS_PER_SECOND,
            bytes=self.traffic.feature_bytes,
            audio_bytes=self.traffic.audio_bytes,
            frames=lane.received,
            frames_lost=lane.lost,
            frames_late=lane.late,
            messages_rejected=self.rejected,
            overruns=self.report.overruns,
            drift_ppm=round(self.report.drift_ppm, 2),
            rtt_ms=round(self.report.rtt_ms, 2),
            lag_ms=round(self.lag_ms, 1),
            shares_audio=self.hello.shares_audio,
        )
