"""A scene's whole network in virtual time: the nodes' and the access point's own code, joined by function calls."""

import heapq
import itertools
import random
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ...access_point.coordinator import Coordinator
from ...access_point.ranking.estimators.registry import Recipe
from ...common.grid import HOP_S, Seconds
from ...common.protocol import wire
from ...node.clock.capture import Capture
from ...node.microphones import Microphones
from ...node.session import Identity
from ..scene import Microphone, Scene
from .board import BoardClock, Crystal, EmulatedMicrophone
from .run import LEAD_S
from .virtual import WAKE_UP_S


class _VirtualClock(BoardClock):
    now_s = 0.0

    def true(self) -> Seconds:
        return self.now_s


class _Node:
    def __init__(self, microphone: Microphone, sound: np.ndarray, send: Callable[[int, wire.Message], None]) -> None:
        board = microphone.node
        self.microphone, self.clock = microphone, _VirtualClock(1000.0, board.clock_ppm, board.clock_offset_s)
        crystal = Crystal(board.drift_ppm, board.wander_ppm, board.wander_period_s)
        self._make = lambda: (
            EmulatedMicrophone(sound, crystal, self.clock, overruns_s=board.overruns_s),
            Microphones([Identity(microphone.name, shares_audio=True)], Capture(), send),
        )
        self.running: tuple[EmulatedMicrophone, Microphones] | None = None

    def wake(self, now_s: Seconds) -> None:
        board, self.clock.now_s = self.microphone.node, now_s
        if (board.start_s and now_s < board.start_s) or any(start <= now_s < end for start, end in board.off_s):
            self.running = None
            return
        if self.running is None:
            self.running = self._make()
            self.running[1].connected(self.clock.monotonic())
        source, microphones = self.running
        microphones.prepare(source.read(), local_s := self.clock.monotonic())
        microphones.tick(local_s)
        microphones.flush(local_s)

    def receive(self, data: bytes, now_s: Seconds) -> None:
        self.clock.now_s = now_s
        if self.running is not None:
            self.running[1].sessions[0].receive(wire.decode(data), self.clock.monotonic())


def run_virtually(
    scene: Scene, audio: np.ndarray, recipe: Recipe, select: int
) -> Iterator[tuple[Seconds, str, dict[str, Any]]]:
    """What the access point publishes, and when. All nodes share audio, and an estimate's `time` is the scene's.

    A link's delay, jitter and blackouts apply, but not its rate. The access point stays on.
    """
    rng, order, now_s = random.Random(scene.seed), itertools.count(), -LEAD_S
    events: list[tuple[Seconds, int, Callable[[Seconds], object]]] = []
    published: list[tuple[str, dict[str, Any]]] = []
    links, last_s = {m.name.encode(): m.link for m in scene.microphone}, dict[tuple[bytes, bool], Seconds]()

    def at(time_s: Seconds, act: Callable[[Seconds], object]) -> None:
        heapq.heappush(events, (time_s, next(order), act))

    def travel(peer: bytes, up: bool, act: Callable[[Seconds], object]) -> None:
        link = links[peer]
        time_s = max((end for start, end in link.blackouts_s if start <= now_s < end), default=now_s)
        time_s += (link.delay_ms + rng.uniform(0, link.jitter_ms)) / 1000 + rng.expovariate(1 / WAKE_UP_S)
        last_s[peer, up] = max(time_s, last_s.get((peer, up), time_s))  # TCP keeps the order
        at(last_s[peer, up], act)

    def to_node(peer: bytes, data: bytes) -> None:
        travel(peer, False, partial(nodes[peer].receive, data))

    def to_hub(peer: bytes, _: int, message: wire.Message) -> None:
        travel(peer, True, lambda time_s: hub.protocol.receive(peer, wire.encode(message), time_s + LEAD_S))

    def wake(node: _Node, time_s: Seconds) -> None:
        node.wake(time_s)
        at(time_s + HOP_S + rng.expovariate(1 / WAKE_UP_S), partial(wake, node))

    def tick(time_s: Seconds) -> None:
        hub.tick(time_s + LEAD_S, -LEAD_S)
        at(time_s + HOP_S / 2, tick)

    hub = Coordinator(recipe, to_node, lambda *message: published.append(message), select=select)
    nodes = {
        peer: _Node(microphone, np.ascontiguousarray(sound), partial(to_hub, peer))
        for peer, microphone, sound in zip(links, scene.microphone, audio.T, strict=True)
    }
    at(now_s, tick)
    for node in nodes.values():
        at(now_s, partial(wake, node))
    while now_s < scene.duration_s:
        now_s, _, act = heapq.heappop(events)
        act(now_s)
        yield from ((now_s, *message) for message in published)
        published.clear()
