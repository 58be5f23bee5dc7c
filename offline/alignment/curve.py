"""From passages and their steps to knots: where exactly each step lies, and how the clock wanders between them."""

import itertools

import numpy as np

from .blocks import BLOCK, ECHO, shifted
from .echoes import to_pattern
from .passages import Passage, drifted, halves
from .rises import RATE, ROW
from .sketch import Sketch, Sound

_BEND_S = 150.0
"""Crystals wander with temperature, so a long recording's line is bent this often."""
_STRAIGHT = 1e-4 * RATE
"""A talker's swaying moves the lag by about this many samples, so less than that is neither drift nor a bend."""
_SEARCH = 72 * BLOCK
"""Between passages that are further apart than this, neither lag shows, and a step is put in the middle."""
_NEIGHBOURS = 3


def _agreement(reference: Sound, sketch: Sketch, echoes: np.ndarray, lag: float, start: int) -> np.ndarray:
    """How well each row of a block's length from a sample on fits a lag, `(2, rows)`: in waveform and in onsets."""
    around = reference.wave(start + round(lag) - ECHO, start + round(lag) + BLOCK + ECHO - 1)
    heard = np.correlate(around, to_pattern(shifted(echoes, lag - round(lag))).astype(np.float32))
    waves = (sketch.wave(start, start + BLOCK) * heard).reshape(-1, ROW).sum(axis=1)
    own, theirs, rows = round(start / ROW), round((start + lag) / ROW), len(waves)
    return np.stack([waves, np.vecdot(sketch.onsets(own, own + rows), reference.onsets(theirs, theirs + rows))])


def _step_at(reference: Sound, sketch: Sketch, passages: list[Passage], i: int, drift: float, floor: float) -> float:
    """The sample at which the lag before a passage ends. If the reference misses some, the next starts later."""
    before, after = passages[i - 1 : i + 1]
    unshared = round(max(-after.step, 0))
    start = max(int(before.blocks[0]) * BLOCK - BLOCK // 2, int(floor))
    end = (int(after.blocks[-1]) + 1) * BLOCK + BLOCK // 2 - unshared
    if not ROW < end - start < _SEARCH:
        return max((start + end) / 2, floor)
    # The blocks next to the step stay out of the pattern, since a block always fits a pattern that was made of it.
    neighbours = [*passages[max(i - 1 - _NEIGHBOURS, 0) : i - 1], *passages[i + 1 : i + 1 + _NEIGHBOURS]]
    place = float(np.median([passage.place for passage in (before, after, *neighbours)]))
    heard = [(before, before.blocks[:-1]), (after, after.blocks[1:]), *((p, p.blocks) for p in neighbours)]
    echoes = sum(
        halves(reference, sketch, blocks, passage.clock + place + drifted(blocks, drift)).sum(axis=0)
        for passage, blocks in (heard if neighbours else [(before, before.blocks), (after, after.blocks)])
    )

    def agreement(passage: Passage, first: int) -> np.ndarray:
        starts = range(first, first + end - start, BLOCK)
        lags = [passage.clock + place + drift * (start + BLOCK / 2) for start in starts]
        return np.hstack(
            [_agreement(reference, sketch, np.asarray(echoes), *at) for at in zip(lags, starts, strict=True)]
        )

    leads = (agreement(before, start) - agreement(after, start + unshared))[:, : (end - start) // ROW]
    # Each row counts by its sign and, up to a limit, by its size. Onsets cannot tell lags apart that are close.
    leads = np.tanh(leads / (2 * leads.std(axis=1, keepdims=True) + 1e-30))
    sums = np.concatenate([[0], np.cumsum(leads[0] + 0.5 * (abs(after.step) > 3 * ROW) * leads[1])])
    likely = np.exp(2 * (sums - sums.max()))
    return start + ROW * float(np.searchsorted(np.cumsum(likely), likely.sum() / 2))


def _line(passages: list[Passage], drift: float, length: float) -> np.ndarray:
    """Rows of (sample, lag) for the whole recording, as the lag would be without any step."""
    times = np.array([(passage.blocks.mean() + 0.5) * BLOCK for passage in passages])
    weights = np.array([len(passage.blocks) for passage in passages])
    lags = np.array([p.clock for p in passages]) - np.cumsum([p.step for p in passages]) + drift * times
    span = float(passages[-1].blocks[-1] + 1 - passages[0].blocks[0]) * BLOCK
    knots, centre = np.array([0, length]), np.average(times, weights=weights)
    if np.ptp(times) > _BEND_S * RATE:
        drift = np.polyfit(times, lags, 1, w=weights**0.5)[0]
    # Swaying averages out over a minute, but not over a few seconds.
    drift *= abs(drift) * span > _STRAIGHT * max(60 * RATE / span, 1) ** 0.5
    middle = np.average(lags, weights=weights)
    rest = lags - middle - drift * (times - centre)
    bends = np.zeros(2)
    if np.ptp(times) > 2 * _BEND_S * RATE and np.ptp(rest) > 3 * _STRAIGHT:
        knots = np.linspace(0, length, int(length / (_BEND_S * RATE)) + 1)
        hats = np.stack([np.interp(times, knots, row) for row in np.eye(len(knots))], axis=1)
        # Least squares, with a little stiffness that carries the curve through silence.
        stiffness = np.diff(np.eye(len(knots)), axis=0)
        bends = np.linalg.solve(hats.T * weights @ hats + stiffness.T @ stiffness, hats.T * weights @ rest)
    return np.stack([knots, middle + drift * (knots - centre) + bends], axis=1)


def to_knots(reference: Sound, sketch: Sketch, passages: list[Passage], drift: float) -> np.ndarray:
    """Rows of (time in the reference, own time) in seconds, from the recording's start to its end."""
    length = sketch.duration_s * RATE
    line = _line(passages, drift, length)
    # Midway between the talkers, whose direct sounds are then all in reach of the search for them.
    rows, start, total = [], 0.0, float(np.quantile([passage.place for passage in passages], [0.1, 0.9]).mean())

    def add(end: float) -> float:
        own = np.array([start, *line[(line[:, 0] > start + 1) & (line[:, 0] < end - 1), 0], end])
        rows.append(np.stack([own + np.interp(own, *line.T) + total, own], axis=1))
        return float(rows[-1][-1, 0])

    for i, after in enumerate(passages):
        if after.step:
            end = _step_at(reference, sketch, passages, i, drift, start + ROW)
            if end + max(-after.step, 0) > length - ROW:
                break
            reached, total, start = add(end), total + after.step, end
            if after.step < 0:
                start = float(np.interp(reached - total, line.sum(axis=1), line[:, 0]))
    add(length)
    for earlier, later in itertools.pairwise(rows):
        if later[0, 1] > earlier[-1, 1]:
            later[0, 0] = earlier[-1, 0]  # exactly, whatever the rounding
    return np.concatenate(rows) / RATE
