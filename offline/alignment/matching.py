"""Finds where one recording's time lies in another's, from their onsets."""

from typing import NamedTuple

import numpy as np

from .onsets import RATE, Onsets

MAX_OFFSET_S = 600
MAX_DRIFT = 600e-6
_PIECE = 20 * RATE
"""Short enough that drift smears a piece by less than a row."""
_ANCHORS = 12
_SIGNIFICANT, _CERTAIN = 5.0, 9.0
"""Unrelated speech seldom scores over 5, and one match over 9 needs no other to confirm it."""
_TRAVEL_S = 0.004
"""How much a talker's movements shift the apparent offset."""
_KNOT_S = 600.0


class Match(NamedTuple):
    time_s: float
    """In the reference."""
    offset_s: float
    score: float


def _correlation(piece: np.ndarray, around: np.ndarray) -> np.ndarray:
    """How well `piece` fits at each position in `around`, in standard deviations of chance."""
    size = 1 << (len(around) - 1).bit_length()
    spectrum = np.fft.rfft(around.T, size, norm="ortho") * np.fft.rfft(piece.T, size, norm="ortho").conj()
    products = np.fft.irfft(spectrum.sum(axis=0), size)[: len(around) - len(piece) + 1] * size
    energy = np.concatenate([[0], np.cumsum((around**2).sum(axis=1), dtype=float)])
    local = energy[len(piece) :] - energy[: -len(piece)]
    # Neighbouring rows and bands are alike, so a piece holds about one independent value for two rows.
    return products * np.sqrt(len(piece) / 2 / ((local + 0.1 * local.max()) * (piece**2).sum() + 1e-12))


def _search(reference: Onsets, other: Onsets, start: int, expected_s: float, reach_s: float) -> Match | None:
    """The offset of the piece of `other` that begins at row `start`."""
    piece = other.read(start, min(start + _PIECE, other.rows))
    centre, reach = start - round(expected_s * RATE), round(reach_s * RATE)
    first, end = max(centre - reach, -len(piece)), min(centre + reach, reference.rows) + len(piece)
    if end - first < len(piece) + 3 or not piece.any():
        return None
    scores = _correlation(piece, reference.read(first, end))
    peaks = 1 + np.flatnonzero((scores[1:-1] >= scores[:-2]) & (scores[1:-1] > scores[2:]))
    if not len(peaks) or scores[peaks].max() <= 0:
        return None
    # Where a sound repeats, the nearest of the equally good places is the likeliest.
    peaks = peaks[scores[peaks] >= 0.8 * scores[peaks].max()]
    nearest = peaks[np.abs(peaks + first - centre).argmin()]
    peaks = peaks[np.abs(peaks - nearest) < RATE]
    peak = int(peaks[scores[peaks].argmax()])
    before, top, after = scores[peak - 1 : peak + 2]
    row = first + peak + (after - before) / (2 * (2 * top - before - after))
    weights = (piece**2).sum(axis=1)
    middle = float(weights @ np.arange(len(piece)) / weights.sum())
    return Match((row + middle) / RATE, (start - row) / RATE, float(top))


def _anchors(reference: Onsets, other: Onsets) -> list[Match]:
    """The largest set of agreeing matches among the liveliest pieces of each part of the recording."""
    starts = np.arange(0, max(min(other.rows, reference.rows + MAX_OFFSET_S * RATE) - _PIECE // 2, 1), _PIECE // 2)
    found = []
    for part in np.array_split(starts, min(_ANCHORS, len(starts))):
        start = max(part.tolist(), key=lambda row: float((other.read(row, row + _PIECE) ** 4).sum()))
        match = _search(reference, other, start, 0.0, MAX_OFFSET_S + MAX_DRIFT * start / RATE)
        if match is not None and match.score > _SIGNIFICANT:
            found.append(match)
    groups = [
        [b for b in found if abs(b.offset_s - a.offset_s) < 0.04 + MAX_DRIFT * abs(b.time_s - a.time_s)] for a in found
    ]
    best = max(groups, key=lambda group: sum(match.score for match in group), default=[])
    few = min(reference.rows, other.rows) < 2 * _PIECE
    return best if few or len(best) > 2 or any(match.score > _CERTAIN for match in best) else []


def _line(matches: list[Match]) -> tuple[float, float]:
    """Offset at time 0 and drift. Outliers count for little, and a short span does not prove a drift."""
    time_s, offset_s, score = np.array(matches).T
    weights, centre_s = score, time_s.mean()
    design = np.stack([np.ones_like(time_s), time_s - centre_s], axis=1)
    prior = np.diag([0, 4 * (_TRAVEL_S / 100e-6) ** 2])
    for scale_s in (0.1, 0.03, 0.01, 0.01):
        shares = weights / weights.mean()
        at_centre, drift = np.linalg.solve(design.T * shares @ design + prior, design.T * shares @ offset_s)
        weights = score / (1 + ((offset_s - at_centre - drift * design[:, 1]) / scale_s) ** 2)
    drift *= np.ptp(time_s) > 30
    return float(at_centre - drift * centre_s), float(drift)


def knot_times(onsets: Onsets) -> np.ndarray:
    end_s = max(onsets.rows / RATE, 1)
    return np.linspace(0, end_s, int(end_s / _KNOT_S) + 2)


def match(reference: Onsets, other: Onsets) -> np.ndarray | None:
    """Rows of (time in the reference, time in the other), or None if they share no sound."""
    anchors = _anchors(reference, other)
    if not anchors:
        return None
    offset_s, drift = _line(anchors)
    matches = []
    for start in range(0, other.rows - _PIECE // 4, _PIECE):
        away_s = min(abs(start / RATE - offset_s - anchor.time_s) for anchor in anchors)
        reach_s = 0.1 + (MAX_DRIFT if len(anchors) < 3 else MAX_DRIFT / 10) * away_s
        found = _search(reference, other, start, offset_s + drift * (start / RATE - offset_s), reach_s)
        if found is not None and found.score > _SIGNIFICANT:
            matches.append(found)
    matches = matches or anchors
    offset_s, drift = _line(matches)

    # Crystals wander with temperature, so the line is bent to the matches every ten minutes.
    time_s, measured_s, _ = np.array(matches).T
    knots_s = knot_times(max(reference, other, key=lambda onsets: onsets.rows))
    bends_s = np.zeros(len(knots_s))
    for i, knot_s in enumerate(knots_s):
        near = np.abs(time_s - knot_s) < _KNOT_S / 2
        if near.sum() >= 8 and len(knots_s) > 2:
            bends_s[i] = np.median((measured_s - offset_s - drift * time_s)[near])
    return np.stack([knots_s, knots_s * (1 + drift) + offset_s + bends_s], axis=1)
