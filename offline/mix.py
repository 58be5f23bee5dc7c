"""`rank --mix`: the stream that `listen` would give, from recordings."""

from collections.abc import Sequence

import numpy as np

from ..access_point.ranking.ranker import Ranking
from ..access_point.ranking.selection import Selector
from ..common.grid import HOP_S
from ..common.wire import LOOK_BACK_HOPS
from ..mixing.mixer import DELAY_HOPS, Mixer
from .pipeline import ROUND_BLOCKS, Player
from .recording import Recording


class RecordingMixer:
    """Reads the recordings a second time, just behind the estimates. The output starts at grid time 0."""

    def __init__(self, recordings: Sequence[Recording]) -> None:
        self._players = [Player(recording) for recording in recordings]
        self._selector, self.mixer = Selector(1), Mixer()
        self.mixer.next_hop = 0
        self._names: list[str] = []
        self._frame = 0

    def take(self, ranking: Ranking) -> np.ndarray:
        """The output that these estimates complete."""
        self._names = self._names[-1:]
        for frame, (name,), active in zip(
            ranking.frames.tolist(), self._selector(ranking), ranking.active, strict=True
        ):
            self.mixer.choose(frame, name, bool(active))
            self._names.append(name)
        begin, self._frame = self._frame, int(ranking.frames[-1])
        self._supply(begin - LOOK_BACK_HOPS, self._frame + 2)
        return self.mixer.render(self._frame - DELAY_HOPS)

    def flush(self) -> np.ndarray:
        return self.mixer.render(self._frame + 2)

    def _supply(self, begin: int, end: int) -> None:
        begin = max(begin, end - 2 * ROUND_BLOCKS, 0)
        for player in self._players:
            wanted = [(n, c) for n, c in zip(player.recording.names, player.cutters, strict=True) if n in self._names]
            if wanted:
                timeline = player.read_to((end + 1) * HOP_S, begin * HOP_S)
                for name, cutter in wanted:
                    self.mixer.add_audio(name, *cutter.hops(timeline, begin, end))
