"""What the network that judges a place learns from: pairs as lining up placed them, and again with planted errors."""

import tempfile
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...common.nn.layers import sigmoid
from ...offline.alignment.agreement import Agreement, hear
from ...offline.alignment.arrival import WIDE, Glimpses, glimpses_of, hear_pairs
from ...offline.alignment.attacks import weights
from ...offline.alignment.belonging import Heard
from ...offline.alignment.blocks import BLOCK, CELL, ECHO, spans_in_blocks
from ...offline.alignment.direct_lag import DirectLag
from ...offline.alignment.groups import by_sound
from ...offline.alignment.lag_maps import CELLS, MAPS, SIGNS, LagMaps, draw
from ...offline.alignment.overlay import Member
from ...offline.alignment.passages import MS
from ...offline.alignment.rises import RATE
from ...offline.alignment.sketch import Sketch
from ...offline.reading.inputs import open_files
from ..datasets.alignment_sets import TICK_S, Take
from ..metrics.alignment_scores import TOLERANCE_S, WRONG, misses

ROW = np.dtype([
    ("case", "i2"), ("planted", "?"), ("risk", "f4"),
    ("maps", "f2", (CELLS, MAPS)), ("signs", "f2", SIGNS), ("spoken", "f4"), ("wrong", "f4"), ("lag_ms", "f4"),
])  # fmt: skip
"""One block of a case. `risk` is from 0 to 1 for the whole case; `spoken` and `wrong` are shares of the block."""
_PLANTED, _SPOKEN = 4, 30
"""So many errors are planted in each pair that shares so many ticks of speech."""
_LIMIT_MS = 1000 * TOLERANCE_S


class _Truth(NamedTuple):
    """For each tick of speech that a pair shares."""

    places: np.ndarray
    """On the time line, in blocks."""
    from_clock_ms: np.ndarray
    from_sound_ms: np.ndarray


def _truth(pair: Sequence[Member], takes: Sequence[Take]) -> _Truth:
    first_s, own_s = (np.interp(take.own_s, *knots.T[::-1]) for (_, knots), take in zip(pair, takes, strict=True))
    columns = np.array([first_s * RATE / BLOCK, 1000 * (own_s - first_s), 1000 * (own_s - first_s)])
    columns[2] += 1000 * (takes[1].travel_s - takes[0].travel_s)
    return _Truth(*columns[:, ~np.isnan(columns[2])])


def _rows(drawn: LagMaps, truth: _Truth) -> np.ndarray:
    """The risk rises smoothly through the limit, so that near misses teach as well as the few wrong places."""
    rows, inside = np.zeros(len(drawn.heard.numbers), ROW), np.floor(truth.places) == drawn.heard.numbers[:, None]
    misses_ms, ticks = misses(truth.from_clock_ms, truth.from_sound_ms), BLOCK / RATE / TICK_S
    worst_ms = np.quantile(np.maximum(misses_ms, np.abs(truth.from_sound_ms) - 4), 1 - WRONG * np.array([0.6, 1, 1.4]))
    rows["risk"] = np.mean(sigmoid((worst_ms - _LIMIT_MS + 0.5) / 1.2))
    rows["maps"], rows["signs"] = drawn.maps.transpose(1, 2, 0), drawn.signs.T
    rows["spoken"], rows["wrong"] = inside.sum(axis=1) / ticks, (inside & (misses_ms > _LIMIT_MS)).sum(axis=1) / ticks
    rows["lag_ms"] = inside @ truth.from_sound_ms / inside.sum(axis=1).clip(1)
    return rows


def _stretch(pair: Sequence[Member], places: np.ndarray, rng: np.random.Generator) -> slice:
    """Ticks to misplace: a whole piece, some beside a step or an end, or some anywhere."""
    ends = np.concatenate([spans_in_blocks(knots).ravel() for _, knots in pair])
    edges = np.union1d(np.searchsorted(places, ends), [0, len(places)])
    count, kind = int(len(places) * 0.035 * 9 ** rng.random()) + 1, rng.random()
    if kind < 0.25:
        return slice(*edges[rng.integers(len(edges) - 1) :][:2])
    start = rng.choice(edges) - count * rng.integers(2) if kind < 0.75 else rng.integers(len(places))
    start = np.clip(start, 0, len(places) - count)
    return slice(start, start + count)


def _planted(
    heard: Agreement, glimpses: Glimpses, truth: _Truth, ticks: slice, rng: np.random.Generator
) -> tuple[Agreement, Glimpses, _Truth]:
    """As if those ticks were placed within the limit, just past it, or far off."""
    sizes_ms = rng.uniform(10, 20), rng.uniform(20, 27), 24 * 4 ** rng.random()
    error_ms = rng.choice([-1, 1]) * rng.choice(sizes_ms, p=[0.15, 0.35, 0.5])
    by = round(np.clip((error_ms - np.median(truth.from_sound_ms[ticks])) * MS, ECHO - WIDE, WIDE - ECHO))

    def moved(rows: np.ndarray, numbers: np.ndarray, lags: int) -> np.ndarray:
        shares = np.diff((truth.places[ticks][[0, -1]] - numbers[:, None]).clip(0, 1)).astype(rows.dtype)
        return rows + shares * (np.roll(rows, lags, axis=1) - rows)

    wave_z, onset_z = (moved(own, heard.numbers, -round(by / CELL)) for own in (heard.wave_z, heard.onset_z))
    errors_ms = np.array(truth[1:])
    errors_ms[:, ticks] += by / MS
    return (
        heard._replace(waves=moved(heard.waves, heard.numbers, -by), wave_z=wave_z, onset_z=onset_z),
        glimpses_of(DirectLag(weights()), glimpses.blocks, moved(glimpses.correlations, glimpses.blocks, by)),
        _Truth(truth.places, *errors_ms),
    )


def _cases(pair: Sequence[Member], glimpses: Glimpses, truth: _Truth, rng: np.random.Generator) -> Iterator[np.ndarray]:
    if len(truth.places) < _SPOKEN or not (heard := hear(pair[1], pair[:1], glimpses.blocks)):
        return
    planted = (_planted(heard, glimpses, truth, _stretch(pair, truth.places, rng), rng) for _ in range(_PLANTED))
    for number, case in enumerate([(heard, glimpses, truth), *planted]):
        if drawn := draw(*case[:2], pair[1][1], pair[0][1]):
            rows = _rows(drawn, case[2])
            rows["planted"] = number > 0
            yield rows


def _of_placed(members: Sequence[Member], takes: Sequence[Take], rng: np.random.Generator) -> np.ndarray:
    """The rows of all cases, for every pair of the members."""
    cases: list[np.ndarray] = []
    for a in range(len(members) - 1):
        for (partner, b), arrival in hear_pairs(members[a:]):
            if not partner:
                pair = members[a], members[a + b]
                cases += _cases(pair, arrival.glimpses, _truth(pair, [takes[a], takes[a + b]]), rng)
    for number, rows in enumerate(cases):
        rows["case"] = number
    return np.concatenate([np.zeros(0, ROW), *cases])


def example(takes: Sequence[Take], seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    with tempfile.TemporaryFile() as file:
        heard = [Heard(own, Sketch(own, file, lambda _: None)) for own in open_files([take.path for take in takes])]
        placed = sorted(max((group.knots for group in by_sound(heard, lambda *_: None)), key=len).items())
        return _of_placed([(heard[i].sketch, knots) for i, knots in placed], [takes[i] for i, _ in placed], rng)
