"""Finds where one recording's time lies in another sound's, and how far that can be trusted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .blocks import BLOCK, count_blocks
from .curve import to_knots
from .doubts import AS_GOOD, blurred_step, creep, fit_against, guesses, rival, unconfirmed
from .echoes import find_drift, lasts
from .leads import Leads
from .passages import drifted, halves, talkers_apart
from .rises import RATE
from .sketch import Sketch, Sound
from .steps import find_steps
from .tracking import FAR, SURE, Track, follow

_BY_PEAKS, _BY_PATTERN, _BY_ONSETS = 1.5, 6.5, 70.0
"""What shows that a sound is shared: the waveforms' peaks, their lasting pattern, or failing both much evidence."""
_NEARBY, _BESIDE = 2 * BLOCK, 12.0
"""Within 2 s of a coherent lag, the evidence of two good blocks is enough."""
_CHANCE_Z, _CHANCE_EVIDENCE = 5.0, 3.0
"""What the best path through unrelated sound reaches in a block."""
_INTO_LEAP = 6


class Match(NamedTuple):
    knots: np.ndarray
    """Rows of (time in the reference, own time), from the recording's start to its end."""
    coherent: bool
    """Whether the waveforms agree, and not only the onsets."""
    doubts: list[str]
    """Each goes on a sentence that starts with the recording's name."""
    remarks: list[str]
    """The same, for doubts that leave the status alone."""
    evidence: float
    apart: float
    """The range of the talkers' lags, in samples."""
    unheard_s: float
    """How much of the recording lies before the first and after the last sound that they share."""


def _groups(track: Track) -> list[np.ndarray]:
    """The blocks that show their lag, divided at the far jumps."""
    sure = np.flatnonzero(track.evidence > SURE)
    return np.split(sure, np.flatnonzero(np.abs(np.diff(track.lags[sure])) > FAR) + 1) if len(sure) else []


def _with_skipped(blocks: np.ndarray, track: Track) -> np.ndarray:
    """With the first few blocks of each leap between them, so that every minute has enough to show the drift."""
    more = np.add.outer(blocks[:-1], np.arange(1, _INTO_LEAP + 1)).clip(max=blocks[-1])
    return np.union1d(blocks, more[track.skipped[more]])


def _without_needless_jumps(reference: Sound, sketch: Sketch, track: Track) -> list[np.ndarray]:
    """Where a sound repeats, the path may jump to a repeat that is better only by chance."""
    groups = _groups(track)
    sweeps = [*((i, -1) for i in range(1, len(groups))), *((i, 1) for i in reversed(range(len(groups) - 1)))]
    # The shorter of two gives way first, or a few blocks at a repeat would draw all the rest after them.
    for i, way in [*((i, way) for i, way in sweeps if len(groups[i]) < len(groups[i + way])), *sweeps]:
        own, other = groups[i], groups[i + way]
        shift = track.lags[other[0 if way > 0 else -1]] - track.lags[own[-1 if way > 0 else 0]]
        if abs(shift) > FAR and fit_against(reference, sketch, own, track, shift) > AS_GOOD:
            track.lags[own] += shift
    return _groups(track)


def _is_coherent(reference: Sound, sketch: Sketch, blocks: np.ndarray, track: Track) -> bool:
    if (track.wave_z[blocks] - _CHANCE_Z).clip(0).sum() > _BY_PEAKS + 0.1 * len(blocks):
        return True
    drift = find_drift(reference, sketch, [_with_skipped(blocks, track)], track.lags)
    some = blocks[np.abs(blocks - blocks[track.evidence[blocks].argmax()]) < 32]
    lags = np.median(track.lags[some] - drifted(some, drift)) + drifted(some, drift)
    return lasts(halves(reference, sketch, some, lags)) > _BY_PATTERN


def _is_shared(blocks: np.ndarray, coherent: list[np.ndarray], track: Track) -> bool:
    """Onsets alone must show much, unless the lag is nearly that of a coherent group, which chance hardly gives."""
    ends = track.lags[blocks[[0, -1]], None]
    near = any(np.abs(ends - track.lags[other[[0, -1]]]).min() < _NEARBY for other in coherent)
    evidence = (track.evidence[blocks] - _CHANCE_EVIDENCE).sum()
    return evidence > (_BESIDE if near else _BY_ONSETS) or any(blocks is other for other in coherent)


def _in_order(groups: list[np.ndarray], track: Track) -> list[np.ndarray]:
    """Neither recording runs backwards. Of two groups that say so, the weaker is a repeat."""

    def follows(early: np.ndarray, late: np.ndarray) -> bool:
        return (late[0] + 1.5 - early[-1]) * BLOCK + track.lags[late[0]] - track.lags[early[-1]] > 0

    kept: list[np.ndarray] = []
    for blocks in sorted(groups, key=lambda blocks: -track.evidence[blocks].sum()):
        early, late = [k for k in kept if k[0] < blocks[0]][-1:], [k for k in kept if k[0] > blocks[0]][:1]
        own = [b for b in blocks[:, None] if all(follows(k, b) for k in early) and all(follows(b, k) for k in late)]
        if 2 * len(own) > len(blocks):
            kept = sorted([*kept, np.concatenate(own)], key=lambda blocks: blocks[0])
    return kept


def match(
    reference: Sound, sketch: Sketch, thorough: bool, advance: Callable[[float], None] = lambda _: None
) -> Match | None:
    """None if they share no sound. `advance` is told the share of the work that is done."""
    if not sketch.liveliness:
        return None
    leads = Leads(reference, sketch, count_blocks(sketch))
    if not leads.are_worth_following(thorough):
        return None
    track = follow(reference, sketch, leads, advance)
    weak = track.evidence < max(SURE, 0.5 * np.quantile(track.evidence[~track.skipped], 0.75))
    if leads.look_again(np.flatnonzero(weak & ~track.skipped)):
        track = follow(reference, sketch, leads, advance)
    groups = _without_needless_jumps(reference, sketch, track)
    coherent = [blocks for blocks in groups if _is_coherent(reference, sketch, blocks, track)]
    groups = [blocks for blocks in groups if _is_shared(blocks, coherent, track)]
    if not (groups := _in_order(groups, track)):
        return None
    drift = find_drift(reference, sketch, [_with_skipped(blocks, track) for blocks in groups], track.lags)
    passages = find_steps(reference, sketch, groups, track, drift)
    knots = to_knots(reference, sketch, passages, drift)
    doubts = [*rival(reference, sketch, groups, track, leads), *unconfirmed(reference, sketch, passages, track, knots)]
    doubts += creep(passages)
    if not coherent:
        doubts.append("has the rhythm of the rest but not their waveform, so its offset may be wrong")
    evidence = float(np.mean([passage.evidence / len(passage.blocks) for passage in passages]))
    evidence *= sum(map(len, groups)) + track.skipped.sum()
    unheard_s = sketch.duration_s - (passages[-1].blocks[-1] + 1 - passages[0].blocks[0]) * BLOCK / RATE
    remarks = [*guesses(passages), *blurred_step(passages)]
    return Match(knots, bool(coherent), doubts, remarks, evidence, talkers_apart(passages), float(unheard_s))
