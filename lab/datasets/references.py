"""A user's own recordings, with a close-talk microphone standing in for the dry source."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...common.errors import MicscoutError
from ...common.grid import HOP, HOP_S, SAMPLE_RATE
from ...offline.alignment.lineup import line_up
from ...offline.ranking.pipeline import ROUND_BLOCKS, Player, joined_hops
from ...offline.reading.inputs import open_files
from ...offline.reading.recording import Recording
from ...scenarios import truth
from ...scenarios.simulate import Simulation

log = logging.getLogger(__name__)

MAX_CHANNEL_HOURS = 8
_LEAST_S = 4.0


@dataclass(frozen=True)
class OwnRecordings:
    """Recordings of one event. `reference` is the name that `rank` gives the close-talk channel."""

    paths: Sequence[Path]
    reference: str
    align: bool = False

    def pieces(self, length_s: float) -> list[Simulation]:
        """The time that all microphones share, in pieces of equal length, with their truth."""
        recordings = open_files(self.paths)
        names = [name for recording in recordings for name in recording.names]
        reference = next((n for n in (self.reference, Path(self.reference).stem) if n in names), None)
        if reference is None:
            raise MicscoutError(f"the reference '{self.reference}' is none of the recordings: {', '.join(names)}")
        if len(names) < 3:
            raise MicscoutError("it takes two microphones besides the reference")
        if sum(r.duration_s * len(r.names) for r in recordings) > MAX_CHANNEL_HOURS * 3600:
            raise MicscoutError(
                f"recordings are held in memory, and limited to {MAX_CHANNEL_HOURS} hours in all channels"
            )
        if self.align and len(recordings) > 1:
            line_up(recordings)
        audio = _shared_audio(recordings)
        for warning in (warning for recording in recordings for warning in recording.warnings):
            log.warning("%s", warning)
        if len(audio) < _LEAST_S * SAMPLE_RATE:
            raise MicscoutError(f"the recordings share less than {_LEAST_S:g} s")
        column, length = names.index(reference), min(round(length_s * SAMPLE_RATE), len(audio))
        pieces = []
        for start in range(0, len(audio) - length + 1, length):
            dry, microphones = (
                audio[start : start + length, column],
                np.delete(audio[start : start + length], column, 1),
            )
            if dry.any():
                pieces.append(Simulation.of_recording(microphones, dry))
        if not pieces:
            raise MicscoutError(f"the reference '{reference}' is silent")
        if max(piece.coherence.mean(axis=0).max() for piece in pieces) < 2 / truth.AVERAGED_FRAMES:
            raise MicscoutError(
                f"no microphone is coherent with '{reference}': if the files were started apart, pass --align auto"
            )
        return pieces


def _shared_audio(recordings: Sequence[Recording]) -> np.ndarray:
    """`(samples, channels)` on the grid, where every recording has audio."""
    channels = []
    for player in map(Player, recordings):
        parts: list[list[tuple[int, np.ndarray]]] = [[] for _ in player.cutters]
        begin = 0
        while not player.is_over(begin * HOP_S):
            for channel, own in enumerate(parts):
                own.append(player.hops(channel, begin, begin + ROUND_BLOCKS))
            begin += ROUND_BLOCKS
        channels += [(first * HOP, hops.ravel()) for first, hops in map(joined_hops, parts)]
    start = max(first for first, _ in channels)
    end = max(min(first + len(signal) for first, signal in channels), start)
    return np.stack([signal[start - first : end - first] for first, signal in channels]).T
