"""The access point's side of the node protocol. It does no I/O, and takes grid time as an argument."""

import logging
import secrets
from collections.abc import Callable

from ...common.grid import Seconds
from ...common.protocol import wire
from ...common.text import printable
from ..client.messages import NodeStats
from ..ranking.estimators.registry import Recipe
from .aligner import Aligner
from .arrivals import Arrivals
from .members import FORGET_AFTER_S, MAX_NODES, Member, ip_bytes

log = logging.getLogger(__name__)

_COMPLAINT_EVERY_S = 5.0


def _welcome(epoch: int, recipe: Recipe, batch_blocks: int) -> wire.Welcome:
    model = recipe.model
    names = (model.name, model.hash) if model is not None and recipe.stream.learned else ("", "")
    return wire.Welcome(epoch, recipe.stream.name, *names, batch_blocks, times_arrivals=True)


def _key_allows(key_name: str | None, name: str) -> bool:
    return key_name in (None, name) or key_name in wire.key_names(name)


class NodeProtocol:
    def __init__(
        self,
        recipe: Recipe,
        batch_blocks: int,
        send: Callable[[bytes, bytes], None],
        on_audio: Callable[[str, wire.AudioHops], None],
        on_hello: Callable[[Member], None],
        curve: bool = False,
        fixed_count: int | None = None,
    ) -> None:
        """`on_hello` is told of a node before it is welcomed. `fixed_count` is for an estimator that takes no other."""
        self._welcome = _welcome(secrets.randbits(32), recipe, batch_blocks)
        self._on_hello = on_hello
        self._send, self._on_audio, self._curve = send, on_audio, curve
        self._limit = fixed_count or MAX_NODES
        self._full = f"the limit of {MAX_NODES} nodes is reached"
        if fixed_count:
            self._full = f"'{recipe.name}' is trained for exactly {fixed_count} microphones, and has them"
        self.aligner = Aligner(recipe.stream, batch_blocks)
        self.members: dict[str, Member] = {}
        self._by_peer: dict[bytes, Member] = {}
        self.rejected = 0
        """Messages that were dropped and belong to no node."""
        self._complained_at = -_COMPLAINT_EVERY_S

    def change_recipe(self, recipe: Recipe) -> None:
        """Every node is made to say hello again, so no frame that is on its way is read as the new stream."""
        self._welcome = _welcome(self._welcome.epoch, recipe, self._welcome.batch_blocks)
        self.aligner.change_stream(recipe.stream)
        self._by_peer.clear()

    def receive(self, peer: bytes, data: bytes, now: Seconds, key_name: str | None = None) -> None:
        """`key_name` is the name that the sender's key was made for, where there are keys."""
        member = self._by_peer.get(peer)
        if member is not None and not _key_allows(key_name, member.name):
            self.rejected += 1
            return
        try:
            if member is not None and not member.within_rate(len(data), now):
                raise wire.MalformedError("over the rate limit")
            message = wire.decode(data)
            if type(message) is wire.Hello:
                member = self._greet(peer, message, now, key_name)
            elif member is None:
                self._send(peer, wire.encode(wire.Rejoin()))
            else:
                self._handle(member, message, now)
        except wire.VersionError as error:
            self._refuse(peer, f"it speaks {error}: install the same micscout on both", now)
        except wire.MalformedError as error:
            if member is None:
                self.rejected += 1
            else:
                member.rejected += 1
                self._complain(f"dropped a message from '{member.name}': {error}", now)
        else:
            if member is not None:
                member.heard_at = now
                self._count(member, len(data), audio=type(message) is wire.AudioHops)

    def _handle(self, member: Member, message: wire.Message, now: Seconds) -> None:
        match message:
            case wire.Frames():
                member.arrivals.note(now)
                self.aligner.add(member.name, message, now)
            case wire.Probe():
                self.tell(member, member.arrivals.echo(message.number, now))
            case wire.ProbingFrames():
                # The echo goes first: frames that seem to lie in the future are what it puts right.
                self.tell(member, member.arrivals.echo(message.number, now))
                self.aligner.add(member.name, wire.Frames(message.frame, message.data), now)
            case wire.Report():
                member.arrivals.note(now)
                member.report = message
            case wire.ProbingReport():
                self.tell(member, member.arrivals.echo(message.number, now))
                member.report = wire.Report(message.drift_ppm, message.rtt_ms, message.overruns)
            case wire.AudioHops():
                self._on_audio(member.name, message)
            case wire.Goodbye():
                member.left = True
                self.aligner.stop_waiting_for(member.name)
                del self._by_peer[member.peer]
                log.info("'%s' left%s", member.name, f": {printable(message.reason[:300])}" * bool(message.reason))
            case _:
                raise wire.MalformedError(f"a node does not send {type(message).__name__}")

    def _greet(self, peer: bytes, hello: wire.Hello, now: Seconds, key_name: str | None) -> Member | None:
        member = self.members.get(hello.name)
        problem = wire.name_problem(hello.name)
        if problem is None and not _key_allows(key_name, hello.name):
            problem = f"its key was made for the name '{key_name}', not '{hello.name}'"
        elif abs(hello.latency_ms) > wire.MAX_LATENCY_MS:
            problem = f"latency is limited to {wire.MAX_LATENCY_MS} ms"
        elif self._by_peer.get(peer, member) is not member:
            problem = "a connection carries one node"
        if problem is not None:
            self._refuse(peer, problem, now)
            return None
        if member is not None and member.hello.instance != hello.instance and not member.is_lost(now):
            self._refuse(peer, f"another node is already named '{hello.name}': choose another --name", now, True)
            return None
        if member is None and not self._make_room(now):
            self._refuse(peer, self._full, now, True)
            return None

        if member is None:
            member = self.members[hello.name] = Member(hello, peer, heard_at=now, joined_at=now)
            member.traffic.rates(now)
            log.info("'%s' joined", hello.name)
        elif member.is_lost(now):
            log.info("'%s' is back", hello.name)
        if member.hello.latency_ms != hello.latency_ms:
            member.lag_ms = 0.0
        self._by_peer.pop(member.peer, None)
        member.hello, member.peer, member.left = hello, peer, False
        member.arrivals = Arrivals()
        self._on_hello(member)
        self._by_peer[peer] = member
        self.tell(member, self._welcome)
        self.set_lag(member, member.lag_ms)
        return member

    def _make_room(self, now: Seconds) -> bool:
        if len(self.members) >= self._limit:
            oldest = min(self.members.values(), key=lambda member: (not member.left, member.heard_at))
            if not oldest.is_lost(now):
                return False
            self._forget(oldest)
        return True

    def _forget(self, member: Member) -> None:
        del self.members[member.name]
        if self._by_peer.get(member.peer) is member:
            del self._by_peer[member.peer]
        self.aligner.leave(member.name)

    def set_lag(self, member: Member, lag_ms: float) -> None:
        member.lag_ms = lag_ms
        self.aligner.join(member.name, member.latency_s)
        self.tell(member, wire.Shift(lag_ms))

    def tell(self, member: Member, message: wire.Message) -> None:
        data = wire.encode(message)
        self._send(member.peer, data)
        self._count(member, len(data), audio=type(message) is wire.AudioRequest)

    def _count(self, member: Member, size: int, audio: bool) -> None:
        if audio:
            member.traffic.audio_bytes += size
        else:
            member.traffic.feature_bytes += size
        member.traffic.ip_bytes += ip_bytes(size, self._curve)

    def _refuse(self, peer: bytes, reason: str, now: Seconds, retry: bool = False) -> None:
        self.rejected += 1
        self._send(peer, wire.encode(wire.Refuse(reason, retry)))
        self._complain(f"refused a node: {reason}", now)

    def _complain(self, text: str, now: Seconds) -> None:
        if now - self._complained_at >= _COMPLAINT_EVERY_S:
            self._complained_at = now
            log.warning("%s", text)

    def stats(self, now: Seconds) -> dict[str, NodeStats]:
        """Call once a second. A node that has long been gone is forgotten here."""
        for member in [m for m in self.members.values() if now - m.heard_at > FORGET_AFTER_S]:
            self._forget(member)
        return {name: member.stats(self.aligner.lanes[name], now) for name, member in self.members.items()}
