"""What every source of audio gives a node."""

from typing import NamedTuple, Protocol

import numpy as np

from ...common.grid import Seconds

BACKLOG_S = 2.0
"""A source holds this much audio for a node that is held up. Beyond it there is a gap."""


class Chunk(NamedTuple):
    samples: np.ndarray
    """Float32: mono, or `(samples, channels)` where all channels were asked for."""
    rate: int
    position_s: Seconds
    """Where the first sample lies, by the source's own count. A jump marks a gap."""
    read_at: Seconds
    """When the last sample could be read, by the node's monotonic clock."""


class Source(Protocol):
    ended: bool

    def read(self) -> list[Chunk]:
        """What has been captured since the last call. It never waits."""

    def close(self) -> None: ...


class WholeSource(Source, Protocol):
    """One that was asked for all its channels."""

    @property
    def channels(self) -> int | None:
        """How many it has. A pipe cannot tell before its header has come."""
