"""The network without its sockets: the same cutter, extractor, quantiser, aligner and estimator."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import count
from operator import call

import numpy as np

from ..access_point.network.aligner import Aligner
from ..access_point.ranking.estimators.base import Timing
from ..access_point.ranking.estimators.registry import Recipe
from ..access_point.ranking.ranker import Ranker, Ranking
from ..common.errors import MicscoutError
from ..common.grid import HOP, HOP_S, SAMPLE_RATE, Seconds
from ..common.wire import Frames
from ..mixing.combining import Map
from ..node.clock.cutter import Cut, Cutter, Timeline
from ..node.features.packer import Packer
from .recording import Recording

ROUND_BLOCKS = 128
_ALONGSIDE = 16
"""So many microphones are packed while the next round is read, so that a single file has work for two threads too."""
_STRADDLE_S = 0.2
"""A frame belongs to the span that holds its middle, so it reaches up to this far across a step."""


class Player:
    """Feeds a recording to one cutter a channel, reading only as far as it is asked."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.cutters = [Cutter(recording.rate) for _ in recording.names]
        self._chunks = recording.chunks(round(ROUND_BLOCKS * HOP_S * recording.rate))
        self._samples, self.ended = 0, False

    def _read_to(self, grid_s: Seconds, keep_from_s: Seconds) -> None:
        """Make the audio between two grid times available."""
        start_s, end_s = self.recording.own_s(keep_from_s), self.recording.own_s(grid_s)
        while True:
            for cutter in self.cutters:
                cutter.forget_before(start_s - _STRADDLE_S)
            if self.ended or self.cutters[0].end_s > end_s + _STRADDLE_S:
                return
            chunk = next(self._chunks, None)
            if chunk is None:
                self.recording.duration_s, self.ended = self._samples / self.recording.rate, True
            else:
                self._samples += len(chunk)
            for channel, cutter in enumerate(self.cutters):
                samples = np.zeros(0, np.float32) if chunk is None else np.ascontiguousarray(chunk[:, channel])
                cutter.push(samples, last=self.ended)

    def _stretches(self, begin: int, end: int, stride: int, length_s: Seconds) -> list[tuple[Timeline, int, int]]:
        """Reads blocks `begin` to `end`, and divides them among the spans in frames of `stride` and `length_s`."""
        self._read_to((end + 1) * HOP_S, begin * HOP_S)
        stretches = []
        for span in self.recording.spans(begin * HOP_S, (end + 1) * HOP_S):
            edges = (np.array([span.start_s, span.end_s]) - length_s / 2) / (stride * HOP_S)
            first, last = (np.ceil(edges) * stride).clip(begin, end).astype(int).tolist()
            if last > first:
                stretches.append((span.timeline, first, last))
        return stretches

    def cuts(self, begin: int, end: int, stride: int) -> list[list[Cut]]:
        """For each channel, the frames that it has of blocks `begin` to `end`: one cut between two steps."""
        stretches = self._stretches(begin, end, stride, (stride + 1) * HOP_S)
        return [
            [cut for timeline, first, last in stretches if (cut := cutter.cut(timeline, first, stride, stride, last))]
            for cutter in self.cutters
        ]

    def hops(self, channel: int, begin: int, end: int) -> tuple[int, np.ndarray]:
        """A channel's audio at 16 kHz for the grid's hops `begin` to `end`: the first hop, and `(hops, HOP)`.

        It reaches from the first to the last of those hops that were recorded, and may be empty. Hops between them
        that were lost are zeros. It reads what it needs, and forgets what is older: `begin` must never go back.
        """
        cutter, stretches = self.cutters[channel], self._stretches(begin, end, 1, HOP_S)
        return joined_hops([(begin, np.zeros((0, HOP), np.float32)), *(cutter.hops(*s) for s in stretches)])

    def is_over(self, grid_s: Seconds) -> bool:
        return self.ended and self.recording.own_s(grid_s) >= self.cutters[0].end_s


def joined_hops(parts: Sequence[tuple[int, np.ndarray]]) -> tuple[int, np.ndarray]:
    """Several of (first hop, `(hops, HOP)`), in order, as one with zeros between them."""
    parts = [(first, hops) for first, hops in parts if len(hops)] or parts[:1]
    start = parts[0][0]
    audio = np.zeros((parts[-1][0] + len(parts[-1][1]) - start, HOP), np.float32)
    for first, hops in parts:
        audio[first - start :][: len(hops)] = hops
    return start, audio


def rankings(recordings: Sequence[Recording], recipe: Recipe, timing: Timing, each: Map = map) -> Iterator[Ranking]:
    """Estimates for the recordings, a few seconds at a time, in constant memory. `each` may do them side by side."""
    names = [name for recording in recordings for name in recording.names]
    ranker = Ranker(recipe, timing)
    if problem := ranker.count_problem(len(names)):
        raise MicscoutError(problem)
    aligner, players = Aligner(ranker.stream), [Player(recording) for recording in recordings]
    packers = {name: Packer(ranker.stream, recipe.model) for name in names}
    for name in names:
        aligner.join(name)

    def read(player: Player, begin: int) -> None:
        cuts = player.cuts(begin, begin + ROUND_BLOCKS, ranker.stream.stride)
        waiting.update(zip(player.recording.names, cuts, strict=True))

    def pack(name: str, cuts: list[Cut]) -> None:
        packed[name] = list(map(packers[name], cuts))
        cuts.clear()

    waiting: dict[str, list[Cut]] = {}
    packed: dict[str, list[Frames]] = {}
    for begin in count(0, ROUND_BLOCKS):
        over = all(player.is_over(begin * HOP_S) for player in players)
        if over and not waiting:
            return
        packing = [partial(pack, name, waiting.pop(name)) for name in list(waiting)]
        reading = [] if over else [partial(read, player, begin) for player in players]
        list(each(call, [*packing[:-_ALONGSIDE], *reading, *packing[-_ALONGSIDE:]]))
        for name in names:
            for frames in packed.pop(name, ()):
                aligner.add(name, frames, math.inf)
        if batch := aligner.release(math.inf):
            yield ranker.process(batch)


def joined(parts: Iterable[Ranking]) -> Ranking:
    """Consecutive rankings of the same microphones as one."""
    parts = list(parts)
    if not parts:
        raise MicscoutError("the audio is too short to rank: it takes at least 0.2 s")
    return Ranking(parts[0].names, *map(np.concatenate, list(zip(*parts, strict=True))[1:]))


def rank_array(audio: np.ndarray, recipe: Recipe, timing: Timing) -> Ranking:
    """Every estimate for `(samples, microphones)` at 16 kHz."""
    names = [str(i) for i in range(audio.shape[1])]
    return joined(rankings([Recording.from_array(audio, SAMPLE_RATE, names)], recipe, timing))
