"""The network without its sockets: the same cutter, extractor, quantiser, aligner and estimator."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..access_point.network.aligner import Aligner
from ..access_point.ranking.estimators.base import Timing
from ..access_point.ranking.estimators.registry import Recipe
from ..access_point.ranking.ranker import Ranker, Ranking
from ..common.errors import MicscoutError
from ..common.grid import HOP_S, SAMPLE_RATE, Seconds
from ..node.clock.cutter import Cut, Cutter, Timeline
from ..node.features.packer import Packer
from .recording import Recording

ROUND_BLOCKS = 128


class Player:
    """Feeds a recording to one cutter a channel, reading only as far as it is asked."""

    def __init__(self, recording: Recording) -> None:
        self.recording = recording
        self.cutters = [Cutter(recording.rate) for _ in recording.names]
        self._chunks = recording.chunks(round(ROUND_BLOCKS * HOP_S * recording.rate))
        self.ended = False

    def read_to(self, grid_s: Seconds, keep_from_s: Seconds) -> Timeline:
        """Make the audio between two grid times available, and say where the grid lies in it."""
        timeline = self.recording.timeline((grid_s + keep_from_s) / 2)
        start_s, end_s = (timeline.offset_s + timeline.scale * time_s for time_s in (keep_from_s, grid_s))
        while True:
            for cutter in self.cutters:
                cutter.forget_before(start_s - HOP_S)
            if self.ended or self.cutters[0].end_s > end_s:
                return timeline
            chunk = next(self._chunks, None)
            self.ended = chunk is None
            for channel, cutter in enumerate(self.cutters):
                samples = np.zeros(0, np.float32) if chunk is None else np.ascontiguousarray(chunk[:, channel])
                cutter.push(samples, last=self.ended)

    def is_over(self, grid_s: Seconds) -> bool:
        timeline = self.recording.timeline(grid_s)
        return self.ended and timeline.offset_s + timeline.scale * grid_s >= self.cutters[0].end_s


def cuts(recordings: Sequence[Recording], stride: int) -> Iterator[list[Cut | None]]:
    """Round by round, the blocks of every microphone; None where it has no audio."""
    players = [Player(recording) for recording in recordings]
    begin = 0
    while not all(player.is_over(begin * HOP_S) for player in players):
        end = begin + ROUND_BLOCKS
        found: list[Cut | None] = []
        for player in players:
            timeline = player.read_to((end + 1) * HOP_S, begin * HOP_S)
            found += [cutter.cut(timeline, begin, stride, stride, end) for cutter in player.cutters]
        yield found
        begin = end


def rankings(recordings: Sequence[Recording], recipe: Recipe, timing: Timing) -> Iterator[Ranking]:
    """Estimates for the recordings, a few seconds at a time, in constant memory."""
    names = [name for recording in recordings for name in recording.names]
    ranker = Ranker(recipe, timing)
    if problem := ranker.count_problem(len(names)):
        raise MicscoutError(problem)
    aligner = Aligner(ranker.stream)
    packers = [Packer(ranker.stream, recipe.model) for _ in names]
    for name in names:
        aligner.join(name)
    for round_ in cuts(recordings, ranker.stream.stride):
        for name, packer, cut in zip(names, packers, round_, strict=True):
            if cut is not None:
                aligner.add(name, packer(cut), math.inf)
        if batch := aligner.release(math.inf):
            yield ranker.process(batch)


def joined(parts: Iterable[Ranking]) -> Ranking:
    """Consecutive rankings of the same microphones as one."""
    parts = list(parts)
    if not parts:
        raise MicscoutError("the audio is too short to rank: it takes at least 0.2 s")
    frames, utility, faults, active = (np.concatenate(column) for column in list(zip(*parts, strict=True))[1:])
    return Ranking(parts[0].names, frames, utility, faults, active)


def rank_array(audio: np.ndarray, recipe: Recipe, timing: Timing) -> Ranking:
    """Every estimate for `(samples, microphones)` at 16 kHz."""
    names = [str(i) for i in range(audio.shape[1])]
    return joined(rankings([Recording.from_array(audio, SAMPLE_RATE, names)], recipe, timing))
