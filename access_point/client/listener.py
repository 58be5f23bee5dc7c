"""Turns what an access point publishes into one stream of audio."""

import numpy as np

from ...common.grid import HOP, HOP_S
from ...mixing.live_mixer import DELAY_HOPS, PATIENCE_HOPS, LiveMixer
from ..ranking.ranker import Ranking
from ..ranking.selection import Selector
from .messages import Audio, Utility

_RESTART_HOPS = round(10 / HOP_S)
"""A longer jump in the estimates is a new grid, or an outage that is not worth filling with silence."""
_SHARING_HOPS = round(1.5 / HOP_S)
"""A node whose audio is older has stopped sharing. It covers the look-back with which a node starts."""


class Listener:
    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        self.mixer, self._selector = LiveMixer(), Selector(1)
        self._frame: int | None = None
        self._heard_at: dict[str, int] = {}
        self._begun = False

    def take(self, message: Utility | Audio) -> np.ndarray:
        """The output that this message completes, often none."""
        if isinstance(message, Audio):
            self.mixer.add_audio(message.node, message.frame, message.samples.reshape(-1, HOP))
            self._heard_at[message.node] = message.frame
            return np.zeros(0, np.float32)
        rest = np.zeros(0, np.float32)
        if self._frame is not None and not 0 < message.frame - self._frame < _RESTART_HOPS:
            rest = self.flush()  # the access point has restarted, and its grid with it
            self._start()
        self._frame = message.frame
        if message.selected:
            talkers = [name for name in message.talkers if name in message.selected]
            self.mixer.choose(message.frame, self._best(message), message.active, talkers)
            self.mixer.stand_ins = [name for name, _ in message.ranked() if name in self._heard_at]
        return np.concatenate([rest, self._render(message.frame)])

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
        out = self.mixer.render(end)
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
        return self.mixer.render(self._frame or 0)
