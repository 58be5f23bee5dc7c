"""The network without its sockets: the same cutter, extractor, quantiser, aligner and estimator."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from itertools import count, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from ...access_point.network.aligner import Aligner
from ...access_point.ranking.estimators.base import Timing
from ...access_point.ranking.estimators.registry import Recipe
from ...access_point.ranking.ranker import Ranker, Ranking
from ...common.errors import MicscoutError
from ...common.grid import HOP, HOP_S, SAMPLE_RATE, Seconds
from ...common.maps import Map
from ...common.nn.models import Model
from ...common.protocol.streams import Stream
from ...common.protocol.wire import Frames
from ...node.clock.cutter import Cut, Cutter, Timeline
from ...node.features.packer import Draft, Packer
from ..reading.chunk_buffer import ChunkBuffer
from ..reading.recording import Recording

Round: TypeAlias = dict[str, list[Frames]]
"""What each microphone's node would have sent in some seconds."""

ROUND_BLOCKS = 128
"""The work goes in rounds, each of a multiple of this many blocks."""
_LONGEST_ROUND_BLOCKS = 1024
_CUT_BLOCKS = 128
"""Blocks that are cut at once. With their spectra they fit a cache of 1 MB. Every stride divides it."""
_ROUND_SAMPLES = 1 << 22
"""The most samples in a round, of all microphones together."""
_CHUNK_SAMPLES = 1 << 19
"""The most samples that are read at once, of one recording's channels together."""
_STRADDLE_S = 0.2
"""A frame belongs to the span that holds its middle, so it reaches up to this far across a step."""


class Player:
    """Feeds a recording to one cutter a channel. It reads only as far as it is asked, and can never go back."""

    def __init__(self, recording: Recording, round_blocks: int = ROUND_BLOCKS) -> None:
        self.recording = recording
        self.cutters = [Cutter(recording.rate) for _ in recording.names]
        shortest, longest = (round(blocks * HOP_S * recording.rate) for blocks in (ROUND_BLOCKS, round_blocks))
        chunks = recording.chunks(min(max(_CHUNK_SAMPLES // len(recording.names), shortest), longest))
        self._buffer = ChunkBuffer(chunks, len(recording.names), readers=len(recording.names))
        self._ended = [False] * len(recording.names)

    def _feed(self, channel: int) -> None:
        """Gives a channel's cutter its next chunk, or tells it that there is none."""
        position = self._buffer.positions[channel]
        if (chunk := self._buffer.piece(position, reader=channel)) is None:
            self._ended[channel], self.recording.duration_s = True, position / self.recording.rate
        samples = np.ascontiguousarray([] if chunk is None else chunk[:, channel], np.float32)
        self.cutters[channel].push(samples, chunk is None)

    def _read(self, channels: Sequence[int], begin: int, end: int) -> None:
        """Make blocks `begin` to `end` available."""
        start_s, end_s = self.recording.own_s(begin * HOP_S), self.recording.own_s((end + 1) * HOP_S)
        while True:
            for channel in channels:
                self.cutters[channel].forget_before(start_s - _STRADDLE_S)
            if self._ended[channels[0]] or self.cutters[channels[0]].end_s > end_s + _STRADDLE_S:
                return
            for channel in channels:
                self._feed(channel)

    def _stretches(self, begin: int, end: int, stride: int, length_s: Seconds) -> list[tuple[Timeline, int, int]]:
        """Divides blocks `begin` to `end` among the spans, in frames of `stride` and `length_s`."""
        stretches = []
        for span in self.recording.spans(begin * HOP_S, (end + 1) * HOP_S):
            edges = (np.array([span.start_s, span.end_s]) - length_s / 2) / (stride * HOP_S)
            first, last = (np.ceil(edges) * stride).clip(begin, end).astype(int).tolist()
            if last > first:
                stretches.append((span.timeline, first, last))
        return stretches

    def cuts(self, channel: int, begin: int, end: int, stride: int) -> Iterator[Iterator[Cut]]:
        """The frames that a channel has of blocks `begin` to `end`: from one step to the next, a row of short cuts.

        Each is made only when it is asked for, so that it is still in the processor's cache when it is used.
        Each channel may be cut in a thread of its own. All must be, since their samples wait until they are.
        """
        self._read([channel], begin, end)
        cutter = self.cutters[channel]
        for timeline, first, last in self._stretches(begin, end, stride, (stride + 1) * HOP_S):
            edges = pairwise([*range(first, last, _CUT_BLOCKS), last])
            yield filter(None, (cutter.cut(timeline, start, stride, stride, stop) for start, stop in edges))

    def hops(self, channel: int, begin: int, end: int) -> tuple[int, np.ndarray]:
        """A channel's audio at 16 kHz for the grid's hops `begin` to `end`: the first hop, and `(hops, HOP)`.

        It reaches from the first to the last of those hops that were recorded, and may be empty. Hops between them
        that were lost are zeros. The other channels move on with it.
        """
        self._read(range(len(self.cutters)), begin, end)
        cutter, stretches = self.cutters[channel], self._stretches(begin, end, 1, HOP_S)
        return joined_hops([(begin, np.zeros((0, HOP), np.float32)), *(cutter.hops(*s) for s in stretches)])

    def is_over(self, grid_s: Seconds) -> bool:
        return all(self._ended) and self.recording.own_s(grid_s) >= self.cutters[0].end_s


def joined_hops(parts: Sequence[tuple[int, np.ndarray]]) -> tuple[int, np.ndarray]:
    """Several of (first hop, `(hops, HOP)`), in order, as one with zeros between them."""
    parts = [(first, hops) for first, hops in parts if len(hops)] or parts[:1]
    start = parts[0][0]
    audio = np.zeros((parts[-1][0] + len(parts[-1][1]) - start, HOP), np.float32)
    for first, hops in parts:
        audio[first - start :][: len(hops)] = hops
    return start, audio


class Packing(NamedTuple):
    """What the nodes are to compute, and for how many blocks at a time."""

    stream: Stream
    model: Model | None
    round_blocks: int


def _round_blocks(recordings: Sequence[Recording]) -> int:
    """The longest round that memory allows. A long one takes fewer NumPy calls, and so holds the GIL less."""
    samples = sum(len(recording.names) * max(recording.rate, SAMPLE_RATE) for recording in recordings)
    blocks = min(_ROUND_SAMPLES / (samples * HOP_S), _LONGEST_ROUND_BLOCKS)
    return max(int(blocks / ROUND_BLOCKS), 1) * ROUND_BLOCKS


def packed_rounds(recordings: Sequence[Recording], packing: Packing, each: Map = map) -> Generator[Round, None, None]:
    """The nodes' work. With a thread pool's `each`, the next round is read and drafted while this one is used."""
    stream, model, blocks = packing
    players = [Player(recording, blocks) for recording in recordings]
    channels = {name: (player, i) for player in players for i, name in enumerate(player.recording.names)}
    packers = {name: Packer(stream, model) for name in channels}

    def draft(begin: int, name: str) -> list[Draft]:
        (player, channel), packer = channels[name], packers[name]
        with np.errstate():  # which also restores the size
            np.setbufsize(HOP)  # NumPy copies rows that are shorter than its buffer, and these are long enough
            rows = player.cuts(channel, begin, begin + blocks, stream.stride)
            return [packer.draft(parts) for cuts in rows if (parts := list(map(packer.measure, cuts)))]

    drafts: dict[Packer, list[Draft]] = {}
    for begin in count(0, blocks):
        over = all(player.is_over(begin * HOP_S) for player in players)
        coming = () if over else each(partial(draft, begin), packers)
        if drafts:
            yield dict(zip(packers, Packer.together(drafts).values(), strict=True))
        if over:
            return
        drafts = dict(zip(packers.values(), coming, strict=True))


def rankings(
    recordings: Sequence[Recording],
    recipe: Recipe,
    timing: Timing,
    pack: Callable[[Sequence[Recording], Packing], Generator[Round, None, None]] = packed_rounds,
) -> Generator[Ranking, None, None]:
    """Estimates for the recordings, a round at a time, in constant memory."""
    names = [name for recording in recordings for name in recording.names]
    ranker = Ranker(recipe, timing)
    if problem := ranker.count_problem(len(names)):
        raise MicscoutError(problem)
    aligner = Aligner(ranker.stream)
    for name in names:
        aligner.join(name)
    with closing(pack(recordings, Packing(ranker.stream, recipe.model, _round_blocks(recordings)))) as rounds:
        for packed in rounds:
            for name, sent in packed.items():
                for frames in sent:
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
