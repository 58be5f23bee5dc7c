"""Takes one recording through the steps, against those that are placed so far."""

import itertools
import logging
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...common.grid import Seconds
from ..reading.time_map import TimeMap
from .calls import goes_to_and_fro, one_is_deaf
from .change_points import fit_clock
from .coarse_search import Candidates, distinct
from .drift import find_sro
from .echoes import echoes_of, likeness, linked_passages, signature
from .findings import Finding, finding, mismatches
from .mapping import to_time_map
from .onset_weighting import RATE, ROW
from .overlay import Overlay
from .parameters import PARAMETERS as P
from .sketch import Sketch
from .slices import ECHO, SLICE, Slice, count_slices, evenly
from .tracking import Track, track_lag

log = logging.getLogger(__name__)

_CHANCE_Z, _CHANCE_EVIDENCE = 5.0, 3.0
"""What the best path through unrelated sound reaches in a slice."""
_SEARCHES = 4
"""So often are the slices that the track leaves unexplained searched for again."""


class Match(NamedTuple):
    time_map: TimeMap
    """From the reference's time, which stands still where the reference misses something."""
    findings: list[Finding]
    evidence: float
    """In all."""
    confirmed_s: tuple[Seconds, Seconds]
    """The own times of the first and the last sound that they share."""
    line: bool
    """Whether the sound reached one of them over a line, as in a call, and not through one room."""
    partner: Sketch
    """The reference's front."""


def _runs(track: Track) -> list[np.ndarray]:
    """The slices that show their lag, divided at the pauses."""
    shown = np.flatnonzero(track.evidence > P.shown_evidence)
    runs = np.split(shown, np.flatnonzero(np.abs(np.diff(track.lags[shown])) > P.pause_lag) + 1) if len(shown) else []
    return [slices for slices in runs if len(slices) > 1] or runs  # one word that is said twice makes no pause


def _fits_as_well(reference: Overlay, sketch: Sketch, slices: np.ndarray, track: Track, shift: float) -> bool:
    """Whether slices fit at lags that are so much larger. At least half must stay in the reference."""
    starts = slices * SLICE + track.lags[slices] + shift
    inside = slices[(starts >= reference.first_row * ROW) & (starts + SLICE <= reference.end_row * ROW)]
    if 2 * len(inside) < len(slices):
        return False
    sampled = [(Slice(sketch, number), track.lags[number]) for number in evenly(inside, 16)]
    here, there = (sum(own.fit(reference, lag + by) for own, lag in sampled) for by in (0, shift))
    return there > P.rival_fit * here


def _is_coherent(reference: Overlay, sketch: Sketch, slices: np.ndarray, track: Track) -> bool:
    """Whether the waves agree, and not only the onsets: by their peaks, or by an echo pattern that lasts."""
    if (track.wave_z[slices] - _CHANCE_Z).clip(0).sum() > 1.5 + 0.1 * len(slices):
        return True
    sro = find_sro(reference, sketch, [slices], track)
    some = slices[np.abs(slices - slices[track.evidence[slices].argmax()]) < 32]
    lag = float(np.median(track.lags[some] - sro * (some + 0.5) * SLICE))
    even, odd = (signature(echoes_of(reference, sketch, some[i::2], lag, sro)) for i in (0, 1))
    return bool(likeness(even, odd)[ECHO] > P.coherent_z)


def _shared(runs: list[np.ndarray], coherent: list[bool], track: Track) -> Iterator[np.ndarray]:
    """The runs that are coherent, or whose onsets show enough."""
    known = np.ravel([track.lags[slices[[0, -1]]] for slices in itertools.compress(runs, coherent)])
    for slices, is_coherent in zip(runs, coherent, strict=True):
        near = (np.abs(track.lags[slices[[0, -1]], None] - known) < 2 * SLICE).any()
        needed = P.incoherent_evidence[0 if near else 1 if any(coherent) else 2]
        if is_coherent or (track.evidence[slices] - _CHANCE_EVIDENCE).sum() > needed:
            yield slices


def _in_order(runs: Iterator[np.ndarray], track: Track) -> list[np.ndarray]:
    """Neither recording runs backwards. Of two runs that say so, the weaker is a repeat."""
    kept: list[np.ndarray] = []
    times = np.arange(len(track.lags)) * SLICE + track.lags
    for slices in sorted(runs, key=lambda slices: -track.evidence[slices].sum()):
        after = max((times[other[-1]] for other in kept if other[0] < slices[0]), default=-np.inf)
        before = min((times[other[0]] for other in kept if other[0] > slices[0]), default=np.inf)
        between = slices[(times[slices] > after - 1.5 * SLICE) & (times[slices] < before + 1.5 * SLICE)]
        if 2 * len(between) > len(slices):
            kept.append(between)
    return sorted(kept, key=lambda slices: slices[0])


def _repeats(
    reference: Overlay, sketch: Sketch, runs: list[np.ndarray], track: Track, candidates: Candidates
) -> Iterator[Finding]:
    """Another lag that fits a run as well, and leaves it between the longer runs before and after."""
    times = np.arange(len(track.lags)) * SLICE + track.lags
    for i, slices in enumerate(runs):
        low = max((times[run[-1]] - times[slices[0]] for run in runs[:i] if len(run) > len(slices)), default=-np.inf)
        high = min((times[run[0]] - times[slices[-1]] for run in runs[i:] if len(run) > len(slices)), default=np.inf)
        shifts = [
            lag - track.lags[slices[np.abs(slices - middle).argmin()]]
            for middle, lags in candidates.rivals.items()
            for lag in lags[:6] * bool(slices[0] - 4 <= middle <= slices[-1] + 4)
        ]
        shifts = [shift for shift in shifts if low - SLICE < shift < high + SLICE and abs(shift) > P.pause_lag / 2]
        votes = (np.abs(np.subtract.outer(shifts, shifts)) < 2 * ROW).sum(axis=1)
        for shift in distinct((shifts[j] for j in np.argsort(-votes, kind="stable")), 2 * ROW)[:6]:
            if _fits_as_well(reference, sketch, slices, track, shift):
                yield finding(
                    "repeats", sketch, slices, f"{abs(shift) / RATE:.2f} s {'later' if shift > 0 else 'earlier'}"
                )
                break


def match(reference: Overlay, sketch: Sketch, thorough: bool, advance: Callable[[float], None]) -> Match | None:
    """None if they share no sound. `advance` is told the share of the work that is done.

    The few probes of a short recording cannot agree with each other, so only a `thorough` match tracks their weak lags.
    """
    if not sketch.liveliness:
        return None
    candidates = Candidates(reference, sketch)
    if not (candidates.anchors or (thorough and count_slices(sketch) <= 32)):
        return None
    track = track_lag(reference, sketch, candidates, advance)
    for _ in range(_SEARCHES):
        weak = track.evidence < max(P.shown_evidence, 0.5 * np.quantile(track.evidence[~track.skipped], 0.75))
        if not candidates.search_again(np.flatnonzero(weak & ~track.skipped)):
            break
        track = track_lag(reference, sketch, candidates, advance)
    runs = _runs(track)
    coherent = [_is_coherent(reference, sketch, slices, track) for slices in runs]
    log.debug("%s: runs of %s slices, coherent: %s", sketch.recording.source, list(map(len, runs)), coherent)
    if not (runs := _in_order(_shared(runs, coherent, track), track)):
        return None
    sro = find_sro(reference, sketch, runs, track)
    passages, links = linked_passages(reference, sketch, runs, track, sro)
    clock = fit_clock(passages, links, sro, length := sketch.recording.duration_s * RATE, line=False)
    line = reference.front.recording.is_guide or sketch.recording.is_guide
    if line := line or goes_to_and_fro(links, clock) or one_is_deaf(reference, sketch, passages):
        clock = fit_clock(passages, links, sro, length, line=True)
    time_map = to_time_map(reference, sketch, passages, clock)
    findings = [*_repeats(reference, sketch, runs, track, candidates)]
    findings += mismatches(reference, sketch, track, time_map, P.line if line else P.hall)
    findings += [] if any(coherent) else [finding("rhythm-only", sketch)]
    log.debug("%s: SRO %.1f ppm, findings %s", sketch.recording.source, sro * 1e6, [own.code for own in findings])
    slices = np.concatenate([passage.slices for passage in passages])
    evidence = float(track.evidence[slices].mean() * (len(slices) + track.skipped.sum()))
    return Match(
        time_map, findings, evidence, (slices[0] * SLICE / RATE, (slices[-1] + 1) * SLICE / RATE), line, reference.front
    )
