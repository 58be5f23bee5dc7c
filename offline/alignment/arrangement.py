"""Gives every channel its place and its role, from the sound and from what the user says."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from ...common.errors import MicscoutError
from ...common.grid import Seconds
from ..reading.hints import Hints
from ..reading.recording import Recording
from ..reading.time_map import TimeMap
from .channel_lags import late_channels
from .lineup import Piece, Placement, line_up, start_grid


class Arrangement(NamedTuple):
    recordings: list[Recording]
    """In the order of the channels. A file is divided where its channels have places of their own."""
    placements: list[Placement]
    start_s: Seconds
    """Where the grid starts, in the first file's time."""


def _lags_s(file: Recording, given: dict[str, Seconds], by_sound: bool) -> list[Seconds]:
    """Of each channel behind its file. Those with a given offset have 0 here."""
    late = late_channels(file) if by_sound and not given.keys() >= set(file.names) else {}
    late = {channel: lag_s for channel, lag_s in late.items() if file.names[channel] not in given}
    file.warnings += [
        f"{file.names[channel]} is {lag_s * 1000:.0f} ms later than the rest of its file, as a wireless microphone "
        f"is; that is taken out, unless you give --offset {file.names[channel]}=0"
        for channel, lag_s in sorted(late.items())
    ]
    return [late.get(channel, 0.0) for channel in range(len(file.names))]


def _later(placement: Placement, lag_s: Seconds) -> Placement:
    pieces = (replace(piece, offset_s=round(piece.offset_s + lag_s, 5) + 0.0) for piece in placement.pieces)
    return placement._replace(pieces=tuple(pieces))


def arranged(
    files: Sequence[Recording], hints: Hints, by_sound: bool, progress: Callable[[str, float, float], None]
) -> Arrangement:
    """Also sets each file's own `time_map`. Unless `by_sound`, all start together but for the offsets in the hints."""
    given, guides = hints.offsets_of(files), hints.guides_of(files)
    lags_s = [_lags_s(file, given, by_sound) for file in files]
    offsets_s = {i: min(map(given.__getitem__, f.names)) for i, f in enumerate(files) if given.keys() >= set(f.names)}
    if offsets_s.get(0):
        raise MicscoutError(
            f"offsets count from the first file, {files[0].source}, so its own is 0: give --offset for the others, or "
            "name another file first"
        )
    # A file is placed by its channels that are on time.
    on_time = []
    for file, own in zip(files, lags_s, strict=True):
        file.guides |= guides.intersection(file.names)
        channels = [i for i, name in enumerate(file.names) if not own[i] and name not in given]
        on_time.append(file.part(channels) if 0 < len(channels) < len(own) else file)
    placements, start_s = [Placement((Piece(0.0, offsets_s.get(i, 0.0)),)) for i in range(len(files))], 0.0
    if by_sound and len(files) > 1:
        placements, start_s = line_up(on_time, progress, offsets_s)
    else:
        for i, offset_s in offsets_s.items():
            on_time[i].time_map = TimeMap(TimeMap().knots - [offset_s, 0])

    arrangement = Arrangement([], [], start_s)
    for file, placed, placement, own in zip(files, on_time, placements, lags_s, strict=True):
        file.time_map, file.duration_s = placed.time_map, placed.duration_s
        file.guides, file.room = placed.guides, placed.room
        own = [given[n] - placement.offset_s if n in given else lag_s for n, lag_s in zip(file.names, own, strict=True)]
        places = [(round(lag_s, 5), name in given) for name, lag_s in zip(file.names, own, strict=True)]
        for (lag_s, is_given), run in groupby(range(len(own)), places.__getitem__):
            channels = list(run)
            part = file.part(channels) if lag_s or len(channels) < len(own) else file
            part.time_map = file.time_map.later(lag_s) if lag_s else file.time_map
            arrangement.recordings.append(part)
            arrangement.placements.append(
                _later(placement._replace(related=True, findings=()) if is_given else placement, lag_s)
            )
    everything = list({id(recording): recording for recording in (*files, *arrangement.recordings)}.values())
    return arrangement._replace(start_s=start_s + start_grid(everything))
