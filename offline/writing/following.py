"""`rank --mix`: the mixer of `listen`, fed from recordings."""

from collections.abc import Sequence

import numpy as np

from ...access_point.ranking.ranker import Ranking
from ...access_point.ranking.selection import Selector
from ...common.grid import HOP_S
from ...mixing.live_mixer import PATIENCE_HOPS, LiveMixer
from ..ranking.pipeline import ROUND_BLOCKS, Player
from ..reading.recording import Recording


class RecordingMixer:
    """Reads the recordings a second time, just behind the estimates. The output starts at grid time 0."""

    def __init__(self, recordings: Sequence[Recording]) -> None:
        self._channels: dict[str, tuple[Player, int]] = {}
        for recording in recordings:
            player = Player(recording)
            self._channels |= {name: (player, channel) for channel, name in enumerate(recording.names)}
        self._selector, self.mixer = Selector(1), LiveMixer()
        self.mixer.next_hop = 0
        self._chosen_at: dict[str, int] = {}
        self._frame = 0

    def take(self, ranking: Ranking) -> np.ndarray:
        """The output that these estimates complete. It does not depend on how many rounds they come in at once."""
        starts = np.flatnonzero(np.diff(ranking.frames // ROUND_BLOCKS)) + 1
        rounds = zip(*(np.split(values, starts) for values in ranking[1:]), strict=True)
        return np.concatenate([self._take_round(Ranking(ranking.names, *values)) for values in rounds])

    def _take_round(self, ranking: Ranking) -> np.ndarray:
        for frame, (name,), active in zip(
            ranking.frames.tolist(), self._selector(ranking), ranking.active, strict=True
        ):
            self.mixer.choose(frame, name, bool(active))
            self._chosen_at[name] = self._frame = frame
        self.mixer.stand_ins = [ranking.names[i] for i in np.argsort(-ranking.utility[-1], kind="stable")]
        return self._render(self._frame - PATIENCE_HOPS)

    def flush(self) -> np.ndarray:
        return self._render(self._frame + 2)

    def _render(self, end_hop: int) -> np.ndarray:
        """A round at a time, since a stretch that nobody recorded brings no estimates, and may be long."""
        pieces = [np.zeros(0, np.float32)]
        while (begin := self.mixer.next_hop or 0) < end_hop:
            end = min(begin + ROUND_BLOCKS, end_hop)
            self._supply(begin, min(end + PATIENCE_HOPS, self._frame) + 2)
            pieces.append(self.mixer.render(end))
        return np.concatenate(pieces)

    def _supply(self, begin: int, end: int) -> None:
        """The chosen microphones, and where one of them has no audio, the best that have."""
        # The mixer may go on playing a microphone until the next choice is made, at most a round later.
        self._chosen_at = {name: at for name, at in self._chosen_at.items() if at >= begin - ROUND_BLOCKS}
        missing: set[int] = set()
        for name in self._chosen_at:
            missing |= set(range(begin, end)) - self._add(name, begin, end)
        for name in self.mixer.stand_ins:
            if missing and name not in self._chosen_at:
                missing -= self._add(name, begin, end)

    def _add(self, name: str, begin: int, end: int) -> set[int]:
        """Give the mixer what a microphone has of these hops, and say which those are."""
        player, channel = self._channels[name]
        first, hops = player.hops(channel, begin, end)
        added: set[int] = set()
        for span in player.recording.spans(begin * HOP_S, end * HOP_S):  # what lies between two spans was lost
            edges = np.ceil(np.array([span.start_s, span.end_s]) / HOP_S - 0.5).clip(first, first + len(hops))
            start, stop = edges.astype(int).tolist()
            self.mixer.add_audio(name, start, hops[start - first : stop - first])
            added.update(range(start, stop))
        return added
