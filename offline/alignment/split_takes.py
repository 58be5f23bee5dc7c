"""Recordings that share no sound, but belong together: the parts of a split take, and the tracks of a call."""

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
_POOLED_ROWS, _SPOKEN = 8, 3
"""Activity is judged every 128 ms. Words last at least three of those on average, and claps do not."""
_LONGEST_ROWS = 1800 * RATE // ROW
"""Turns are told from the first half hour."""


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


def _activity(sketch: Sketch, rows: int) -> np.ndarray:
    """For each 128 ms, whether it is within 20 dB of the loud passages and 10 dB over the quiet ones."""
    levels_db = sketch.levels_db(0, rows).reshape(-1, _POOLED_ROWS).max(axis=1)
    quiet_db, loud_db = np.quantile(levels_db, [0.1, 0.99])
    return levels_db > max(loud_db - 20, quiet_db + 10)


def take_turns(first: Sketch, second: Sketch) -> bool:
    """Whether, started together, one is silent while the other speaks, far more than by chance."""
    rows = min(first.end_row, second.end_row, _LONGEST_ROWS) // _POOLED_ROWS * _POOLED_ROWS
    if rows < 4 * RATE // ROW:
        return False
    a, b = _activity(first, rows), _activity(second, rows)
    if any(active.sum() < _SPOKEN * np.count_nonzero(np.diff(active)) / 2 for active in (a, b)):
        return False
    chance = a.sum() * b.mean()
    # Tracks of one length were very likely cut by one program. Otherwise it takes several turns to tell.
    if abs(first.recording.duration_s - second.recording.duration_s) < 0.1:
        return bool(chance > 3 and (a & b).sum() < 0.5 * chance)
    turns = np.count_nonzero(np.diff(a[a ^ b]))
    return bool(chance > 20 and turns >= 3 and (a & b).sum() < 0.35 * chance)


def start_together(first: Sketch, second: Sketch) -> bool:
    """Whether they are tracks of one recorder, by its time stamp, or of one call, by their turns."""
    a, b = first.recording, second.recording
    if a.stamp_s and a.stamp_s == b.stamp_s and abs(a.duration_s - b.duration_s) < 0.1:
        return True
    return take_turns(first, second)
