"""Turns what an access point publishes into one stream of audio."""

import numpy as np

from ...common.grid import HOP, HOP_S
from ...mixing.mixer import DELAY_HOPS, Mixer
from ..ranking.ranker import Ranking
from ..ranking.selection import Selector
from .messages import Audio, Utility

_RESTART_HOPS = round(10 / HOP_S)
_SHARING_HOPS = round(1.5 / HOP_S)


class Listener:
    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        self.mixer, self._selector = Mixer(), Selector(1)
        self._frame: int | None = None
        self._heard_at: dict[str, int] = {}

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
            self.mixer.choose(message.frame, self._best(message), message.active)
        return np.concatenate([rest, self.mixer.render(message.frame - DELAY_HOPS)])

    def _best(self, message: Utility) -> str:
        """Of several selected nodes, the best that sends audio, with the same reluctance to switch."""
        frame = message.frame
        self._heard_at = {name: at for name, at in self._heard_at.items() if frame - at < _SHARING_HOPS}
        names = tuple(name for name in message.selected if name in self._heard_at) or tuple(message.selected)
        utility = np.array([[message.utility[message.nodes.index(name)] for name in names]])
        ranking = Ranking(names, np.array([frame]), utility, np.zeros(utility.shape), np.array([message.active]))
        return self._selector(ranking)[0][0]

    def flush(self) -> np.ndarray:
        return self.mixer.render(self._frame or 0)
