"""Nodes and an access point joined by function calls, in virtual time."""

from collections import defaultdict, deque

import numpy as np

from builders import RATE
from micscout.access_point.coordinator import Coordinator
from micscout.access_point.ranking.estimators.registry import find_recipe
from micscout.common.protocol import wire
from micscout.node.clock.capture import Capture
from micscout.node.microphones import Microphones
from micscout.node.session import Identity
from micscout.node.sources.base import Chunk

TICK_S = 0.032


class VirtualNetwork:
    def __init__(self, estimator="scout", **settings):
        self.now, self.ticks, self._nodes, self._mail = 0.0, 0, {}, []
        self._sessions = {}
        self.published, self.sent, self.bytes = defaultdict(list), defaultdict(list), defaultdict(int)
        self.order, self.published_at = [], defaultdict(list)
        self.slept_s = 0.0
        self.queueing_s = lambda name: 0.0
        """How long a node's next message takes to reach the access point. Messages keep their order."""
        self._on_the_way = defaultdict(deque)
        self.coordinator = Coordinator(
            find_recipe(estimator), lambda *letter: self._mail.append(letter), self._publish, **settings
        )

    def _publish(self, topic, values):
        self.published[topic].append(values)
        self.published_at[topic].append(self.now)
        self.order.append((topic, values))

    def add(self, name, signal, peer=None, **identity):
        return self._add({peer or name.encode(): name}, signal, identity).sessions[0]

    def add_channels(self, name, audio, **identity):
        """As `node --channel all`."""
        names = [wire.channel_name(name, channel) for channel in range(audio.shape[1])]
        return self._add({own.encode(): own for own in names}, audio, identity)

    def _add(self, names, audio, identity):
        peers = list(names)

        def send(number, message):
            peer = peers[number]
            self.sent[names[peer]].append(message)
            self._on_the_way[peer].append((self.now + self.queueing_s(names[peer]), wire.encode(message)))
            self._deliver(peer)

        microphones = Microphones([Identity(name, **identity) for name in names.values()], Capture(), send)
        microphones.connected(self.now)
        self._nodes[peers[0]] = (microphones, np.ascontiguousarray(audio))
        self._sessions |= zip(peers, microphones.sessions, strict=True)
        return microphones

    def _deliver(self, peer):
        queue = self._on_the_way[peer]
        while queue and queue[0][0] <= self.now:
            self.inject(peer, queue.popleft()[1])

    def cut_off(self, name):
        del self._nodes[name.encode()], self._sessions[name.encode()]

    def inject(self, peer, data):
        self.bytes[peer] += len(data)
        self.coordinator.protocol.receive(peer, data, self.now - self.slept_s)

    def replies(self, peer):
        return [wire.decode(data) for to, data in self._mail if to == peer]

    def sleep_access_point(self, seconds):
        """Its monotonic clock stands still meanwhile, while the nodes' clocks run on."""
        self.ticks += round(seconds / TICK_S)
        self.slept_s += seconds

    def run(self, seconds):
        for _ in range(round(seconds / TICK_S)):
            start, self.ticks = self.ticks * 512, self.ticks + 1
            self.now = self.ticks * TICK_S + 1e-6
            for microphones, audio in self._nodes.values():
                samples = audio.take(range(start, start + 512), axis=0, mode="wrap")
                microphones.prepare([Chunk(samples, RATE, start / RATE, self.now)], self.now)
                microphones.tick(self.now)
                microphones.flush(self.now)
            for peer in self._on_the_way:
                self._deliver(peer)
            self.coordinator.tick(self.now - self.slept_s, 0.0)
            mail, self._mail = self._mail, []
            for peer, data in mail:
                self.bytes[peer] += len(data)
                if peer in self._sessions:
                    self._sessions[peer].receive(wire.decode(data), self.now)
        return self

    @property
    def stats(self):
        return self.published["stats"][-1]["nodes"]
