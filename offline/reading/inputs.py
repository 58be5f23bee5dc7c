"""The inputs of `rank`: files and folders, as recordings with named channels."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...common.audio_io.audiofile import AudioFile
from ...common.errors import MicscoutError
from ...common.process_setup import allow_many_files
from .copies import Coding, derived_channels
from .folders import recording_files
from .metadata import Metadata, read_metadata
from .old_mixes import has_form_of_a_mix, repeats
from .recording import Recording

MAX_MICROPHONES = 512
_DESCRIPTORS_A_FILE = 5
"""Two readers, for the ranking and the mix, with two each, and one for an output."""
_SURELY_FREE = 128
"""Descriptors that any process may open."""
_LOOK_SAMPLES = 1 << 15
"""The length of the chunks in which copies and sums are looked for."""
_STEPS = {"PCM_16": 2.0**-15, "PCM_24": 2.0**-23}
"""The quantisation step, with full scale at 1."""


class _File(NamedTuple):
    path: Path
    rate: int
    channels: int
    subtype: str
    lossy: bool
    duration_s: float
    metadata: Metadata
    has_coded_tracks: bool
    """Whether it has several lossy sound tracks in mono or stereo, as a screen recorder writes them."""

    @property
    def may_be_old_mix(self) -> bool:
        samples = round(self.duration_s * self.rate)
        return not self.metadata.labels and has_form_of_a_mix(self.rate, self.channels, self.subtype, samples)


def open_files(
    paths: Sequence[Path], sift: Callable[[list[Path], list[str]], list[Path]] = lambda found, _: found
) -> list[Recording]:
    """The recordings among files and folders. What is left out is named in the `warnings` of one of them.

    `sift` may leave out more of the files that are found, and add to the notes that say so.
    """
    notes: list[str] = []
    found = sift(recording_files(paths, notes), notes)
    if not found:
        where = ", ".join(map(str, paths)) or "an empty list"
        raise MicscoutError("; ".join([f"there are no audio files to rank in {where}", *notes[:3]]))
    check_count(len(found))
    files, hold = [_described(path) for path in found], _may_hold(len(found))
    recordings = []
    names = unique_names([Path(os.path.abspath(path)) for path in found])
    channels = {
        f"{name}:{i}"
        for file, name in zip(files, names, strict=True)
        if file.channels > 1
        for i in range(file.channels)
    }
    for file, name in zip(files, names, strict=True):
        if name in channels and file.channels == 1:
            name += file.path.suffix or "."  # `a:0.wav` beside the first channel of `a.wav`
        if _is_mix_of_its_take(file, files):
            notes.append(f"passed over {file.path}: it is the recorder's own mix of its other tracks")
        elif file.may_be_old_mix and repeats(file.path, [other.path for other in files if not other.may_be_old_mix]):
            notes.append(f"passed over {file.path}: it repeats another recording, as a mix by an older micscout does")
        else:
            recordings.append(_recording(file, name, hold))
    recordings[0].warnings[:0] = notes
    return recordings


def _may_hold(files: int) -> bool:
    """Whether the process may keep so many files open, after raising its soft limit if need be."""
    if (needed := _DESCRIPTORS_A_FILE * files) <= _SURELY_FREE:
        return True
    allow_many_files()
    return hasattr(os, "sysconf") and os.sysconf("SC_OPEN_MAX") > needed + _SURELY_FREE


def _described(path: Path) -> _File:
    with AudioFile(path) as audio:
        if not len(audio.read(1)):
            raise MicscoutError(f"{path} holds no samples")
        check_count(audio.channels)
        metadata, duration_s = read_metadata(path, audio.tracks, audio.rate), audio.samples / audio.rate
        lossy = audio.subtype == "FLOAT" and not audio.exact_samples
        coded = lossy and len(audio.tracks) > 1 and all(channels <= 2 for channels, _ in audio.tracks)
        return _File(path, audio.rate, audio.channels, audio.subtype, lossy, duration_s, metadata, coded)


def _is_mix_of_its_take(file: _File, files: Sequence[_File]) -> bool:
    """A recorder that writes a file a track gives its mix one too. Without the tracks, the mix stands for them."""

    def take(other: _File) -> tuple[object, ...]:
        return other.rate, other.duration_s, other.metadata.stamp_s

    return len(file.metadata.mixes) == file.channels and any(
        take(other) == take(file) and other.metadata.labels and len(other.metadata.mixes) < other.channels
        for other in files
    )


def _recording(file: _File, name: str, hold: bool) -> Recording:
    labels = file.metadata.labels
    names = [name] if file.channels == 1 else [f"{name}:{i}" for i in range(file.channels)]
    shown = [f"{own} ({labels[i]})" if labels and labels[i] else own for i, own in enumerate(names)]
    derived, warnings = _no_microphones(file), []
    guides = [i for i in sorted(derived) if file.has_coded_tracks and len(derived[i]) > 1]
    if guides:
        summed = sorted({i for guide in guides for i in derived[guide]}.difference(guides))
        warnings.append(guide_note(" + ".join(shown[i] for i in guides), ", ".join(shown[i] for i in summed)))
    for channel, sources in sorted(derived.items()):
        parts = ", ".join(shown[i] for i in sources)
        # The two equal sides of a stereo track are how many devices save one microphone.
        is_other_side = sources == [channel - 1] and (file.channels == 2 or file.has_coded_tracks)
        if channel not in guides and not is_other_side:
            what = f"a {'mix' if len(sources) > 1 else 'copy'} of {parts}" if parts else "a mix that the recorder made"
            warnings.append(f"{shown[channel]} is not ranked: it is {what}")
    whole = Recording(
        str(file.path),
        names,
        file.rate,
        file.duration_s,
        partial(_file_chunks, file.path, list(range(file.channels)), hold, warnings),
        warnings,
        labels=labels,
        subtype=file.subtype,
        stamp_s=file.metadata.stamp_s,
        day=file.metadata.day,
        stem=name,
        guides=frozenset(names[i] for i in guides),
    )
    return whole.part([i for i in range(file.channels) if i not in derived or i in guides]) if derived else whole


def guide_note(guide: str, parts: str) -> str:
    return (
        f"{guide} holds the sum of {parts}, so it is a guide: it comes last, and is heard only where they have nothing"
    )


def _no_microphones(file: _File) -> dict[int, list[int]]:
    """The channels that are no microphones, each with those that it is made of, unless only its label gives it away."""
    mixes = file.metadata.mixes
    others = [channel for channel in range(file.channels) if channel not in mixes]
    read = partial(_file_chunks, file.path, hold=True, warnings=[], samples=_LOOK_SAMPLES)
    if mixes and not (others and any(np.ptp(chunk, axis=0).any() for chunk in read(others))):
        mixes, others = frozenset(), list(range(file.channels))  # the mix is all the sound there is
    step = _STEPS.get(file.subtype, 0)
    coding: Coding = "tracks" if file.has_coded_tracks else "lossy" if file.lossy else "lossless"
    derived = derived_channels(read(others), len(others), step, coding) if len(others) > 1 else {}
    return {mix: [] for mix in mixes} | {others[i]: [others[k] for k in sources] for i, sources in derived.items()}


def _file_chunks(
    path: Path, channels: list[int], hold: bool, warnings: list[str], samples: int
) -> Iterator[np.ndarray]:
    with AudioFile(path, hold) as file:
        for chunk in file.chunks(samples):
            yield chunk if len(channels) == file.channels else chunk[:, channels]
        warnings += [warning for warning in file.warnings if warning not in warnings]


def check_count(microphones: int) -> None:
    if microphones > MAX_MICROPHONES:
        raise MicscoutError(f"{microphones} microphones are more than the limit of {MAX_MICROPHONES}")


def unique_names(paths: Sequence[Path]) -> list[str]:
    """Each file's stem, with as much of its path, and its extension, as tells it from the others."""
    stems = Counter(path.with_suffix("") for path in paths)
    parts = [(path if stems[path.with_suffix("")] > 1 else path.with_suffix("")).parts for path in paths]
    depths = [1] * len(paths)
    while True:
        names = ["/".join(own[-depth:]) for own, depth in zip(parts, depths, strict=True)]
        counts = Counter(names)
        clashing = [i for i, name in enumerate(names) if counts[name] > 1 and depths[i] < len(parts[i])]
        if not clashing:
            return [os.fsencode(name).decode(errors="backslashreplace") for name in names]
        for i in clashing:
            depths[i] += 1
