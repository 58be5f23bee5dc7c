"""From a microphone's samples, at any rate, to blocks that lie on the grid."""

import math
from typing import NamedTuple

import numpy as np
import soxr

from ...common.grid import BLOCK, HOP, SAMPLE_RATE, Seconds
from ...common.protocol.streams import Fault
from ..features.health import HealthMonitor

HISTORY_S = 2.0
_AVERAGE = np.full(BLOCK, 1 / BLOCK, np.float32)


class Timeline(NamedTuple):
    """Where the grid lies in a source: grid time t is `offset_s + scale * t` seconds of its samples."""

    offset_s: Seconds = 0.0
    scale: float = 1.0


class Cut(NamedTuple):
    first_block: int
    blocks: np.ndarray
    """`(frames * stride, BLOCK)`, without DC."""
    faults: list[Fault]
    """One a frame."""


class Cutter:
    """Keeps the newest audio at 16 kHz, and cuts each block at the sample nearest its place on the grid."""

    def __init__(self, rate: float, origin_s: Seconds = 0.0) -> None:
        """`origin_s` is where the first sample lies in the source. After a gap, make a new cutter."""
        self._rate = rate
        self._origin_s = origin_s
        self._health = HealthMonitor(self._rate)
        self._resampler = None
        if self._rate != SAMPLE_RATE:
            self._resampler = soxr.ResampleStream(self._rate, SAMPLE_RATE, 1, dtype="float32")
        self._audio = np.zeros(0, np.float32)
        self._forgotten = 0
        self._next_window = 0
        self._dc: np.float32 | None = None

    def push(self, samples: np.ndarray, last: bool = False) -> None:
        samples = self._health.push(samples)
        if self._resampler is not None:
            # The resampler starts from zero, so a DC offset would enter it as a click.
            if self._dc is None and len(samples):
                self._dc = samples.mean()
            samples = self._resampler.resample_chunk(samples - (self._dc or 0), last=last)
        self._audio = np.concatenate([self._audio, samples])

    def forget_before(self, position_s: Seconds) -> None:
        old = min(int((position_s - self._origin_s) * SAMPLE_RATE) - self._forgotten, len(self._audio))
        if old > 0:
            self._audio, self._forgotten = self._audio[old:], self._forgotten + old
            self._take_fault(self._forgotten)

    @property
    def end_s(self) -> Seconds:
        """How far the audio at hand reaches into the source."""
        return self._origin_s + (self._forgotten + len(self._audio)) / SAMPLE_RATE

    def _placement(self, timeline: Timeline) -> tuple[float, float]:
        """Block k starts at `int(first + k * hop)` in the audio at hand."""
        first = (timeline.offset_s - self._origin_s) * SAMPLE_RATE - self._forgotten + 0.5
        return first, timeline.scale * HOP

    def cut(
        self, timeline: Timeline, from_block: int, stride: int, batch: int, end_block: float = math.inf
    ) -> Cut | None:
        """The frames of `stride` blocks that are at hand, up to a multiple of `batch` blocks."""
        first, hop = self._placement(timeline)
        begin = -(-max(math.ceil(-first / hop), from_block) // stride) * stride
        end = int(min(math.ceil((len(self._audio) - BLOCK + 1 - first) / hop), end_block)) // batch * batch
        if end <= begin:
            return None
        starts = (first + hop * np.arange(begin, end)).astype(np.intp)
        every_block = np.ndarray((len(self._audio) - BLOCK + 1, BLOCK), np.float32, self._audio, 0, (4, 4))
        blocks = every_block[starts]
        blocks -= np.dot(blocks, _AVERAGE)[:, None]
        faults = [Fault.OK] * ((end - begin) // stride)
        if self._health.faults:
            for frame, start in enumerate(starts[stride - 1 :: stride].tolist()):
                faults[frame], silent = self._take_fault(self._forgotten + start + BLOCK)
                if silent:  # a resampler turns constant samples into faint ripples
                    blocks[frame * stride : (frame + 1) * stride] = 0
        return Cut(begin, blocks, faults)

    def _take_fault(self, sample: int) -> tuple[Fault, bool]:
        """The worst fault of the windows that end by a sample, and whether all of them were silent."""
        end = int((sample + 0.5) * self._rate / SAMPLE_RATE) // self._health.window
        faults, taken = self._health.faults, []
        if len(faults) > 16 and end - self._next_window < len(faults):
            taken = [faults.pop(window) for window in range(self._next_window, end) if window in faults]
        elif faults:
            taken = [faults.pop(window) for window in [window for window in faults if window < end]]
        silent = 0 < end - self._next_window == taken.count(Fault.SILENT)
        self._next_window = max(end, self._next_window)
        return max(taken, default=Fault.OK), silent

    def places(self, timeline: Timeline, hops: range) -> np.ndarray:
        """The samples of the source, at 16 kHz, at which `hops` cuts these."""
        first, hop = self._placement(timeline)
        return (first + hop * np.array(hops)).astype("<i8") + (self._forgotten + round(self._origin_s * SAMPLE_RATE))

    def hops(self, timeline: Timeline, first_hop: int, end_hop: int) -> tuple[int, np.ndarray]:
        """The audio of as many of these hops as are at hand: the first of them, and `(hops, HOP)`."""
        first, hop = self._placement(timeline)
        begin = max(math.ceil(-first / hop), first_hop)
        end = min(math.ceil((len(self._audio) - HOP + 1 - first) / hop), end_hop)
        starts = (first + hop * np.arange(begin, max(begin, end))).astype(np.intp)
        return begin, self._audio[starts[:, None] + np.arange(HOP)]


def cut_whole(signal: np.ndarray, stride: int, batch: int | None = None) -> Cut:
    """All the frames of a signal at 16 kHz, as a node would cut them. It must hold at least one batch."""
    cutter = Cutter(SAMPLE_RATE)
    cutter.push(np.ascontiguousarray(signal))
    cut = cutter.cut(Timeline(), 0, stride, batch or stride)
    assert cut is not None
    return cut
