"""Step 6: checks a match's residuals, and says where a listener might hear an error."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...common.grid import Seconds
from ..reading.time_map import TimeMap
from .onset_weighting import RATE, ROW
from .overlay import Overlay
from .parameters import PARAMETERS as P
from .sketch import Sketch
from .slices import LIVELY, SLICE, SLICE_ROWS, evenly
from .tracking import Track

_TEXTS = {
    "mismatch": "does not match the rest from {start_s:.0f} to {end_s:.0f} s of its own time, and may be misplaced "
    "there; run `align`, and listen to that stretch",
    "repeats": "fits equally well {detail} from {start_s:.0f} to {end_s:.0f} s of its own time, since its sound "
    "repeats; run `align`, and listen to that stretch",
    "rhythm-only": "has the rhythm of the rest but not their waveform; check that it is of the same event",
    "by-name": "is put straight after {detail} by its name alone; if there was a break, move it in an editor",
    "guess": "shares no sound with {detail}, so its start is a guess; if you know it, give it with --offset",
    "unrelated": "shares no sound with the rest, and is left where it starts; check that it is of the same event, or "
    "place it with --offset",
}


@dataclass(frozen=True)
class Finding:
    """A reason to doubt a recording's place in time.

    Attributes:
        code: "mismatch", "repeats", "rhythm-only", "by-name", "guess" or "unrelated".
        start_s: Where the stretch in doubt starts, in seconds of that recording's own time.
        end_s: Where it ends, in the same time.
        text: The warning, which says what to do.
    """

    code: str
    start_s: Seconds
    end_s: Seconds
    text: str


def finding(code: str, sketch: Sketch, slices: np.ndarray | None = None, detail: str = "") -> Finding:
    """About the stretch that some slices span, or else the whole recording."""
    start_s, end_s = (0, np.inf) if slices is None else (slices[0] * SLICE / RATE, (slices[-1] + 1) * SLICE / RATE)
    start_s, end_s = round(float(start_s), 3), round(float(min(end_s, sketch.recording.duration_s)), 3)
    text = _TEXTS[code].format(start_s=start_s, end_s=end_s, detail=detail)
    return Finding(code, start_s, end_s, f"{sketch.recording.source} {text}")


def mismatches(reference: Overlay, sketch: Sketch, track: Track, time_map: TimeMap, reach: float) -> Iterator[Finding]:
    """Runs of slices in which both have sound, but none confirms the map within `reach` samples.

    Between two slices with the same lag, such a run is a noise beside one microphone, unless it shows another lag.
    """
    starts_s = np.arange(len(track.lags) + 1) * SLICE / RATE
    times_s = time_map.inverse(starts_s)
    lags = (times_s - starts_s) * RATE
    residuals = np.minimum(np.abs(track.lags - lags[:-1]), np.abs(track.lags - lags[1:]))
    confirmed = ((track.evidence > P.shown_evidence) | track.skipped) & (residuals <= reach)
    contradicted = (track.evidence > P.plain_evidence) & ~confirmed

    def energies(numbers: list[int]) -> np.ndarray:
        """`(slices, 2)`: that of the onsets in the recording and in the reference."""
        rows = [(number * SLICE_ROWS, round(times_s[number] * RATE / ROW)) for number in numbers]
        both = [(sketch.onsets(a, a + SLICE_ROWS), reference.onsets(b, b + SLICE_ROWS)) for a, b in rows]
        return np.reshape([np.vdot(onsets, onsets) for pair in both for onsets in pair], (-1, 2))

    usual = np.median(energies(evenly(np.flatnonzero(confirmed), 16) or [0]), axis=0)
    for run in np.split(np.arange(len(confirmed)), np.flatnonzero(np.diff(confirmed)) + 1):
        if not confirmed[run[0]] and len(run) >= P.audible_slices:
            at_end = run[0] == 0 or run[-1] == len(confirmed) - 1
            at_step = np.ptp(lags[max(run[0] - 1, 0) : run[-1] + 3]) > reach
            both = energies(run.tolist())
            shared = (np.diff(times_s)[run] > 0.9 * SLICE / RATE) & both.all(axis=1)
            lively = (both > LIVELY * usual).all(axis=1) & (at_end or at_step)
            if len(unfit := run[shared & (lively | contradicted[run])]) >= P.audible_slices:
                yield finding("mismatch", sketch, unfit)
