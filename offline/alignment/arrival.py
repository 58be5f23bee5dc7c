"""Finds the direct sound among the echoes, from the first few milliseconds of each attack (the precedence effect)."""

import numpy as np

from .blocks import BLOCK, ECHO, shifted
from .echoes import summit, to_pattern
from .passages import MS, Passage, drifted
from .sketch import Sketch, Sound

_HOP = 32
"""4 ms, which is about when the first echo follows."""
_WINDOW = np.sin(np.pi * np.arange(2 * _HOP) / (2 * _HOP)).astype(np.float32)
_RISE, _OVER_FLOOR = 40.0, 20.0
"""As in the sketch, but far stricter: against the sum of three hops before, and against the noise floor."""
_RUNS, _RUN = 20, 2
"""So many runs of so many passages are heard, evenly spread."""
_ASTRAY = 20 * MS
"""How far echoes can lead the followed lag from the direct sound."""
_SAME_PLACE, _ONE_PLACE = 0.5 * MS, 3 * MS
"""Two runs whose peaks are within the first show a talker's place. Within the second, they count as one."""
_SHARE = 0.06
"""A voice with less of the passages than this is not considered."""
_FAIR = 12 * MS
"""The offset stays this near to every talker's own, where it can."""


def _attacks(plain: np.ndarray) -> np.ndarray:
    """A whitened signal that holds nothing but the sharpest rises."""
    blocks = np.lib.stride_tricks.sliding_window_view(np.pad(plain, _HOP, "reflect"), 2 * _HOP)[::_HOP]
    spectra = np.fft.rfft(blocks * (_WINDOW / (np.abs(plain).max() + 1e-30)), norm="ortho")
    power = np.abs(spectra) ** 2 + np.float32(1e-20)
    level = power.sum(axis=1)
    floor = power[np.argsort(level)[: len(level) // 4]].mean(axis=0) + 1e-6 * level.mean()
    past = np.concatenate([power[:3], power[:-1]])
    share = power / (power + _RISE * (past[:-2] + past[1:-1] + past[2:]) + _OVER_FLOOR * floor)
    share[:, [0, -2, -1]] = 0
    pieces = np.fft.irfft(spectra * (share * np.sqrt(share / power)), norm="ortho") * _WINDOW
    return (pieces[1:, :_HOP] + pieces[:-1, _HOP:]).ravel()


def _pattern(reference: Sound, sketch: Sketch, block: int, lag: float) -> np.ndarray:
    start, size = block * BLOCK - ECHO, BLOCK + 2 * ECHO
    own = _attacks(sketch.wave(start, start + size, plain=True))[ECHO:-ECHO]
    around = _attacks(reference.wave(start + round(lag), start + round(lag) + size, plain=True))
    pattern = np.fft.irfft(np.fft.rfft(around, norm="ortho") * np.fft.rfft(own, size, norm="ortho").conj())
    return to_pattern(shifted(np.fft.rfft(pattern[: 2 * ECHO]), round(lag) - lag))


def travel(reference: Sound, sketch: Sketch, passages: list[Passage], drift: float) -> float:
    """The place of the strongest direct sound, moved towards the middle if talkers are far apart."""
    middle, runs = float(np.median([passage.place for passage in passages])), []
    starts = range(0, len(passages), _RUN)
    for start in [starts[i] for i in np.unique(np.linspace(0, len(starts) - 1, _RUNS).astype(int))]:
        runs.append(np.zeros(2 * ECHO))
        for passage in passages[start : start + _RUN]:
            for block, lag in zip(passage.blocks, passage.clock + middle + drifted(passage.blocks, drift), strict=True):
                runs[-1] += _pattern(reference, sketch, int(block), float(lag))
    # The peak must lie where the lag was followed: a chance meeting of two clicks can be larger.
    low, high = np.quantile([passage.place - middle for passage in passages], [0.1, 0.9])
    near = np.abs(np.arange(-ECHO, ECHO) - (low + high) / 2) < (high - low) / 2 + _ASTRAY
    # Halfway to white, the sum's peak is sharper, and what little treble a covered microphone has counts.
    spectrum = np.fft.rfft(np.sum(runs, axis=0))
    spectrum /= np.sqrt(np.abs(spectrum) + 0.3 * np.abs(spectrum).mean() + 1e-30)
    whole, sizes = np.abs(to_pattern(spectrum)) * near, np.abs(runs) * near
    if not whole.any():
        return middle
    peak = summit(whole, int(whole.argmax()))
    peaks = sizes.argmax(axis=1)
    agreed = peaks[(np.abs(peaks - peaks[:, None]) < _SAME_PLACE).sum(axis=1) > 1]
    low, high = min([peak, *agreed]), max([peak, *agreed])
    # Where no place has most of the sound, the middle serves all, and it is the same through any third recording.
    leads = 2 * (np.abs(agreed - peak) < _ONE_PLACE).sum() > len(agreed) or high - low < _FAIR / 2
    place = middle - ECHO + (_fair(peak, low, high, _FAIR) if leads else (low + high) / 2)
    # A talker with no sharp attacks still shows in the followed lag, if less exactly.
    voices: dict[int, list[float]] = {}
    for passage in passages:
        voices.setdefault(passage.voice, []).append(passage.place)
    places = [float(np.median(own)) for own in voices.values() if len(own) > max(_SHARE * len(passages), 1)]
    return _fair(place, min(places), max(places), _ASTRAY) if len(places) > 1 else float(place)


def _fair(place: float, low: float, high: float, reach: float) -> float:
    """The nearest place that is within reach of both ends, or the middle if none is."""
    return float(np.clip(place, high - reach, low + reach) if high - low < 2 * reach else (low + high) / 2)
