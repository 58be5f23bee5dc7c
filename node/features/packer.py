"""From blocks to the bytes of frames."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...common.grid import spectra
from ...common.nn.models import Model
from ...common.protocol.streams import LEVEL_BITS, LEVEL_MASK, LEVEL_STEP_DB, Fault, Stream
from ...common.protocol.wire import Frames
from ..clock.cutter import Cut
from .extractors import Recurrent, finished_together, make_extractor
from .hum import HUM_BINS, HumFinder

_FLOOR_RISE_DB_PER_S = 1.5
_CEILING_DB = LEVEL_MASK * LEVEL_STEP_DB


class Measured(NamedTuple):
    """What is left of a cut once its blocks have been read."""

    first_block: int
    faults: list[Fault]
    energies: list[float]
    """Both have a value for each frame."""
    arrays: list[np.ndarray]
    """The features. For a recurrent extractor, the bins that may hold hum, and then what it has measured."""

    @classmethod
    def joined(cls, parts: Sequence["Measured"]) -> "Measured":
        firsts, faults, energies, arrays = zip(*parts, strict=True)
        whole = [np.concatenate(own) for own in zip(*arrays, strict=True)]
        return cls(firsts[0], list(chain(*faults)), list(chain(*energies)), whole)


class Draft(NamedTuple):
    """The frames of a cut, as far as they are best made for one microphone at a time."""

    first_block: int
    headers: list[int]
    values: np.ndarray
    """The features, or what a recurrent extractor has prepared."""


class Packer:
    def __init__(self, stream: Stream, model: Model | None = None) -> None:
        self.stream = stream
        self._extract = make_extractor(stream, model)
        self._find_hum = HumFinder() if stream.finds_hum else None
        self._floor_db = math.inf
        self._rise_db = _FLOOR_RISE_DB_PER_S * stream.frame_s

    def __call__(self, cut: Cut) -> Frames:
        first_block, headers, values = self.draft([self.measure(cut)])
        if isinstance(self._extract, Recurrent):
            values = self._extract.finish(values, self._extract.state)
        return self._frames(first_block, headers, values)

    def measure(self, cut: Cut) -> Measured:
        """The first step, and the only one that reads the blocks."""
        samples, faults = self._heard(cut)
        blocks, energies = samples.reshape(cut.blocks.shape), np.vecdot(samples, samples).tolist()
        if not isinstance(self._extract, Recurrent):
            return Measured(cut.first_block, faults, energies, [self._extract(blocks)])
        spectrum = spectra(blocks)
        low = spectrum[:, :HUM_BINS].copy()
        return Measured(cut.first_block, faults, energies, [low, *self._extract.measure(blocks, spectrum)])

    def draft(self, parts: Sequence[Measured]) -> Draft:
        """Of cuts that follow one another. `together` may be at work on earlier drafts in another thread meanwhile."""
        first_block, faults, energies, (values, *measures) = parts[0] if len(parts) == 1 else Measured.joined(parts)
        if isinstance(self._extract, Recurrent):
            if self._find_hum is not None:
                hums = self._find_hum(values, energies)
                faults = [Fault.HUM if hum and not f else f for f, hum in zip(faults, hums, strict=True)]
            values = self._extract.prepare(measures)
        headers = [f << LEVEL_BITS | level for f, level in zip(faults, self._levels(energies), strict=True)]
        return Draft(first_block, headers, values)

    @staticmethod
    def together(drafts: Mapping["Packer", Sequence[Draft]]) -> dict["Packer", list[Frames]]:
        """What packers of one stream and model would each have made of the cuts that they have drafted."""
        values = {packer: np.concatenate([draft.values for draft in own]) for packer, own in drafts.items() if own}
        if recurrent := [packer._extract for packer in values if isinstance(packer._extract, Recurrent)]:
            values = dict(zip(values, finished_together(recurrent, list(values.values())), strict=True))
        frames: dict[Packer, list[Frames]] = {packer: [] for packer in drafts}
        for packer, rest in values.items():
            for first_block, headers, _ in drafts[packer]:
                frames[packer].append(packer._frames(first_block, headers, rest[: len(headers)]))
                rest = rest[len(headers) :]
        return frames

    def _heard(self, cut: Cut) -> tuple[np.ndarray, list[Fault]]:
        """Each frame's samples as the extractor is to see them, and its fault."""
        stream = self.stream
        samples, faults = cut.blocks.reshape(len(cut.faults), -1), cut.faults
        if Fault.SILENT in faults and stream.keeps_silence:
            faults = [
                Fault.OK if f is Fault.SILENT and own.any() else f for f, own in zip(faults, samples, strict=True)
            ]
        elif Fault.SILENT in faults:
            samples = samples * np.array([[fault is not Fault.SILENT] for fault in faults])
        return samples, faults

    def _frames(self, first_block: int, headers: list[int], features: np.ndarray) -> Frames:
        frames = np.empty((len(headers), self.stream.frame_bytes), np.uint8)
        frames[:, 0] = headers
        frames[:, 1:] = self.stream.codec.encode(features)
        return Frames(first_block + self.stream.stride - 1, frames.tobytes())

    def _levels(self, energies: list[float]) -> list[int]:
        """Steps over the noise floor, which drops at once and climbs slowly."""
        levels, floor_db = [], self._floor_db
        for energy in energies:
            over_db = 0.0
            if energy > 0:
                level_db, floor_db = 10 * math.log10(energy), floor_db + self._rise_db
                if floor_db > level_db:
                    floor_db = level_db
                elif floor_db < level_db - _CEILING_DB:
                    floor_db = level_db - _CEILING_DB
                over_db = level_db - floor_db
            levels.append(round(over_db / LEVEL_STEP_DB))
        self._floor_db = floor_db
        return levels
