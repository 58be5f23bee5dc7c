"""Lined-up audio, a window at a time, of only the microphones that each window needs."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from ...common.grid import Seconds
from ...common.maps import Map
from .chunk_buffer import ChunkBuffer
from .recording import Recording
from .retiming import Use, chunk_samples, retimed

_LARGEST = 1e9
"""NaN, infinity and larger samples than this count as 0."""


def bounded(chunk: np.ndarray) -> np.ndarray:
    return chunk if np.abs(chunk).max(initial=0) < _LARGEST else np.where(np.abs(chunk) < _LARGEST, chunk, 0)


def _fill(source: tuple[ChunkBuffer, range], audio: Mapping[int, np.ndarray], first: int, start: int, end: int) -> None:
    """Copies samples `start` to `end` of a recording into the arrays of `audio`, which begin at sample `first`.

    `source` has the numbers of the recording's microphones. Those that `audio` lacks are passed over.
    """
    buffer, microphones = source
    for piece in buffer.read(start, end) if any(microphone in audio for microphone in microphones) else ():
        for microphone, samples in zip(microphones, piece.T, strict=True):
            if microphone in audio:
                audio[microphone][start - first :][: len(piece)] = samples
        start += len(piece)


def windowed(
    recordings: Sequence[Recording],
    rate: int,
    origin_s: Seconds,
    use: Use,
    windows: Sequence[range],
    needs: Callable[[int], Collection[int]],
    each: Map,
) -> Iterator[dict[int, np.ndarray]]:
    """For each window, `(samples,)` by microphone. A window's audio is let go when the next is asked for.

    Args:
        recordings: Their channels are numbered in order.
        rate: The rate in Hz to give them at.
        origin_s: The grid time of sample 0.
        use: How exactly drift is taken out.
        windows: Rising ranges of samples. Each may overlap the next.
        needs: The microphones that the window of a number takes.
        each: Reads the recordings, perhaps side by side.
    """
    sources, first = [], 0
    for recording in recordings:
        chunks = retimed(recording, rate, origin_s, 0, use, chunk_samples(sum(len(r.names) for r in recordings)))
        buffer = ChunkBuffer(map(bounded, chunks), len(recording.names))
        sources.append((buffer, range(first, first := first + len(recording.names))))
    kept: dict[int, np.ndarray] = {}
    shared, needed = 0, needs(0) if windows else ()
    for number, window in enumerate(windows):
        is_last = number == len(windows) - 1
        next_needed = () if is_last else needs(number + 1)
        audio = {microphone: np.zeros(len(window), np.float32) for microphone in {*needed, *next_needed}}
        for microphone, samples in kept.items():
            audio[microphone][:shared] = samples
        list(
            each(partial(_fill, audio=audio, first=window.start, start=window.start + shared, end=window.stop), sources)
        )
        shared = 0 if is_last else max(window.stop - windows[number + 1].start, 0)
        kept = {microphone: audio[microphone][len(window) - shared :].copy() for microphone in next_needed}
        yield (handed := {microphone: audio.pop(microphone) for microphone in needed})
        handed.clear()
        needed = next_needed
