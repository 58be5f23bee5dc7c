"""The hardware of an emulated node: its clocks and its sound card. The node's own code runs on top.

True time is seconds since the scene began. Nothing that the node can call gives it away.
"""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...common.audio_io.audiofile import AudioFile, load_audio
from ...common.clock import Clock, monotonic
from ...common.dsp.interpolation import interpolated
from ...common.errors import MicscoutError
from ...common.grid import SAMPLE_RATE, Seconds
from ...node.sources.base import Chunk
from ...node.sources.channels import Channel, ChannelPicker

_LONGEST_FILE_S = 1200


@dataclass(frozen=True)
class Crystal:
    """A sample clock that is off by `drift_ppm`, give or take a slow sine."""

    drift_ppm: float = 0.0
    wander_ppm: float = 0.0
    wander_period_s: Seconds = 3600.0

    def ppm_at(self, true_s: Seconds) -> float:
        return self.drift_ppm + self.wander_ppm * math.sin(2 * math.pi * true_s / self.wander_period_s)

    def counted(self, true_s: Seconds) -> Seconds:
        """How many seconds' worth of samples it has taken by a true time."""
        turn = 2 * math.pi / self.wander_period_s
        return true_s + 1e-6 * (self.drift_ppm * true_s + self.wander_ppm * (1 - math.cos(turn * true_s)) / turn)

    def true_time(self, counted_s: Seconds) -> Seconds:
        true_s = counted_s
        for _ in range(5):
            true_s -= self.counted(true_s) - counted_s
        return true_s


class BoardClock(Clock):
    def __init__(
        self,
        origin: float,
        ppm: float = 0.0,
        offset_s: Seconds = 0.0,
        wall_jumps_s: Sequence[Sequence[float]] = (),
    ) -> None:
        """`origin` is the machine's monotonic time at true time 0."""
        self._origin, self._rate, self._offset_s, self._jumps = origin, 1 + ppm * 1e-6, offset_s, wall_jumps_s

    def true(self) -> Seconds:
        return monotonic() - self._origin

    def reading_at(self, true_s: Seconds) -> float:
        return self._origin + true_s * self._rate + self._offset_s

    def monotonic(self) -> float:
        return self.reading_at(self.true())

    def wall(self) -> float:
        return time.time() + self._offset_s + sum(jump for at, jump in self._jumps if at <= self.true())


class EmulatedMicrophone:
    """Samples a sound at the crystal's own instants, and hands the samples out at its own pace."""

    def __init__(
        self,
        sound: np.ndarray,
        crystal: Crystal,
        clock: BoardClock,
        loop: bool = True,
        overruns_s: Sequence[Sequence[float]] = (),
    ) -> None:
        self._crystal, self._clock, self._loop, self._overruns_s = crystal, clock, loop, overruns_s
        self._length = len(sound)
        self.channels = math.prod(sound.shape[1:])
        self._sound = sound
        self._first = self._next = max(int(crystal.counted(clock.true()) * SAMPLE_RATE), 0)
        self._dropped = 0
        self.ended = False

    def true_time(self, position_s: Seconds) -> Seconds:
        """When the sample at a position of the node's count was taken."""
        return self._crystal.true_time(position_s + (self._first + self._dropped) / SAMPLE_RATE)

    def read(self) -> list[Chunk]:
        now_s = self._clock.true()
        due = int(self._crystal.counted(now_s) * SAMPLE_RATE)
        if due <= self._next:
            return []
        first, self._next = max(self._next, due - 2 * SAMPLE_RATE), due
        if any(start <= now_s < end for start, end in self._overruns_s):
            self._dropped += due - first  # the worst kind: the count goes on as if nothing were missing
            return []
        ends = (self._crystal.true_time(count / SAMPLE_RATE) * SAMPLE_RATE for count in (first, due))
        places = np.linspace(*ends, due - first, endpoint=False)  # type: ignore[call-overload]
        if not self._loop:
            self.ended = places[-1] >= self._length - 1
            places = places[places < self._length]
        samples = interpolated(self._sound, places, wrap=self._loop)
        position_s = (first - self._first - self._dropped) / SAMPLE_RATE
        return [Chunk(samples, SAMPLE_RATE, position_s, self._clock.monotonic())] if len(samples) else []

    def close(self) -> None:
        """There is nothing to release."""


def drifting_file(path: Path, channel: Channel, start_at: float | None, loop: bool, ppm: float) -> EmulatedMicrophone:
    """For `micscout node --emulate-drift`."""
    with AudioFile(path) as file:
        if file.samples > _LONGEST_FILE_S * file.rate:
            raise MicscoutError(f"--emulate-drift holds {path} in memory, and is limited to {_LONGEST_FILE_S} s")
    audio = load_audio(path, _LONGEST_FILE_S)
    sound = ChannelPicker(audio.shape[1], channel, str(path))(audio)
    elapsed_s = 0.0 if start_at is None else time.time() - start_at
    if loop and elapsed_s > 0:
        elapsed_s %= len(sound) / SAMPLE_RATE
    return EmulatedMicrophone(sound, Crystal(ppm), BoardClock(monotonic() - elapsed_s), loop)
