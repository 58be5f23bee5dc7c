"""Weighs the signs of a wrong place that are each too weak to report. docs/alignment.md says how they were weighted."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .agreement import HERE, IN_ROOM, LAGS_MS, SHOWN, Agreement
from .arrival import TOGETHER, Glimpses
from .blocks import widened

_NEAR, _FAR = np.abs(LAGS_MS) < 14, np.abs(LAGS_MS) > 20
_ASTRAY_MS = 15
_SHORT, _LONG = 14, 64
"""Between so many blocks, more make a place safer."""
_PAUSE_S = 0.9
"""After a longer gap, a piece had to be searched for afresh."""


class Signs(NamedTuple):
    """Each is larger where a wrong place is likelier."""

    unconfirmed: float
    """Much sound does not confirm its place."""
    lapse: float
    """Two blocks in a row agree far less than the rest."""
    rival: float
    """Some block fits better at a lag that is too far off."""
    wander: float
    """The lag of the onsets moves about."""
    rhythm: float
    """Onsets agree where waveforms do not, as at a repeat of a beat."""
    step: float
    """Either recording has a gap."""
    pause: float
    """That gap is a long one."""
    brevity: float
    """They share little time, of which one misplaced second is much."""
    astray: float
    """The talker's direct sound may lie near the limit, or past it."""


_WEIGHTS = Signs(
    unconfirmed=2.4, lapse=4.0, rival=0.4, wander=0.3, rhythm=2.6, step=0.5, pause=0.6, brevity=0.9, astray=4.0
)
_ENOUGH = 3.6
"""The weighted sum from which a place is in doubt."""


def _smoothed(values: np.ndarray, blocks: int) -> np.ndarray:
    return np.convolve(values, np.full(blocks, 1 / blocks), "same")


def _onset_lags_ms(heard: Agreement) -> np.ndarray:
    """The middle of the onsets' peak, over three blocks. It leans to 0 where there is hardly a peak."""
    scores = heard.onset_z[:, IN_ROOM]
    tops = (scores - 0.6 * scores.max(axis=1, keepdims=True)).clip(1e-9)
    weights = heard.with_first * np.interp(scores.max(axis=1), [2.5, 5.5], [0, 1])
    return _smoothed(weights * (tops @ LAGS_MS[IN_ROOM]) / tops.sum(axis=1), 3) / (_smoothed(weights, 3) + 0.15)


def signs(heard: Agreement, longest_gap_s: float, glimpses: Glimpses | None) -> tuple[Signs, np.ndarray]:
    """Of blocks that are shared with the first recording. Also gives how suspect each of them is."""
    shares, count = heard.with_first, heard.with_first.sum()
    sound = shares * heard.liveliness.clip(0, 1)
    lapses = sound * (1 - heard.here / (0.45 * np.median(heard.here) + 1e-9)).clip(0)
    evidence = widened(heard.evidence)
    rivals = np.arcsinh(shares * (evidence[:, _FAR].max(axis=1) - evidence[:, _NEAR].max(axis=1)) / 2)
    lags_ms = _onset_lags_ms(heard)
    only_onsets = (heard.onset_z[:, HERE].max(axis=1) > 5) & (_smoothed(heard.wave_z[:, HERE].max(axis=1), 3) < 3.5)
    astray, suspect = np.zeros(1), np.zeros(len(shares))
    if glimpses:
        astray = glimpses.chances @ (np.abs(glimpses.lags_ms) > _ASTRAY_MS)
        suspect += (heard.numbers[:, None] // TOGETHER == glimpses.starts // TOGETHER) @ astray
    found = Signs(
        unconfirmed=np.sqrt(sound @ (heard.here < SHOWN) / count),
        lapse=_smoothed(lapses, 2).max(),
        rival=rivals.max(),
        wander=np.ptp(lags_ms) / 20,
        rhythm=np.sqrt(shares @ only_onsets / count),
        step=longest_gap_s > 0,
        pause=longest_gap_s > _PAUSE_S,
        brevity=np.log(_LONG / np.clip(count, _SHORT, _LONG)),
        astray=np.sqrt(np.mean(astray**2)),
    )
    suspect += _WEIGHTS.lapse * lapses + _WEIGHTS.rival * rivals.clip(0) + _WEIGHTS.wander * np.abs(lags_ms) / 20
    return found, suspect + only_onsets


def weakly_confirmed(
    heard: Agreement, knots: np.ndarray, first: np.ndarray, glimpses: Glimpses | None
) -> Iterator[str]:
    """The rest of a sentence that starts with the recording's name, if the signs add up."""
    heard = heard.only(heard.with_first > 0.3)
    if len(heard.numbers) < 3:
        return
    gaps_s = [np.diff(own[:, 0])[np.diff(own[:, 1]) <= 0].max(initial=0) for own in (knots, first)]
    found, suspect = signs(heard, max(gaps_s), glimpses)
    if np.dot(found, _WEIGHTS) > _ENOUGH:
        worst = int(_smoothed(suspect, 3).argmax())
        near = np.abs(heard.numbers - heard.numbers[worst]) <= 1
        yield f"agrees only weakly with the rest, least of all {heard.stretch(near, knots)}, and may be misplaced"
