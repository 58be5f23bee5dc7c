"""Where a talker is, and what the microphones hear while the talker moves."""

import numpy as np
from scipy import fft

from ..common.grid import SAMPLE_RATE
from .acoustics import Shoebox
from .scene import Talker

_WALK_STEP = 1024
_SWAY_STEP = 4096


def positions(talker: Talker, time_s: np.ndarray, seed: int) -> np.ndarray:
    """`(times, 3)` in metres: straight lines between waypoints, plus a slow horizontal sway."""
    times = [waypoint.time_s for waypoint in talker.path]
    corners = np.array([waypoint.position_m for waypoint in talker.path])
    path = np.stack([np.interp(time_s, times, axis) for axis in corners.T], axis=1)
    rng = np.random.default_rng(seed)
    rate_hz, phase = rng.uniform(0.1, 0.4, 2), rng.uniform(0, 2 * np.pi, 2)
    path[:, :2] += talker.sway_m * np.sin(2 * np.pi * rate_hz * time_s[:, None] + phase)
    return path


def early_sound(room: Shoebox, talker: Talker, speech: np.ndarray, seed: int) -> np.ndarray:
    """Direct sound and early reflections, `(microphones, samples)`, cross-faded between positions."""
    knots = _knots(talker, len(speech))
    places = positions(talker, knots / SAMPLE_RATE, seed)
    response = room.early(places[0], talker.directivity, talker.azimuth_deg)
    heard = np.zeros((len(response), len(speech) + room.early_taps), np.float32)
    place = places[0]
    for i, knot in enumerate(knots):
        start, end = knots[max(i - 1, 0)], knots[min(i + 1, len(knots) - 1)]
        fade = np.concatenate([np.arange(knot - start) / max(knot - start, 1), np.arange(end - knot, 0, -1)])
        fade[knot - start :] /= max(end - knot, 1)
        piece = speech[start:end] * fade.astype(np.float32)
        if not piece.any():
            continue
        if (places[i] != place).any():
            place = places[i]
            response = room.early(place, talker.directivity, talker.azimuth_deg)
        length = len(piece) + room.early_taps
        size = fft.next_fast_len(length, real=True)
        heard[:, start : start + length] += fft.irfft(fft.rfft(response, size) * fft.rfft(piece, size), size)[
            :, :length
        ]
    return heard[:, : len(speech)]


def _knots(talker: Talker, samples: int) -> np.ndarray:
    """The samples at which a response is computed: every 64 ms on a walk, every 256 ms at rest."""
    fine = np.arange(0, samples, _WALK_STEP)
    keep = fine % _SWAY_STEP == 0
    for a, b in zip(talker.path, talker.path[1:], strict=False):
        if a.position_m != b.position_m:
            keep |= (fine > a.time_s * SAMPLE_RATE - _WALK_STEP) & (fine < b.time_s * SAMPLE_RATE + _WALK_STEP)
    return np.append(fine[keep], samples)
