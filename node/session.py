"""A node's side of the protocol. It does no I/O, and takes the node's monotonic time as an argument."""

import logging
import math
import secrets
from collections.abc import Callable
from dataclasses import dataclass

from ..common.errors import MicscoutError
from ..common.grid import HOP_S, Seconds
from ..common.nn.models import NEWEST_INPUTS, Model, shipped_with_hash
from ..common.protocol import wire
from ..common.protocol.streams import STREAMS, Stream
from ..common.text import printable
from .clock.capture import Capture
from .clock.probes import PROBE_EVERY_S, Prober

log = logging.getLogger(__name__)

HELLO_EVERY_S = 0.3
REPORT_EVERY_S = 2.0
PATIENCE_S = 1.4
"""After this long without an answer that is due, the connection is taken for dead."""
REFUSAL_PATIENCE_S = 2.5
"""A node that restarts finds its own name taken until the access point misses its former self."""


@dataclass(frozen=True)
class Identity:
    name: str
    latency_ms: float = 0.0
    shares_audio: bool = False
    model: Model | None = None


class Session:
    def __init__(
        self, identity: Identity, capture: Capture, send: Callable[[wire.Message], None], sets_clock: bool = True
    ) -> None:
        self._identity, self._capture, self._send = identity, capture, send
        own = identity.model
        scout_version = own.inputs if own is not None and own.kind == "scout" else NEWEST_INPUTS["scout"]
        instance = secrets.randbits(32)
        self._hello = wire.Hello(identity.name, instance, identity.latency_ms, identity.shares_audio, scout_version)
        self._welcome: wire.Welcome | None = None
        self.joined = False
        self._heard_at = self._next_hello = self._next_report = 0.0
        self._refused_at: Seconds | None = None
        self._prober = Prober(capture.sync.grid, sets_clock)
        self._outbox: list[wire.Frames | wire.AudioHops] | None = None
        capture.latency_s = identity.latency_ms / 1000

    def connected(self, now: Seconds) -> None:
        """A new connection replaces the old one. What is known of the clocks is kept."""
        self.joined = False
        self._heard_at = self._next_hello = now
        self._prober.begin(None)

    def is_silent(self, now: Seconds, handshake_s: Seconds = 0.0) -> bool:
        """`handshake_s` is the further time that a new connection is given."""
        if not self.joined:
            return now - self._heard_at > PATIENCE_S + handshake_s
        # The time between thinned-out probes does not count: nothing was asked in it.
        asked_at = self._prober.waiting_since
        return asked_at is not None and now - max(self._heard_at, asked_at - PROBE_EVERY_S) > PATIENCE_S

    def receive(self, message: wire.Message, now: Seconds) -> None:
        self._heard_at = now
        match message:
            case wire.Echo():
                self._prober.take(message, now)
            case wire.Welcome():
                self._accept(message, now)
            case wire.Rejoin() if self.joined:
                self.connected(now)
            case wire.Refuse():
                self.joined = False
                self._refused_at = now if self._refused_at is None else self._refused_at
                if not message.retry or now - self._refused_at > REFUSAL_PATIENCE_S:
                    raise MicscoutError(f"the access point refused this node: {printable(message.reason)}")
            case wire.Shift() if abs(message.lag_ms) <= wire.MAX_LATENCY_MS:
                self._capture.latency_s = (self._identity.latency_ms + message.lag_ms) / 1000
            case wire.AudioRequest() if self._identity.shares_audio:
                self._capture.request_audio(message.first, message.end)

    def _accept(self, welcome: wire.Welcome, now: Seconds) -> None:
        if welcome != self._welcome or not self.joined:
            self._prober.begin(welcome.batch_blocks * HOP_S if welcome.times_arrivals else None)
        if welcome != self._welcome:
            stream = STREAMS.get(welcome.stream)
            if stream is None:
                raise MicscoutError(
                    f"the access point asks for '{printable(welcome.stream)}' features, "
                    "which this node cannot extract: install the same micscout on both"
                )
            if not 0 < welcome.batch_blocks <= wire.MAX_BATCH_BLOCKS or welcome.batch_blocks % stream.stride:
                raise MicscoutError(f"the access point asks for batches of {welcome.batch_blocks} blocks")
            self._capture.begin(stream, self._model_for(stream, welcome), welcome.batch_blocks)
            if self._welcome is None or welcome.epoch != self._welcome.epoch:
                self._capture.sync.grid.follow(welcome.epoch)
                self._capture.latency_s = self._identity.latency_ms / 1000
            self._welcome = welcome
        if not self.joined:
            log.info("joined as '%s', sending '%s' features", self._identity.name, welcome.stream)
        self.joined, self._refused_at = True, None
        self._next_report = now

    def _model_for(self, stream: Stream, welcome: wire.Welcome) -> Model | None:
        if not stream.learned:
            return None
        model = self._identity.model or shipped_with_hash(welcome.model_hash, welcome.model_name)
        if model is None or model.hash != welcome.model_hash:
            own = f"'{model.name}' ({model.hash})" if model else "no such model"
            wanted = printable(f"'{welcome.model_name}' ({welcome.model_hash})")
            reason = f"the access point runs the model {wanted}, but this node has {own}"
            self._send(wire.Goodbye(reason))
            raise MicscoutError(f"{reason}: give both the same --model file, or the same micscout")
        return model

    def tick(self, now: Seconds) -> Seconds:
        """Send what is due, and say when to call again."""
        if not self.joined:
            if now >= self._next_hello:
                self._send(self._hello)
                self._next_hello = now + HELLO_EVERY_S
            return self._next_hello
        if now >= self._prober.due_at:
            self._send(self._prober.probe(now))
        if now >= self._next_report and self._capture.sync.ready:
            self._next_report = now + REPORT_EVERY_S
            self._report(now)
        return min(self._prober.due_at, self._next_report if self._next_report > now else math.inf)

    def _report(self, now: Seconds) -> None:
        sync = self._capture.sync
        report = wire.Report(sync.drift_ppm, sync.grid.round_trip_s * 1000, self._capture.overruns)
        if (message := self._prober.report(report, now)) is not None:
            self._send(message)

    def prepare(self, now: Seconds) -> None:
        """Do the work of `flush` ahead of it. Frames are timed as they leave, so `flush` should not take long."""
        # Another channel may have heard first that the access point has restarted.
        on_the_grid = self._welcome is not None and self._welcome.epoch == self._capture.sync.grid.epoch
        self._outbox = list(self._capture.messages(now)) if self.joined and on_the_grid else []

    def flush(self, now: Seconds) -> None:
        """Send the frames, and any audio asked for, that the samples so far allow."""
        if self._outbox is None:
            self.prepare(now)
        for message in self._outbox or ():
            self._send(self._prober.carry(message, now) if isinstance(message, wire.Frames) else message)
        self._outbox = None
