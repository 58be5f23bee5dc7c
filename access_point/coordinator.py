"""The access point without its sockets: bytes from nodes in, maps to publish out."""

import logging
from collections.abc import Callable
from typing import Any

from ..common import defaults
from ..common.errors import MicscoutError
from ..common.grid import HOP_S, Seconds
from ..common.protocol import wire
from ..common.protocol.streams import Fault
from .client.messages import VERSION, Stats, as_map, utility_maps
from .network.aligner import Batch
from .network.audio_requests import AudioRequests
from .network.lag import LagMeter, corrections
from .network.members import Member
from .network.node_protocol import NodeProtocol
from .network.older_nodes import OlderNodes
from .network.quorum import Quorum
from .ranking.claims import Arbiter
from .ranking.estimators.base import Timing
from .ranking.estimators.registry import Recipe
from .ranking.feature_log import Header, Recorder
from .ranking.ranker import Ranker, Ranking
from .ranking.selection import Selector

log = logging.getLogger(__name__)

STATS_EVERY_S = 1.0


class Coordinator:
    def __init__(
        self,
        recipe: Recipe,
        send: Callable[[bytes, bytes], None],
        publish: Callable[[str, dict[str, Any]], None],
        timing: Timing = "loose",
        select: int = 1,
        batch_ms: float = defaults.BATCH_MS,
        curve: bool = False,
    ) -> None:
        self._publish = publish
        self._ranker, self._selector = Ranker(recipe, timing), Selector(select)
        stream = self._ranker.stream
        batch_blocks = max(round(batch_ms / 1000 / stream.frame_s), 1) * stream.stride
        if batch_blocks > wire.MAX_BATCH_BLOCKS:
            raise MicscoutError(f"a batch is limited to {wire.MAX_BATCH_BLOCKS * HOP_S * 1000:.0f} ms")
        self.protocol = NodeProtocol(
            recipe, batch_blocks, send, self._on_audio, self._on_hello, curve, self._ranker.microphones
        )
        self.header = Header.of(recipe, timing, select)
        self._timing, self._older = timing, OlderNodes(recipe, self.protocol.members)
        self.recorder: Recorder | None = None
        self.combine = 1
        """The most microphones that a listener combines."""
        self.arbiter = Arbiter(stream.frame_s)
        self._lags = LagMeter() if timing == "loose" else None
        self._audio = AudioRequests()
        self._quorum = Quorum(self.protocol.members, self.protocol.aligner)
        self._next_stats_s = 0.0
        self._problem: str | None = None

    def tick(self, now: Seconds, grid_origin: float) -> Seconds:
        """Publish what is due, and say when to call again. `grid_origin` is the Unix time of grid time 0."""
        if batch := self.protocol.aligner.release(now):
            self._estimate(batch, now, grid_origin)
        if now >= self._next_stats_s:
            self._next_stats_s = max(self._next_stats_s + STATS_EVERY_S, now + STATS_EVERY_S / 2)
            shortfall = self._quorum.report()
            self._older.review(now)
            self._run(self._older.recipe)
            stats = Stats(
                time=grid_origin + now,
                estimator=self.header.estimator,
                nodes=self.protocol.stats(now),
                problem=self._problem or shortfall,
                messages_rejected=self.protocol.rejected,
                wait_ms=round(1000 * self.protocol.aligner.wait_s, 1),
                notice=self._older.notice,
                combine=self.combine,
            )
            self._publish("stats", as_map(stats))
        return min(self._next_stats_s, self.protocol.aligner.next_due_s(now))

    def _on_hello(self, member: Member) -> None:
        self._older.greet(member)
        self._run(self._older.recipe)

    def _run(self, recipe: Recipe) -> None:
        if recipe is not self._ranker.recipe:
            self._ranker, self.header = (
                Ranker(recipe, self._timing),
                Header.of(recipe, self._timing, self.header.select),
            )
            self.protocol.change_recipe(recipe)
            if self.recorder is not None:
                self.recorder.change(self.header)

    def _estimate(self, batch: Batch, now: Seconds, grid_origin: float) -> None:
        problem = self._ranker.count_problem(len(batch.names))
        if problem is not None and problem != self._problem:
            log.warning("waiting for more nodes: %s", problem)
        self._problem = problem
        if problem is not None:
            return
        if self.recorder is not None:
            self.recorder.write(batch, grid_origin)
        ranking = self._ranker.process(batch)
        self.arbiter.hearing.add(batch, ranking)
        selected = self._selector(ranking)
        for values in utility_maps(ranking, selected, grid_origin, self._quorum.problems(batch, now)):
            self._publish("utility", values)
        self._steer(batch, ranking, selected[-1], now)

    def _steer(self, batch: Batch, ranking: Ranking, selected: list[str], now: Seconds) -> None:
        members = self.protocol.members
        for name, code in zip(ranking.names, ranking.faults[-1].tolist(), strict=True):
            if members[name].fault != code:
                members[name].fault = Fault(code)
        sharing = [name for name in selected if members[name].hello.shares_audio]
        wanted = [name for name in sharing if self.arbiter.mutes.allows_audio(name, now)]
        for name, request in self._audio.update(wanted, int(ranking.frames[-1])):
            if name in members:
                self.protocol.tell(members[name], request)
        if self._lags is not None and (measured := self._lags.update(batch)):
            for name, lag_ms in corrections(measured, {name: m.lag_ms for name, m in members.items()}).items():
                log.info("'%s' lags the others by %.0f ms, and now corrects for it", name, lag_ms)
                self.protocol.set_lag(members[name], lag_ms)

    def _on_audio(self, name: str, audio: wire.AudioHops) -> None:
        if not self._audio.accepts(name, audio):
            raise wire.MalformedError("audio that was not asked for")
        values = {"v": VERSION, "node": name, "frame": audio.first, "peak": audio.peak, "data": audio.data}
        self._publish("audio", values | {"places": audio.places})
