"""From recordings and their estimates to one track, at any rate, a window at a time."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from ...access_point.ranking.ranker import Ranking
from ...common.dsp.stft import Stft
from ...common.maps import Map
from ...mixing.channel_selection import default_channel_count
from ...mixing.mixer import Mixer
from ..ranking.pipeline import joined
from ..reading.chunk_buffer import ChunkBuffer
from ..reading.recording import Recording
from ..reading.retiming import Use, chunk_samples, recorded, retimed
from .planning import planned

_CORE_S = 32.0
"""The part of a window that is rendered. Longer gives better filters. Above 48 kHz it is shorter, to save memory."""
_AROUND_S = 4.0
"""The context on either side of the core, which filters and gains are also fitted to."""
_SHORTEST_CORE_S = 4.0
_LARGEST = 1e9
"""NaN, infinity and larger samples than this count as 0."""


def _bounded(chunk: np.ndarray) -> np.ndarray:
    return chunk if np.abs(chunk).max(initial=0) < _LARGEST else np.where(np.abs(chunk) < _LARGEST, chunk, 0)


def _fill(source: tuple[ChunkBuffer, range], audio: Mapping[int, np.ndarray], first: int, start: int, end: int) -> None:
    """Copies samples `start` to `end` of a recording into the arrays of `audio`, which begin at sample `first`.

    `source` has the numbers of the recording's microphones. Those that `audio` lacks are passed over.
    """
    buffer, microphones = source
    for piece in buffer.read(start, end):
        for microphone, samples in zip(microphones, piece.T, strict=True):
            if microphone in audio:
                audio[microphone][start - first :][: len(piece)] = samples
        start += len(piece)


class Mixdown:
    """The track reaches from the earliest start to the latest end. Its talkers are at `levels.SPEECH_RMS`."""

    def __init__(
        self, recordings: Sequence[Recording], rankings: Iterable[Ranking], rate: int, combine: int | None
    ) -> None:
        """Reads all the estimates, and plans. With `combine` None, the estimates decide how many are combined."""
        ranking = joined(part._replace(utility=part.utility.astype(np.float32)) for part in rankings)
        self._recordings, self.names, self.rate = recordings, ranking.names, rate
        self.origin_s = min(recording.start_s for recording in recordings)
        """The grid time of the first sample."""
        samples = [recorded(recording, rate, self.origin_s) for recording in recordings]
        self.length = max(int(edges.max()) for edges in samples)
        self._spans = [edges / rate for edges, r in zip(samples, recordings, strict=True) for _ in r.names]
        self.plan, self.trims = planned(ranking, recordings, self._spans, self.origin_s, self.length / rate)
        self.combine = min(default_channel_count(self.plan) if combine is None else combine, len(self.names))

    def blocks(self, each: Map = map, start: int = 0, end: int | None = None) -> Iterator[np.ndarray]:
        """Its samples from `start` to `end`, which must lie within it."""
        end = self.length if end is None else end
        stft = Stft(self.rate)
        mixer, hop = Mixer(self.plan, self._spans, self.trims, stft, self.combine, each), stft.hop
        core_s = max(_CORE_S * min(48_000 / self.rate, 1), _SHORTEST_CORE_S)
        # The frames from the one before the first hop to the one after the last cover every sample three times.
        first, around = start // hop - 1, round(_AROUND_S / stft.frame_s)
        frames = -(-end // hop) + 1 - first
        core = -(-frames // -(-frames // round(core_s / stft.frame_s)))
        windows = [range(frame - around, frame + core + around) for frame in range(first, first + frames, core)]
        position = (first - 1) * hop
        for window, audio in zip(windows, self._audio(mixer, windows, hop, each), strict=True):
            samples = mixer.render(audio, window, slice(around, around + core))
            yield samples[max(start - position, 0) : end - position]
            position += len(samples)

    def _audio(self, mixer: Mixer, windows: list[range], hop: int, each: Map) -> Iterator[dict[int, np.ndarray]]:
        """For each window, the microphones that it needs, from a hop before it to a hop after."""
        sources, first = [], 0
        use: Use = "combining" if self.combine > 1 else "switching"
        for recording in self._recordings:
            chunks = retimed(recording, self.rate, self.origin_s, self.length, use, chunk_samples(len(self.names)))
            buffer = ChunkBuffer(map(_bounded, chunks), len(recording.names))
            sources.append((buffer, range(first, first := first + len(recording.names))))
        size, shared = (len(windows[0]) + 2) * hop, max(1 - windows[0].start, 0) * hop
        kept: dict[int, np.ndarray] = {}
        needed = mixer.needs(windows[0])
        for window, following in zip(windows, [*windows[1:], windows[-1]], strict=True):
            next_needed = mixer.needs(following)
            audio = {microphone: np.zeros(size, np.float32) for microphone in {*needed, *next_needed}}
            for microphone, samples in kept.items():
                audio[microphone][:shared] = samples
            origin = (window.start - 1) * hop
            list(each(partial(_fill, audio=audio, first=origin, start=origin + shared, end=origin + size), sources))
            shared = (window.stop - following.start + 2) * hop
            kept = {microphone: audio[microphone][size - shared :].copy() for microphone in next_needed}
            yield (handed := {microphone: audio.pop(microphone) for microphone in needed})
            handed.clear()  # before the next is read
            needed = next_needed
