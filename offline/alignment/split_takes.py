"""The parts of a split take, which share no sound but follow one another."""

import re
from pathlib import PurePath
from typing import Literal

import numpy as np

from ..reading.recording import Recording
from .onset_weighting import RATE, ROW
from .sketch import Sketch

_DAY_S = 86_400
_STAMP_S = 1.0
"""Some recorders round their time stamps to the second."""
_PART = re.compile(r"(?<![a-z])(part|pt|chapter|seg|segment|chunk|split)[ _.-]?$", re.IGNORECASE)
_TRACK = re.compile(r"(mic|microphone|tr|trk|track|ch|chan|channel|input|speaker|cam)[ _.-]?$", re.IGNORECASE)
_GOPRO = re.compile(r"^(G[HXP])(\d\d)(\d{4})$")
_ORDER, _TRIALS = 24, 400
"""The join of two parts is predicted from this many samples, and compared with so many false joins."""


def _numbering(first: Recording, second: Recording) -> Literal["parts", "count"] | None:
    """What it is, if the names differ only in a number that goes up by one. A first part may have none.

    A name's only number, as in ZOOM0002, may count takes as well as parts.
    """
    paths = PurePath(first.source), PurePath(second.source)
    if paths[0].parent != paths[1].parent or paths[0].suffix.lower() != paths[1].suffix.lower():
        return None
    earlier, later = (_GOPRO.sub(r"\1\3_part\2", path.stem) for path in paths)
    for number in re.finditer(r"\d+", later):
        head, tail, before = later[: number.start()], later[number.end() :], int(number[0]) - 1
        word = _PART.search(head)
        if not word and (_TRACK.search(head) or not re.fullmatch(r"0\d\d+", number[0])):
            continue
        if earlier in (f"{head}{before}{tail}", f"{head}{before:0{len(number[0])}}{tail}"):
            return "parts" if word or re.search(r"\d[_-]$", head) else "count"
        if before < 2 and earlier == _PART.sub("", head).rstrip(" _.-") + tail:
            return "parts"
    return None


def _join(tail: np.ndarray, head: np.ndarray) -> tuple[bool, bool]:
    """Whether one waveform could run on into the other, and whether it plainly does, by linear prediction (LPC)."""
    size = 2 * _TRIALS
    if min(len(tail), len(head)) < 2 * size or not tail[-_ORDER:].any() or not head[:_ORDER].any():
        return True, False
    tail, head = tail.astype(float), head.astype(float)
    windows = np.lib.stride_tricks.sliding_window_view
    near = np.concatenate([windows(tail[-size // 2 :], _ORDER + 1), windows(head[: size // 2], _ORDER + 1)])
    weights = np.append(-np.linalg.lstsq(near[:, :-1], near[:, -1], rcond=1e-6)[0], 1)
    usual = _ORDER * max(float(np.mean(errors**2)) for errors in np.split(near @ weights, 2))
    # The first row is the true join. The others end a few samples, and up to some hundred, too soon.
    ends = windows(tail, _ORDER)[[-1, *range(-4, -4 - _TRIALS, -1)]]
    joined = np.concatenate([ends, np.tile(head[:_ORDER], (len(ends), 1))], axis=1)
    errors = ((windows(joined, _ORDER + 1, axis=1) @ weights) ** 2).sum(axis=1)
    possible = errors[0] <= 5 * usual
    return possible, possible and errors[0] < errors[1:].min() and 10 * errors[0] < np.median(errors[1:])


def _quiet_db(sketch: Sketch, start: int) -> float:
    start = max(start, 0)
    return float(np.quantile(sketch.levels_db(start, min(start + 20 * RATE // ROW, sketch.end_row)), 0.05))


def follows(early: Sketch, late: Sketch) -> bool | None:
    """None unless `late` is the next part of a take, and otherwise whether more than its name says so."""
    a, b = early.recording, late.recording
    if a.rate != b.rate or len(a.names) != len(b.names) or not early.end_row or not late.end_row:
        return None
    if a.stamp_s is not None and b.stamp_s and a.stamp_s != b.stamp_s:
        apart_s = (b.stamp_s - a.stamp_s - a.duration_s + _DAY_S / 2) % _DAY_S - _DAY_S / 2
        return True if abs(apart_s) <= _STAMP_S else None
    possible, seamless = _join(early.tail, late.head)
    if seamless and abs(_quiet_db(early, early.end_row - 20 * RATE // ROW) - _quiet_db(late, 0)) <= 6:
        return True
    if not (numbering := _numbering(a, b)):
        return None
    return bool(seamless or (possible and numbering == "parts"))
