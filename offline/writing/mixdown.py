"""From recordings and their estimates to one track, at any rate, a window at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Protocol

import numpy as np

from ...access_point.ranking.ranker import Ranking
from ...common.dsp.stft import Stft
from ...common.grid import Seconds
from ...common.maps import Map
from ...mixing.channel_selection import default_channel_count
from ...mixing.mixer import Mixer
from ...mixing.people import Person, floor_holders
from ..ranking.pipeline import joined
from ..reading.recording import Recording
from ..reading.retiming import Use, recorded
from ..reading.windows import windowed
from .cast import Cast
from .planning import planned

_CORE_S = 32.0
"""The part of a window that is rendered. Longer gives better filters. Above 48 kHz it is shorter, to save memory."""
_AROUND_S = 4.0
"""The context on either side of the core, which filters and gains are also fitted to."""
_SHORTEST_CORE_S = 4.0


class Renderer(Protocol):
    """A `Mixer` or a `Separator`."""

    def needs(self, window: range) -> list[int]: ...

    def render(self, audio: Mapping[int, np.ndarray], window: range, core: slice) -> np.ndarray: ...


class Mixdown:
    """The track reaches from the earliest start to the latest end. Its talkers are at `levels.SPEECH_RMS`."""

    def __init__(
        self, recordings: Sequence[Recording], rankings: Iterable[Ranking], rate: int, combine: int | None
    ) -> None:
        """Reads all the estimates, and plans. With `combine` None, the estimates decide how many are combined."""
        ranking = joined(part._replace(utility=part.utility.astype(np.float32)) for part in rankings)
        self.recordings, self.names, self.rate = recordings, ranking.names, rate
        self.stft = Stft(rate)
        self.origin_s = min(recording.start_s for recording in recordings)
        """The grid time of the first sample."""
        samples = [recorded(recording, rate, self.origin_s) for recording in recordings]
        self.length = max(int(edges.max()) for edges in samples)
        self.spans = [edges / rate for edges, r in zip(samples, recordings, strict=True) for _ in r.names]
        self.plan, self.trims, self.powers = planned(ranking, recordings, self.spans, self.origin_s, self.length / rate)
        self.people: list[Person] = []
        self.combine = min(default_channel_count(self.plan) if combine is None else combine, len(self.names))

    def tell_people_apart(self, each: Map = map, advance: Callable[[Seconds], None] = lambda _: None) -> None:
        """Then the mix has a filter for each person and place, and not only for each leading microphone."""
        if self.combine > 1:
            self.people = Cast(self).found(None, each, advance)

    def rendered(
        self, renderer: Renderer, use: Use, each: Map, start: int = 0, end: int | None = None
    ) -> Iterator[np.ndarray]:
        """What a renderer makes of the samples from `start` to `end`, which must lie within the track."""
        stft, end = self.stft, self.length if end is None else end
        hop, core_s = stft.hop, max(_CORE_S * min(48_000 / self.rate, 1), _SHORTEST_CORE_S)
        # The frames from the one before the first hop to the one after the last cover every sample three times.
        first, around = start // hop - 1, round(_AROUND_S / stft.frame_s)
        frames = -(-end // hop) + 1 - first
        core = -(-frames // -(-frames // round(core_s / stft.frame_s)))
        windows = [range(frame - around, frame + core + around) for frame in range(first, first + frames, core)]
        spans = [range((window.start - 1) * hop, (window.stop + 1) * hop) for window in windows]
        audios = windowed(
            self.recordings, self.rate, self.origin_s, use, spans, lambda i: renderer.needs(windows[i]), each
        )
        position = (first - 1) * hop
        for window, audio in zip(windows, audios, strict=True):
            samples = renderer.render(audio, window, slice(around, around + core))
            yield samples[..., max(start - position, 0) : end - position]
            position += samples.shape[-1]

    def blocks(self, each: Map = map, start: int = 0, end: int | None = None) -> Iterator[np.ndarray]:
        """The mix, or its samples from `start` to `end`."""
        floor = floor_holders(self.people) if self.people else None
        mixer = Mixer(self.plan, self.spans, self.trims, self.stft, self.combine, each, floor)
        return self.rendered(mixer, "combining" if self.combine > 1 else "switching", each, start, end)
