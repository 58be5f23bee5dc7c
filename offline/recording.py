"""Audio to rank, wherever it comes from, and where it lies on the grid."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..common.audiofile import check_rate
from ..common.errors import MicscoutError
from ..common.grid import Seconds
from ..node.clock.cutter import Timeline


@dataclass
class Recording:
    """Channels that share a clock."""

    source: str
    """The file's path, or the array's name, for messages."""
    names: list[str]
    rate: float
    duration_s: Seconds
    """0 if the file does not say."""
    chunks: Callable[[int], Iterator[np.ndarray]]
    """Reads from the start, so many samples at a time, as float32 `(samples, channels)`."""
    warnings: list[str] = field(default_factory=list)
    knots_s: np.ndarray = field(default_factory=lambda: np.array([[0.0, 0.0], [1.0, 1.0]]))
    """Rows of (grid time, time in this recording), joined and continued by straight lines."""
    labels: list[str] | None = None
    """What the recorder calls each channel, where it says."""
    subtype: str = "FLOAT"
    """libsndfile's name for the narrowest of PCM_16, PCM_24, PCM_32 and FLOAT that holds the samples."""
    stamp_s: Seconds | None = None
    """The recorder's own time of the first sample, in seconds since midnight, where it says."""

    def timeline(self, grid_s: Seconds) -> Timeline:
        after = min(max(int(np.searchsorted(self.knots_s[:, 0], grid_s)), 1), len(self.knots_s) - 1)
        (grid_a, own_a), (grid_b, own_b) = self.knots_s[after - 1 : after + 1].tolist()
        scale = (own_b - own_a) / (grid_b - grid_a)
        return Timeline(own_a - scale * grid_a, scale)

    @classmethod
    def from_array(cls, audio: np.ndarray, rate: float, names: Sequence[str]) -> "Recording":
        """`(samples, channels)` of floats, or of integers, which are scaled to full scale."""
        check_rate(rate, "the audio")
        if audio.dtype.kind not in "fiu":
            raise MicscoutError(f"audio must be real numbers, not {audio.dtype}")
        full_scale = 1 if audio.dtype.kind == "f" else 2 ** (8 * min(audio.dtype.itemsize, 4) - 1)

        def chunks(samples: int) -> Iterator[np.ndarray]:
            for start in range(0, len(audio), samples):
                with np.errstate(over="ignore"):
                    chunk = audio[start : start + samples].astype(np.float32, copy=False)
                yield chunk if full_scale == 1 else chunk / full_scale - (audio.dtype.kind == "u")

        return cls(names[0], list(names), rate, len(audio) / rate, chunks)
