"""Impulse responses of a shoebox: image sources for the first 70 ms, then a decaying noise tail.

A full image-source response costs seconds for each source position, and its decay misses the T60 that
Sabine's formula was given. The hybrid costs a millisecond, and its tail decays exactly as asked.
"""

from collections.abc import Sequence

import numpy as np
import pyroomacoustics
from scipy import fft

from ..common.grid import SAMPLE_RATE
from .measured import SPEED_OF_SOUND
from .scene import Microphone, Room

EARLY_S = 0.07
_OVERSAMPLING = 4
_NEAREST_M = 0.1
_RINGING = 32


def heading(azimuth_deg: float) -> np.ndarray:
    return np.array([np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg)), 0.0], np.float32)


def diffuse_gain(share: np.ndarray | float) -> np.ndarray:
    """RMS over all directions of the pattern `1 - share + share * cos(angle)`."""
    return np.sqrt((1 - share) ** 2 + share**2 / 3)


def decaying_noise(
    count: int, t60_s: float, treble_ratio: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """`(count, taps)` of noise that starts at unit variance and falls 60 dB in `t60_s`, and its times."""
    taps = fft.next_fast_len(int((EARLY_S + t60_s) * SAMPLE_RATE), real=True)
    time_s = np.arange(taps, dtype=np.float32) / SAMPLE_RATE
    noise = rng.standard_normal((count, taps), dtype=np.float32)
    if treble_ratio == 1:
        return noise * 10 ** (-3 * time_s / t60_s), time_s
    share = np.interp(fft.rfftfreq(taps, 1 / SAMPLE_RATE), [1500, 5000], [0, 1]).astype(np.float32)
    treble = fft.irfft(fft.rfft(noise) * share, taps)
    bass_decay, treble_decay = (10 ** (-3 * time_s / t60) for t60 in (t60_s, t60_s * treble_ratio))
    return (noise - treble) * bass_decay + treble * treble_decay, time_s


class Shoebox:
    """Responses from any source position to a fixed set of microphones. Amplitude is 1 at 1 m."""

    def __init__(self, room: Room, microphones: Sequence[Microphone]) -> None:
        assert room.size_m is not None
        self._room = room
        size = np.array(room.size_m)
        self._positions = np.array([m.position_m for m in microphones], np.float32)
        self._headings = np.array([heading(m.azimuth_deg) for m in microphones])
        self._cardioid = np.array([[0.5 * (m.pattern == "cardioid")] for m in microphones], np.float32)
        self._volume = float(size.prod())
        self._free_path_m = float(2 / (1 / size).sum())
        diagonal_m = float(np.linalg.norm(size))
        self._reach_m = max(EARLY_S * SPEED_OF_SOUND, diagonal_m + 1)
        self.early_taps = fft.next_fast_len(int(self._reach_m / SPEED_OF_SOUND * SAMPLE_RATE) + 2 * _RINGING, real=True)

        # Eyring: a wall keeps this share of the energy, so that the early part decays as the tail does.
        kept = 10 ** (-6 * self._free_path_m / SPEED_OF_SOUND / room.t60_s) if room.t60_s else 0.0
        order = int(self._reach_m * np.linalg.norm(1 / size)) + 3 if room.t60_s else 0
        model = pyroomacoustics.ShoeBox(size, fs=SAMPLE_RATE, max_order=order)
        centre = size / 2
        model.add_source(centre)
        model.add_microphone(size / 3)
        model.image_source_model()
        source = model.sources[0]
        near = np.linalg.norm(source.images.T - centre, axis=1) < self._reach_m + diagonal_m
        # An image follows its source, mirrored along each axis with an odd number of reflections.
        self._mirror = (1 - 2 * (source.orders_xyz.T[near] % 2)).astype(np.float32)
        self._origin = (source.images.T[near] - self._mirror * centre).astype(np.float32)
        self._damping = ((kept * (1 - room.scattering)) ** (source.orders[near] / 2)).astype(np.float32)

    def early(self, position_m: np.ndarray, directivity: float = 0.0, azimuth_deg: float = 0.0) -> np.ndarray:
        """Direct sound and early reflections, `(microphones, early_taps)`."""
        images = self._origin + self._mirror * position_m.astype(np.float32)
        squares = sum((images[:, axis] - self._positions[:, axis, None]) ** 2 for axis in range(3))
        distance = np.maximum(np.sqrt(squares), _NEAREST_M)
        amplitude = self._damping / distance
        if self._cardioid.any():
            along = self._headings @ images.T - (self._headings * self._positions).sum(1, keepdims=True)
            amplitude *= 1 - self._cardioid + self._cardioid * along / distance
        if directivity:
            facing = self._mirror * heading(azimuth_deg)
            along = self._positions @ facing.T - (facing * images).sum(1)
            amplitude *= 1 - directivity + directivity * along / distance

        # Fractional delays: split each arrival between two samples of a finer grid, then band-limit.
        count, fine = len(self._positions), self.early_taps * _OVERSAMPLING
        heard = distance < self._reach_m
        delay = distance[heard] * np.float32(SAMPLE_RATE * _OVERSAMPLING / SPEED_OF_SOUND)
        whole = delay.astype(np.intp)
        slot, amplitude = np.nonzero(heard)[0] * fine + whole, amplitude[heard]
        later = amplitude * (delay - whole)
        train = np.bincount(slot, amplitude - later, count * fine) + np.bincount(slot + 1, later, count * fine)
        spectrum = fft.rfft(train.astype(np.float32).reshape(count, fine))[:, : self.early_taps // 2 + 1]
        return fft.irfft(spectrum, self.early_taps)

    def tail(self, rng: np.random.Generator, directivity: float = 0.0) -> np.ndarray:
        """Late reverberation, and what rough walls scatter before it, `(microphones, taps)`."""
        room = self._room
        if not room.t60_s:
            return np.zeros((len(self._positions), 1), np.float32)
        noise, time_s = decaying_noise(len(self._positions), room.t60_s, room.treble_t60_ratio, rng)
        path_m = time_s * SPEED_OF_SOUND
        bounces = np.maximum(path_m / self._free_path_m - 1, 0)
        share = np.where(path_m < self._reach_m, 1 - (1 - room.scattering) ** bounces, 1)
        # 4 pi r^2 / V images arrive for each metre of path, each with an energy of 1 / r^2.
        energy = 4 * np.pi * SPEED_OF_SOUND / (self._volume * SAMPLE_RATE)
        gain = diffuse_gain(self._cardioid) * diffuse_gain(directivity)
        return (noise * np.sqrt(energy * share) * gain).astype(np.float32)
