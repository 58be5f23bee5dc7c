"""What the networks for lining up learn from: seconds of recordings, shifted so that the direct sounds coincide."""

import tempfile
from collections.abc import Sequence

import numpy as np

from ...offline.alignment.blocks import BLOCK
from ...offline.alignment.rises import RATE
from ...offline.alignment.sketch import Sketch
from ...offline.reading.inputs import open_files
from ..datasets.alignment_sets import TICK_S, Take

SPARE = 8
"""A block has so many samples more, so that it can start anywhere in a hop."""
_TICKS = int(BLOCK / RATE / TICK_S) + 1


def _blocks(take: Take, sketch: Sketch, still: bool) -> np.ndarray:
    """One for each second of the event. It is zeros unless all of it was recorded."""
    speaks = np.flatnonzero(~np.isnan(take.travel_s))
    blocks = np.zeros((len(take.own_s) // _TICKS, BLOCK + SPARE), np.float16)
    for number, block in enumerate(blocks):
        own_s = take.own_s[number * _TICKS :][:_TICKS]
        if np.isnan(own_s).any() or np.diff(own_s).min() < 0.99 * TICK_S:
            continue
        nearest = speaks[np.abs(speaks - (number + 0.5) * _TICKS).argmin()]
        # Lining up does not follow a talker who sways, and neither does an example.
        travel_s = np.median(take.travel_s[speaks]) if still else take.travel_s[nearest]
        places = (own_s[0] + travel_s) * RATE + np.arange(len(block)) * (1 + take.drift_ppm * 1e-6)
        low, high = int(places[0]), int(places[-1]) + 2
        plain = np.interp(places, np.arange(low, high), sketch.wave(low, high, plain=True))
        block[:] = plain / (np.abs(plain).max() + 1e-30)
    return blocks


def example(takes: Sequence[Take], still: bool) -> np.ndarray:
    """`(files, blocks, BLOCK + SPARE)`, of the files of a set that are of its event."""
    takes = [take for take in takes if not take.is_stray]
    with tempfile.TemporaryFile() as file:
        sketches = [Sketch(recording, file, lambda _: None) for recording in open_files([take.path for take in takes])]
        return np.stack([_blocks(take, sketch, still) for take, sketch in zip(takes, sketches, strict=True)])
