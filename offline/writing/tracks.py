"""What `align` writes: a WAV for each microphone, all on one time line."""

import os
import re
import tempfile
import threading
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from ...common.audio_io import tags
from ...common.audio_io.audio_out import Write, wav_writer
from ...common.audio_io.files import check_output, make_folder
from ...common.audio_io.subtypes import SAMPLE_BYTES, widest
from ...common.audio_io.writable import Need, check_room
from ...common.errors import MicscoutError
from ...common.grid import Seconds
from ...common.process_setup import allow_many_files
from ..parallel import threaded_map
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


def track_paths(folder: Path, recordings: Sequence[Recording]) -> dict[str, Path]:
    """`NAME.wav` for each microphone, always inside the folder. Refuses what would fail or destroy audio later."""
    if folder.exists() and not folder.is_dir():
        raise MicscoutError(f"cannot write the tracks to {folder}: it is not a folder")
    existing = next(parent for parent in (folder, *folder.absolute().parents) if parent.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise MicscoutError(f"cannot write the tracks to {folder}: {existing} is not a folder that may be written to")
    forbidden = re.compile(r"\0") if _takes_any_name(existing) else _NOT_ON_WINDOWS
    sources = [Path(recording.source) for recording in recordings if recording.array is None]
    paths: dict[str, Path] = {}
    taken: set[str] = set()
    for name in (name for recording in recordings for name in recording.names):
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
                raise MicscoutError(f"{path} is one of the recordings to line up, and will not be overwritten")
            check_output(path)
    return paths


def write_tracks(
    recordings: Sequence[Recording], paths: dict[str, Path], progress: Callable[[str, float, float], None]
) -> Written:
    """At the highest rate and depth among the recordings. No track takes its place before all are complete."""
    rate = round(max(recording.rate for recording in recordings))
    shared = widest(recording.subtype for recording in recordings)
    origin_s = min(recording.start_s for recording in recordings)
    length = max(int(recorded(recording, rate, origin_s).max()) for recording in recordings)
    for path in paths.values():
        folder = make_folder(path.parent)
    check_room(Need(folder, length * SAMPLE_BYTES[shared] * len(paths), "the tracks"))
    allow_many_files()
    done, counting, stopped = 0, threading.Lock(), threading.Event()
    writers: dict[str, Write] = {}

    def copy(recording: Recording) -> None:
        nonlocal done
        for chunk in retimed(recording, rate, origin_s, length, chunk=chunk_samples(len(recording.names))):
            if stopped.is_set():
                return
            for name, samples in zip(recording.names, chunk.T, strict=True):
                writers[name](samples)
            with counting:
                progress("writing", done := done + chunk.size, length * len(paths))

    with ExitStack() as stack:
        for recording in recordings:
            # Floats do not hold 32-bit integers, nor those the floats over full scale.
            subtype = "PCM_32" if recording.subtype == "PCM_32" else shared
            writers |= {name: stack.enter_context(wav_writer(paths[name], rate, subtype)) for name in recording.names}
        each = stack.enter_context(threaded_map())
        stack.callback(stopped.set)  # after an error or Ctrl-C, the threads end first, and then the files are removed
        list(each(copy, recordings))
    return Written(rate, origin_s, length / rate)
