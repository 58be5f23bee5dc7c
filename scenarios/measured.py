"""Measured impulse responses, put back at the level and delay that their distance implies."""

from pathlib import Path

import numpy as np

from ..common.audio_io.audiofile import find_audio, load_audio
from ..common.errors import MicscoutError
from ..common.grid import SAMPLE_RATE
from ..common.text import read_table

SPEED_OF_SOUND = 343.0
MAX_RESPONSE_S = 2.0


class MeasuredRooms:
    """A folder with one multichannel file a room.

    An optional `channels.csv` (columns `file`, `channel`, `distance_m`) marks responses whose level and
    delay were lost, as happens when positions are measured one after another and normalised.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.names = [path.relative_to(folder).as_posix() for path in find_audio(folder)]
        self._distances_m = _read_distances(folder / "channels.csv", self.names)

    @property
    def held_out(self) -> list[str]:
        """Every second room in the order of their names. Training never sees these."""
        return self.names[1::2] or self.names

    @property
    def for_training(self) -> list[str]:
        return [name for name in self.names if name not in self.held_out]

    def responses(self, name: str) -> np.ndarray:
        """`(channels, taps)` at 16 kHz."""
        if name not in self.names:
            raise MicscoutError(f"{self._folder} has no responses '{name}' (it has {', '.join(self.names)})")
        responses = load_audio(self._folder / name, MAX_RESPONSE_S).T.copy()
        for channel, response in enumerate(responses):
            if not response.any():
                raise MicscoutError(f"channel {channel} of {self._folder / name} is silent")
            if (name, channel) in self._distances_m:
                responses[channel] = _restore(response, self._distances_m[name, channel])
        return responses


def _restore(response: np.ndarray, distance_m: float) -> np.ndarray:
    """Give the direct sound an amplitude of 1 / distance and its travel time."""
    onset = int(np.argmax(np.abs(response) > 0.3 * np.abs(response).max()))
    direct = response[max(onset - 8, 0) : onset + 40]
    shift = round(distance_m / SPEED_OF_SOUND * SAMPLE_RATE) - onset
    moved = np.pad(response, (max(shift, 0), max(-shift, 0)))[max(-shift, 0) :][: len(response)]
    return moved / (np.linalg.norm(direct) * distance_m)


def _read_distances(path: Path, names: list[str]) -> dict[tuple[str, int], float]:
    if not path.is_file():
        return {}
    distances = {}
    for line, row in read_table(path):
        try:
            distance_m = float(row["distance_m"].replace(",", "."))
            distances[row["file"], int(row["channel"].removesuffix(".0"))] = distance_m
            if not 0 < distance_m < 100:
                raise ValueError
        except (KeyError, ValueError):
            raise MicscoutError(
                f"{path}, line {line}: expected the columns file, channel and distance_m (0 to 100), not {row}"
            ) from None
    if not any(name in names for name, _ in distances):
        raise MicscoutError(f"{path} names none of the files beside it ({', '.join(names)})")
    return distances
