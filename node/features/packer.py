"""From blocks to the bytes of frames."""

import math

import numpy as np

from ...common.models import Model
from ...common.streams import LEVEL_BITS, LEVEL_MASK, LEVEL_STEP_DB, Fault, Stream
from ...common.wire import Frames
from ..clock.cutter import Cut
from .extractors import make_extractor
from .hum import HumFinder

_FLOOR_RISE_DB_PER_S = 1.5


class Packer:
    def __init__(self, stream: Stream, model: Model | None = None) -> None:
        self.stream = stream
        self._extract = make_extractor(stream, model)
        self._find_hum = HumFinder() if stream.finds_hum else None
        self._floor_db = math.inf
        self._rise_db = _FLOOR_RISE_DB_PER_S * stream.frame_s

    def __call__(self, cut: Cut) -> Frames:
        stream = self.stream
        samples, faults = cut.blocks.reshape(len(cut.faults), -1), cut.faults
        if Fault.SILENT in faults and stream.keeps_silence:
            faults = [
                Fault.OK if f is Fault.SILENT and own.any() else f for f, own in zip(faults, samples, strict=True)
            ]
        elif Fault.SILENT in faults:
            samples = samples * np.array([[fault is not Fault.SILENT] for fault in faults])
        blocks, energies = samples.reshape(cut.blocks.shape), np.vecdot(samples, samples).tolist()
        if self._find_hum is not None:
            faults = [
                Fault.HUM if hum and not f else f
                for f, hum in zip(faults, self._find_hum(blocks, energies), strict=True)
            ]
        frames = np.empty((len(faults), stream.frame_bytes), np.uint8)
        frames[:, 0] = [f << LEVEL_BITS | self._level(e) for f, e in zip(faults, energies, strict=True)]
        frames[:, 1:] = stream.codec.encode(self._extract(blocks))
        return Frames(cut.first_block + stream.stride - 1, frames.tobytes())

    def _level(self, energy: float) -> int:
        """Steps over the noise floor, which drops at once and climbs slowly."""
        if energy <= 0:
            return 0
        level_db = 10 * math.log10(energy)
        ceiling_db = LEVEL_MASK * LEVEL_STEP_DB
        self._floor_db = max(min(self._floor_db + self._rise_db, level_db), level_db - ceiling_db)
        return round((level_db - self._floor_db) / LEVEL_STEP_DB)
