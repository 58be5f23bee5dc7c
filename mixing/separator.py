"""The renderer of `separate`: a levelled track for each person, a window at a time."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, pairwise, zip_longest

import numpy as np

from ..common.dsp.stft import OVERLAP, Stft, moving_mean, power
from ..common.maps import Map
from .channel_selection import HELPS
from .combining import TOP_HZ, combined
from .diarisation import FRAME_S
from .levels import even_gains
from .masks import guided_masks
from .mixer import Trims
from .people import NOBODY, Person
from .tone import equalise
from .turns import CELL_S, Plan, bridged, covered

MICROPHONES = 6
"""For each person's filters, and for a room's masks."""
_MASK_FLOOR = 0.3
"""A mask takes out 10 dB at most. More would leave holes in the voice."""
_LEAST_FIT_S = 0.4
"""With less to fit a filter to, a mask alone is used."""
_SHORTEST_GAP_S = 1.5
"""A microphone that is away for less stays in the masks."""
_FRAME_POWER = 2 * 8 / 3
"""From a one-sided spectrum under a Hann window to the mean square."""


class Separator:
    """Windows must come in order, as for a `Mixer`."""

    def __init__(
        self,
        people: Sequence[Person],
        plan: Plan,
        spans: Sequence[np.ndarray],
        trims: Trims,
        stft: Stft,
        each: Map = map,
        microphones: int = MICROPHONES,
    ) -> None:
        self._people, self._plan, self._spans, self._trims = people, plan, spans, trims
        self._stft, self._each, self._count = stft, each, microphones
        self._open = [person.audible for person in people]
        self._top = int((stft.hz <= TOP_HZ).sum())
        self._gains: dict[int, float] = {}
        self._tails = np.zeros((len(people), OVERLAP - 1, stft.hop), np.float32)

    def _at(self, values: np.ndarray, step_s: float, window: range) -> np.ndarray:
        """Values that come every `step_s`, for each frame."""
        return values[((np.array(window) + 0.5) * self._stft.frame_s // step_s).astype(int).clip(0, len(values) - 1)]

    def _recorded(self, window: range) -> np.ndarray:
        """`(microphones, frames)`: whether each has audio for the whole frame."""
        starts_s = (np.array(window) - 1) * self._stft.frame_s
        return np.array([covered(spans, starts_s, OVERLAP * self._stft.frame_s) for spans in self._spans])

    def _chosen(self, person: Person, window: range, recorded: np.ndarray) -> np.ndarray:
        """`(frames, up to count)`: the person's best microphones of those at hand, padded with `NOBODY`."""
        order = np.array(sorted(person.room, key=lambda i: -person.utility[i]))
        sound = recorded[order] & ~np.isnan(self._at(self._plan.utility, CELL_S, window)[:, order].T)
        at_hand = np.where(sound.any(axis=0), sound, recorded[order])
        rows = np.argsort(~at_hand, axis=0, kind="stable")[: self._count]
        helps = person.utility[order][rows] >= HELPS * person.utility[order][rows[0]]
        return np.where(np.take_along_axis(at_hand, rows, 0) & helps, order[rows], NOBODY).T

    def needs(self, window: range) -> list[int]:
        recorded, needed = self._recorded(window), set[int]()
        for person, is_open in zip(self._people, self._open, strict=True):
            needed.update(np.unique(self._at(person.unfiltered, CELL_S, window)).tolist())
            if self._at(is_open, FRAME_S, window).any():
                needed.update(np.unique(self._chosen(person, window, recorded)).tolist())
                needed.update(sorted(person.room, key=lambda i: -person.utility[i])[:2])
        return sorted(needed - {NOBODY})

    def _masks(
        self, audio: Mapping[int, np.ndarray], people: Sequence[Person], is_open: np.ndarray, recorded: np.ndarray
    ) -> np.ndarray:
        """`(people, frames, bins)` for the people of one room, from the best microphones of each in turn."""
        orders = (sorted(audio.keys() & person.room, key=lambda i, p=person: -p.utility[i]) for person in people)  # type: ignore[misc]
        order = np.array([i for i in dict.fromkeys(chain(*zip_longest(*orders))) if i is not None])
        frames, gap = np.flatnonzero(is_open.any(axis=0)), round(_SHORTEST_GAP_S / self._stft.frame_s)
        frames = np.arange(max(frames[0] - gap, 0), min(frames[-1] + gap, is_open.shape[1]))
        frames = frames[recorded[order][:, frames].any(axis=0)]
        present = np.array([bridged(np.r_[True, own[frames], True], gap)[1:-1] for own in recorded[order]])
        used = present & (present.cumsum(axis=0) <= max(self._count, len(people)))
        masks = np.ones((*is_open.shape, self._top), np.float32)
        for start, end in pairwise([0, *(np.flatnonzero(np.diff(used).any(axis=0)) + 1), len(frames)]):
            part = frames[start:end]
            if len(part) * self._stft.frame_s > _LEAST_FIT_S and used[:, start].sum() > 1 and is_open[:, part].any():
                analyse = lambda i, part=part: self._stft.analyse(audio[i], part * self._stft.hop, self._top)  # noqa: E731
                spectra = list(self._each(analyse, order[used[:, start]].tolist()))
                masks[:, part] = guided_masks(spectra, is_open[:, part], self._each)
        return masks

    def _filtered(
        self, audio: Mapping[int, np.ndarray], person: Person, chosen: np.ndarray, is_open: np.ndarray, mask: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Frames and their spectra, for each stretch in which a person's microphones stay the same."""
        edges = np.flatnonzero(np.diff(chosen, axis=0).any(axis=1)) + 1
        for stretch in np.split(np.arange(len(chosen)), edges):
            microphones = [i for i in chosen[stretch[0]].tolist() if i != NOBODY]
            if not microphones or not len(frames := stretch[is_open[stretch]]):
                continue
            spectra = self._microphone(audio, microphones[0], frames)
            # The treble follows the mask of the octave below it.
            upper = power(spectra[:, self._top // 2 : self._top]) + np.float32(1e-30)
            share = (upper * mask[frames, self._top // 2 :]).sum(axis=1) / upper.sum(axis=1)
            spectra[:, self._top :] *= np.maximum(moving_mean(share, 1), _MASK_FLOOR)[:, None]
            if len(microphones) > 1 and len(frames) * self._stft.frame_s > _LEAST_FIT_S:
                signals, utility = [audio[i] for i in microphones], person.utility[microphones]
                spectra[:, : self._top] = combined(signals, utility, frames, self._stft, self._each, mask[frames]).low
            spectra[:, : self._top] *= np.maximum(mask[frames], _MASK_FLOOR)
            yield frames, self._trimmed(spectra, microphones[0])

    def _microphone(self, audio: Mapping[int, np.ndarray], microphone: int, frames: np.ndarray) -> np.ndarray:
        return self._stft.analyse(audio[microphone], frames * self._stft.hop)

    def _trimmed(self, spectra: np.ndarray, microphone: int) -> np.ndarray:
        """With the common treble, and its speech at the common level."""
        if self._trims.lifts_db[microphone].any():
            equalise(spectra, self._stft.hz, self._trims.lifts_db[microphone])
        return spectra * np.float32(self._trims.steady_gains[microphone])

    def render(self, audio: Mapping[int, np.ndarray], window: range, core: slice) -> np.ndarray:
        """`(people, samples)` of the core's frames, a hop late. The arguments are those of `Mixer.render`."""
        recorded, masks = self._recorded(window), dict[int, np.ndarray]()
        is_open = np.array([self._at(own, FRAME_S, window) for own in self._open])
        is_open &= np.array([recorded[person.room].any(axis=0) for person in self._people])
        for room in dict.fromkeys(tuple(person.room) for person in self._people):
            here = [i for i, person in enumerate(self._people) if tuple(person.room) == room and is_open[i].any()]
            if here and is_open[here, core].any():
                found = self._masks(audio, [self._people[i] for i in here], is_open[here], recorded)
                masks |= dict(zip(here, found, strict=True))
        tracks = np.empty((len(self._people), core.stop - core.start, self._stft.hop), np.float32)
        for i, person in enumerate(self._people):
            spectra = np.zeros((len(window), len(self._stft.hz)), np.complex64)
            if is_open[i, core].any():
                chosen = self._chosen(person, window, recorded)
                for frames, filtered in self._filtered(audio, person, chosen, is_open[i], masks[i]):
                    spectra[frames] = filtered
                talking, powers = self._at(person.talking, FRAME_S, window), power(spectra).sum(axis=1, dtype=float)
                gains = even_gains(_FRAME_POWER * powers, talking, self._stft.frame_s, self._gains.get(i))
                spectra *= gains[:, None].astype(np.float32)
                self._gains[i] = float(gains[core.stop - 1])
            unfiltered = self._at(person.unfiltered, CELL_S, window)
            for microphone in set(unfiltered[core].tolist()) - {NOBODY}:
                frames = core.start + np.flatnonzero(unfiltered[core] == microphone)
                spectra[frames] = self._trimmed(self._microphone(audio, microphone, frames), microphone)
            hops = self._stft.synthesise(spectra[core])
            hops[: OVERLAP - 1] += self._tails[i]
            tracks[i], self._tails[i] = hops[: 1 - OVERLAP], hops[1 - OVERLAP :]
        return tracks.reshape(len(tracks), -1)
