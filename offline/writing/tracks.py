"""What `align` writes: a WAV for each microphone or for each file, all on one time line."""

import os
import re
import tempfile
import threading
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...common.audio_io import tags
from ...common.audio_io.audio_out import Write, wav_writer
from ...common.audio_io.files import check_output, make_folder
from ...common.audio_io.subtypes import SAMPLE_BYTES, widest
from ...common.audio_io.writable import Need, check_room
from ...common.errors import MicscoutError
from ...common.grid import Seconds
from ...common.process_setup import allow_many_files
from ..parallel import threaded_map
from ..reading.chunk_buffer import ChunkBuffer
from ..reading.inputs import open_files
from ..reading.recording import Recording
from ..reading.retiming import chunk_samples, recorded, retimed

_NOT_ON_WINDOWS = re.compile(r'[\0-\x1f\\:*?"<>|]|[. ]$|^(?=(con|prn|aux|nul|com\d|lpt\d) *(\.|$))', re.I)
"""What gets a `_`: characters that Windows forbids, a dot or space at the end, and the start of a device's name."""
_NAME_BYTES = 255


class Written(NamedTuple):
    rate: int
    origin_s: Seconds
    """The grid time of the first sample."""
    duration_s: Seconds


def open_sources(paths: Sequence[Path], folder: Path) -> list[Recording]:
    """As `open_files`, without the tracks that an earlier run has left in an output folder among the recordings."""
    inside = Path(os.path.realpath(folder))

    def sift(found: list[Path], notes: list[str]) -> list[Path]:
        earlier = [p for p in found if inside in Path(os.path.realpath(p)).parents and tags.role_of(p) == "track"]
        if len(earlier) in (0, len(found)):
            return found
        notes.append(f"passed over the {len(earlier)} tracks that micscout wrote in {folder}")
        return [path for path in found if path not in earlier]

    return open_files(paths, sift)


def _takes_any_name(folder: Path) -> bool:
    """Whether the folder allows `:` and `?` in names. Windows does not, nor do FAT and exFAT elsewhere."""
    if os.name == "nt":
        return False
    try:
        tempfile.NamedTemporaryFile(prefix=".micscout-:?", dir=folder).close()
    except OSError:
        return False
    return True


def track_paths(folder: Path, recordings: Sequence[Recording], keep_channels: bool) -> dict[str, Path]:
    """For each microphone `NAME.wav`, by its own name or else its file's."""
    owners = {name: (r.stem or r.names[0]) if keep_channels else name for r in recordings for name in r.names}
    paths = wav_paths(folder, list(dict.fromkeys(owners.values())), recordings)
    return {name: paths[owner] for name, owner in owners.items()}


def wav_paths(
    folder: Path, names: Sequence[str], recordings: Sequence[Recording], role: tags.Role = "track"
) -> dict[str, Path]:
    """`NAME.wav` for each name, always inside the folder. Refuses what would fail or destroy audio later."""
    if folder.exists() and not folder.is_dir():
        raise MicscoutError(f"cannot write the tracks to {folder}: it is not a folder")
    existing = next(parent for parent in (folder, *folder.absolute().parents) if parent.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise MicscoutError(f"cannot write the tracks to {folder}: {existing} is not a folder that may be written to")
    forbidden = re.compile(r"\0") if _takes_any_name(existing) else _NOT_ON_WINDOWS
    sources = [Path(recording.source) for recording in recordings if recording.array is None]
    paths: dict[str, Path] = {}
    taken: set[str] = set()
    for name in names:
        parts = [forbidden.sub("_", part) if part.strip(".") else "_" for part in name.split("/")]
        stem, number = "/".join(parts), 1
        # Many disks tell neither case nor composed accents apart.
        while (key := unicodedata.normalize("NFC", stem).casefold()) in taken:
            stem = f"{'/'.join(parts)}~{(number := number + 1)}"
        taken.add(key)
        path = paths[name] = folder / f"{stem}.wav"
        if any(len(part.encode(errors="replace")) > _NAME_BYTES for part in path.parts):
            raise MicscoutError(f"cannot write {path}: its name is longer than {_NAME_BYTES} bytes")
        if path.exists():
            if any(path.samefile(source) for source in sources):
                raise MicscoutError(f"{path} is one of the recordings, and will not be overwritten")
            check_output(path, role=role)
    return paths


def _whole_file(parts: Sequence[Recording]) -> list[Recording]:
    """The parts of one file, and its channels that are no microphones, which go with the part that is on time."""
    whole, on_time = parts[0].whole, max(parts, key=lambda part: part.start_s)
    rest = sorted(set(whole.columns).difference(*(part.columns for part in parts if part is not on_time)))
    filled = replace(whole.part(rest), time_map=on_time.time_map, duration_s=on_time.duration_s)
    return [filled if part is on_time else part for part in parts]


def write_tracks(
    recordings: Sequence[Recording],
    paths: dict[str, Path],
    keep_channels: bool,
    progress: Callable[[str, float, float], None],
) -> Written:
    """At the highest rate and depth among the recordings. No track takes its place before all are complete."""
    rate = round(max(recording.rate for recording in recordings))
    shared = widest(recording.subtype for recording in recordings)
    origin_s = min(recording.start_s for recording in recordings)
    length = max(int(recorded(recording, rate, origin_s).max()) for recording in recordings)
    for path in paths.values():
        folder = make_folder(path.parent)
    # Each job has some recordings, and for each of its tracks the path and the columns of their channels.
    jobs: list[tuple[list[Recording], dict[Path, list[int]]]] = []
    for _, of_file in groupby(recordings, lambda recording: id(recording.whole)):
        if keep_channels:
            parts = _whole_file(own := list(of_file))
            jobs.append((parts, {paths[own[0].names[0]]: np.argsort([i for p in parts for i in p.columns]).tolist()}))
        else:
            jobs += [([part], {paths[name]: [i] for i, name in enumerate(part.names)}) for part in of_file]
    total = length * sum(len(columns) for _, tracks in jobs for columns in tracks.values())
    check_room(Need(folder, total * SAMPLE_BYTES[shared], "the tracks"))
    allow_many_files()
    done, counting, stopped = 0, threading.Lock(), threading.Event()
    writers: dict[Path, Write] = {}

    def copy(job: tuple[list[Recording], dict[Path, list[int]]]) -> None:
        nonlocal done
        (parts, tracks), position = job, 0
        size = chunk_samples(sum(len(part.names) for part in parts))
        others = [ChunkBuffer(retimed(part, rate, origin_s, length, chunk=size), len(part.names)) for part in parts[1:]]
        for chunk in filter(len, retimed(parts[0], rate, origin_s, length, chunk=size)):
            if stopped.is_set():
                return
            start, position = position, position + len(chunk)
            if others:
                chunk = np.hstack([chunk, *(np.concatenate(list(other.read(start, position))) for other in others)])
            for path, columns in tracks.items():
                writers[path](chunk[:, columns])
            with counting:
                progress("writing", done := done + chunk.size, total)

    with ExitStack() as stack:
        for parts, tracks in jobs:
            # Floats do not hold 32-bit integers, nor those the floats over full scale.
            subtype = "PCM_32" if parts[0].subtype == "PCM_32" else shared
            for path, columns in tracks.items():
                writers[path] = stack.enter_context(wav_writer(path, rate, subtype, channels=len(columns)))
        each = stack.enter_context(threaded_map())
        stack.callback(stopped.set)  # after an error or Ctrl-C, the threads end first, and then the files are removed
        list(each(copy, jobs))
    return Written(rate, origin_s, length / rate)
