"""Turns what an access point publishes into one stream of audio."""

from collections.abc import Callable

import numpy as np

from ...common.grid import HOP, HOP_S
from ...mixing.drift_tracker import DriftTracker
from ...mixing.live_enhancer import LiveEnhancer
from ...mixing.live_mixer import DELAY_HOPS, PATIENCE_HOPS, LiveMixer
from ..ranking.ranker import Ranking
from ..ranking.selection import Selector
from .messages import Audio, Utility

OnTrack = Callable[[str, int, np.ndarray], None]
"""Takes a node's name, the number of a hop from the start of the output, and its samples."""

_RESTART_HOPS = round(10 / HOP_S)
"""A longer jump in the estimates is a new grid, or an outage that is not worth filling with silence."""
_SHARING_HOPS = round(1.5 / HOP_S)
"""A node whose audio is older has stopped sharing. It covers the look-back with which a node starts."""


class Listener:
    """It combines up to `combine` nodes for a talker. `on_track` gets every node's hops, on one clock."""

    def __init__(self, combine: int = 1, on_track: OnTrack | None = None, follows_waveforms: bool = True) -> None:
        self._combine, self._on_track, self._follows = combine, on_track, follows_waveforms
        self._written = 0
        """The hops of output so far."""
        self._start()

    def _start(self) -> None:
        self.mixer, self._selector = LiveMixer(), Selector(1)
        self._frame: int | None = None
        self._heard_at: dict[str, int] = {}
        self._begun = False
        self._waiting: list[tuple[str, int, np.ndarray]] = []
        self._enhanced_to = 0
        self._tracker = DriftTracker(self._follows) if self._combine > 1 or self._on_track else None
        self.enhancer = LiveEnhancer(self._combine) if self._combine > 1 else None

    def take(self, message: Utility | Audio) -> np.ndarray:
        """The output that this message completes, often none."""
        if isinstance(message, Audio):
            hops = message.samples.reshape(-1, HOP)
            if self._tracker:
                self._tracker.add(message.node, message.frame, hops, message.places)
            if not self.enhancer:
                self.mixer.add_audio(message.node, message.frame, hops)
            self._heard_at[message.node] = message.frame
            return np.zeros(0, np.float32)
        rest = np.zeros(0, np.float32)
        if self._frame is not None and not 0 < message.frame - self._frame < _RESTART_HOPS:
            rest = self.flush()  # the access point has restarted, and its grid with it
            self._start()
        self._frame = message.frame
        self._resample(message.frame - DELAY_HOPS + 4)
        if message.selected:
            talkers = [name for name in message.talkers if name in message.selected]
            self.mixer.choose(message.frame, best := self._best(message), message.active, talkers)
            if self.enhancer:
                utility = dict(zip(message.nodes, message.utility, strict=True))
                self.enhancer.note(message.frame, best if message.active else None, utility, len(talkers) < 2)
            self.mixer.stand_ins = [name for name, _ in message.ranked() if name in self._heard_at]
        return np.concatenate([rest, self._render(message.frame)])

    def _resample(self, due_hop: int) -> None:
        for name, hop, samples in self._tracker.ready(due_hop) if self._tracker else ():
            if self.enhancer and self._tracker:
                self.mixer.add_audio(name, hop, samples[None])
                self.enhancer.add_audio(name, self._tracker.number(name), hop, samples)
            if self._on_track:
                self._waiting.append((name, hop, samples))

    def _mixed(self, end: int) -> np.ndarray:
        hops = range(self.mixer.next_hop or 0, end)
        if self.mixer.next_hop is None or not hops:
            return np.zeros(0, np.float32)
        if self.enhancer:
            # The mixer looks two hops ahead where microphones share the spectrum, and for peaks.
            ahead = range(max(self._enhanced_to, hops.start), end + 2)
            for name, changes in self.enhancer.changes(self.mixer.may_play(end), ahead).items():
                self.mixer.change_audio(name, ahead.start, changes)
            self._enhanced_to = ahead.stop
        for name, hop, samples in sorted((own for own in self._waiting if own[1] in hops), key=lambda own: own[1]):
            assert self._on_track is not None
            self._on_track(name, self._written + hop - hops.start, samples)
        self._waiting, self._written = [own for own in self._waiting if own[1] >= end], self._written + len(hops)
        return self.mixer.render(end)

    def _render(self, frame: int) -> np.ndarray:
        """Where audio is missing, wait a while for it: it may be late, or the next node may still have it."""
        if self.mixer.next_hop is None:
            return np.zeros(0, np.float32)
        due = frame - DELAY_HOPS
        if not self._begun:
            # A listener that joins part-way has missed the look-back, and starts with the first audio instead.
            hops = range(self.mixer.next_hop, frame)
            self.mixer.next_hop = next(filter(self.mixer.has_audio, hops), self.mixer.next_hop)
        end = max(self.mixer.next_hop, frame - PATIENCE_HOPS)
        while end < due and self.mixer.has_audio(end + 1):
            end += 1
        out = self._mixed(end)
        self._begun |= len(out) > 0
        return out

    def _best(self, message: Utility) -> str:
        """Of several selected nodes, the best that sends audio, with the same reluctance to switch."""
        frame = message.frame
        self._heard_at = {name: at for name, at in self._heard_at.items() if frame - at < _SHARING_HOPS}
        names = tuple(name for name in message.selected if name in self._heard_at) or tuple(message.selected)
        utility = np.array([[message.utility[message.nodes.index(name)] for name in names]])
        ranking = Ranking.plain(names, np.array([frame]), utility, np.array([message.active]))
        return self._selector(ranking)[0][0]

    def flush(self) -> np.ndarray:
        self._resample((self._frame or 0) + DELAY_HOPS)
        return self._mixed(self._frame or 0)
