"""A last check of a finished placement, which knows nothing of how it was found: does each second agree where it lies?

Each finding is the rest of a sentence that starts with the recording's name.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from .agreement import HERE, IN_ROOM, LAGS_MS, SHOWN, Agreement, hear, stretch
from .arrival import TOGETHER, Glimpses
from .blocks import LIVELY, widened
from .knots import stretches
from .overlay import Member
from .risk import weakly_confirmed

_ELSEWHERE = np.abs(LAGS_MS) > 24
_PLAIN = 12.0
"""The evidence with which another lag beside a block's place is only an echo."""
_ALONE, _TWICE = 6.0, 3.0
"""By how much another lag must win in one block beside a step or an end, or in each of two blocks in a row."""
_UNLIKELY = 0.03
"""A run of lively blocks that do not confirm their place is remarked on when it has less chance than this."""
_BRIEF_S = 1.5
"""A piece that is shorter than this holds too little sound to tell where it belongs."""
_ENOUGH = 10
"""Blocks that it takes to tell a second sound from chance."""
_RIVAL, _SHARE = 0.9, 0.2
"""A second sound counts if it is this strong against the first, or is the stronger in this share of the blocks."""
_NARROW_MS, _FAR_MS = 10, 18
"""A direct sound is plain if its lag's standard deviation is under the first. It may lie 2 ms further than it seems."""


def _wins(heard: Agreement) -> np.ndarray:
    """By how much each lag that is too far off beats each block's place."""
    return (widened(heard.evidence) - heard.here[:, None]) * _ELSEWHERE


def _shift(lag_ms: float) -> str:
    return f"{abs(lag_ms):.0f} ms {'later' if lag_ms > 0 else 'earlier'}"


def _contradicted(heard: Agreement, knots: np.ndarray) -> Iterator[str]:
    """Two blocks in a row that fit better at the same other lag."""
    wins = _wins(heard) * (heard.here < _PLAIN)[:, None]
    twice = np.minimum(wins[:-1], wins[1:]) * (np.diff(heard.numbers) == 1)[:, None]
    if twice.max() > _TWICE:
        i, cell = divmod(int(twice.argmax()), len(LAGS_MS))
        yield f"fits better {_shift(LAGS_MS[cell])} {heard.stretch(slice(i, i + 2), knots)}, and may be misplaced there"


def _unmatched(heard: Agreement, knots: np.ndarray) -> Iterator[str]:
    """Runs of blocks beside a step or an end in which both have sound, but not the same, or that fit elsewhere.

    Far from any step, such a run is more likely a noise beside one microphone.
    """
    shown, lively = heard.here >= SHOWN, heard.liveliness > LIVELY
    elsewhere = _wins(heard).max(axis=1) > _ALONE
    chance = ((lively & ~shown).sum() + 1) / (lively.sum() + 2)
    missed = (lively | elsewhere) & ~shown & heard.at_edge
    for run in np.split(np.arange(len(shown)), np.flatnonzero(shown | ~heard.at_edge)):
        run = run[missed[run]]
        if elsewhere[run].any() or chance ** (len(run) - 1) < _UNLIKELY:
            yield f"does not match the rest {heard.stretch(run, knots)}, and may be misplaced there"


def _second_sound(heard: Agreement) -> Iterator[str]:
    """A lag that shows all along, too far from the chosen one. It may be the talker's, and the chosen one music's."""
    # The lag differs from one partner to the next, so the first alone is heard if that is enough.
    if (shared := heard.with_first > 0.5).sum() >= _ENOUGH:
        heard = heard.only(shared)
    if np.median(heard.here) >= _PLAIN:
        return
    strength = (heard.wave_z.clip(0, 6) ** 2).mean(axis=0)
    strength -= np.median(strength)
    best_ms = LAGS_MS[heard.evidence.argmax(axis=1)][heard.evidence.max(axis=1) > SHOWN]
    for side in (-1, 1):
        beyond = (side * LAGS_MS > 20) & IN_ROOM
        share = np.isin(best_ms, LAGS_MS[beyond]).sum() / (len(best_ms) + 5)
        rivals = strength[beyond & _ELSEWHERE].max() > _RIVAL * strength[HERE].max()
        if len(best_ms) >= _ENOUGH and (rivals or share > _SHARE):
            shift = _shift(LAGS_MS[beyond][strength[beyond].argmax()])
            yield f"shares a second sound that fits {shift}: if that is the talker, the offset is off by as much"


def _far_talker(glimpses: Glimpses, knots: np.ndarray) -> Iterator[str]:
    """Two seconds in which the direct sound plainly lies too far off, as after a step of the wrong size."""
    means_ms = glimpses.chances @ glimpses.lags_ms
    means_ms *= glimpses.chances @ glimpses.lags_ms**2 - means_ms**2 < _NARROW_MS**2
    if abs(means_ms[i := int(np.abs(means_ms).argmax())]) > _FAR_MS:
        where = stretch(glimpses.starts[i], glimpses.starts[i] + TOGETHER, knots)
        yield f"hears the talker {_shift(means_ms[i])} {where}, and may be misplaced there"


def _brief(knots: np.ndarray) -> Iterator[str]:
    pieces = stretches(knots)
    for i, piece in enumerate(pieces):
        if len(pieces) > 1 and piece[-1, 1] - piece[0, 1] < _BRIEF_S:
            what = {0: "a step just after its start", len(pieces) - 1: "a step just before its end"}
            where = f"at {piece[0 if i else -1, 1]:.0f} s of its own time"
            yield f"has {what.get(i, 'two steps close together')} {where}, and may be misplaced there"


def audit(member: Member, others: Sequence[Member], glimpses: Glimpses | None) -> list[str]:
    """The first finding against a placed recording, if any. It is heard against the first of the others that runs."""
    if not (heard := hear(member, others, glimpses.blocks if glimpses else None)):
        return []
    knots = member[1]
    checks = [_second_sound(heard), _contradicted(heard, knots), _unmatched(heard, knots), _brief(knots)]
    if glimpses:
        checks += _far_talker(glimpses, knots), weakly_confirmed(heard, glimpses, knots, others[0][1])
    return list(islice(chain(*checks), 1))
