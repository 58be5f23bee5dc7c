"""`mix --video`: the mix in the time of one recording, and that recording's picture with it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ...common.audio_io.mix_formats import VIDEO_FORMATS
from ...common.errors import MicscoutError
from ...common.maps import Map
from ..reading.chunk_buffer import ChunkBuffer
from ..reading.hints import microphones_named
from ..reading.recording import Recording
from ..reading.retiming import retimed
from ..reading.time_map import TimeMap
from .mixdown import Mixdown

_CREEP_S = 0.005
"""Stamps that stay this near the count of samples say the same."""
_PADDING_S = 0.2
"""Sound that outlasts the picture by less than this is a codec's last block."""
_STAMPS_A_KNOT = 15
"""Stamps jitter, so each knot is the median of so many, a second apart."""


class Cut(NamedTuple):
    """What is written of a mixdown."""

    length: int
    blocks: Callable[[Map], Iterator[np.ndarray]]
    time_s: TimeMap
    """From the mixdown's time to its own."""

    @classmethod
    def whole(cls, mixdown: Mixdown) -> Self:
        return cls(mixdown.length, mixdown.blocks, TimeMap())


def _stamped(stamps_s: np.ndarray) -> TimeMap:
    """From a video's time by its sound's samples to its picture's time. They part where the sound has its own clock."""
    if len(stamps_s) < _STAMPS_A_KNOT / 2:
        return TimeMap()
    count = max(len(stamps_s) // _STAMPS_A_KNOT, 2)
    lags_s = np.stack([stamps_s[:, 0], stamps_s[:, 1] - stamps_s[:, 0]], axis=1)
    own_s, lag_s = np.array([np.median(part, axis=0) for part in np.array_split(lags_s, count)]).T
    # Stamps that jump, as in joined files, are no clock.
    if np.abs(lag_s).max() < _CREEP_S or np.abs(np.diff(lag_s) / np.diff(own_s)).max() > 0.01:
        return TimeMap()
    return TimeMap(np.stack([own_s, own_s + lag_s], axis=1))


class Film:
    """The recording that `--video` names."""

    def __init__(self, name: Path, recordings: Sequence[Recording], out: Path) -> None:
        from ...common.audio_io import video  # it needs FFmpeg

        first = microphones_named(str(name), recordings, "--video")[0]
        self.recording = next(recording for recording in recordings if first in recording.names)
        self._path, self._out = Path(self.recording.source), out
        self._has_picture = self.recording.array is None and video.has_picture(self._path)
        self.is_copied = out.suffix.lower() in VIDEO_FORMATS
        self.copied_bytes = self._path.stat().st_size if self.is_copied and self._has_picture else 0
        if self.is_copied and not self._has_picture:
            raise MicscoutError(f"{self._path} has no picture to put into {out}")
        if self.is_copied:
            video.check_copy(self._path, out)

    def cut(self, mixdown: Mixdown) -> Cut:
        """It skips what the recording missed, and runs by its clock."""
        from ...common.audio_io import video

        rate, duration_s, stamped = mixdown.rate, self.recording.duration_s, TimeMap()
        if self._has_picture:
            picture_s, stamps_s = video.read_timing(self._path)
            stamped = _stamped(stamps_s)
            sound_s = float(stamped(np.array(duration_s)))
            duration_s = picture_s if picture_s > max(sound_s - _PADDING_S, 0) else sound_s
        own = self.recording.time_map.inverse
        own_ends_s = stamped.inverse(np.array([0, duration_s]))
        inner = own.with_knots_at(stamped.knots[:, 0]).knots
        inner = inner[(inner[:, 0] > own_ends_s[0] + 1e-3) & (inner[:, 0] < own_ends_s[1] - 1e-3)]
        own_s, grid_s = np.insert(np.stack([own_ends_s, own(own_ends_s)], axis=1), 1, inner, axis=0).T
        start, end = np.rint((grid_s[[0, -1]] - mixdown.origin_s) * rate).astype(int).tolist()
        time_s = TimeMap(np.stack([grid_s - mixdown.origin_s, stamped(own_s)], axis=1))

        def blocks(each: Map) -> Iterator[np.ndarray]:
            def chunks(_: int) -> Iterator[np.ndarray]:
                mixed = mixdown.blocks(each, max(start, 0), min(end, mixdown.length))
                return ChunkBuffer((block[:, None] for block in mixed), 1).read(min(start, 0), end - max(start, 0))

            as_recorded = Recording("", [""], rate, (end - start) / rate, chunks)
            as_recorded.time_map = TimeMap(time_s.inverse.knots - [0, start / rate])
            samples = ChunkBuffer(retimed(as_recorded, rate, 0.0, 0, "combining"), 1)
            return (piece[:, 0] for piece in samples.read(0, length))

        return Cut(length := round(duration_s * rate), blocks, time_s)

    def write(self, sound: Iterable[np.ndarray], rate: int) -> None:
        from ...common.audio_io import video

        video.write_video(self._path, self._out, sound, rate)
