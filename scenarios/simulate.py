"""From a scene to what each microphone records, with the truth."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..common.grid import SAMPLE_RATE
from . import truth
from .acoustics import Shoebox, decaying_noise
from .corpus import Material
from .faults import apply_fault
from .measured import SPEED_OF_SOUND
from .motion import early_sound
from .scene import Microphone, Noise, Scene

SIMULATOR_VERSION = 1
"""Part of the key of cached trials: raise it when the same scene would give other audio."""

_PEAK = 0.5


@dataclass(frozen=True)
class Simulation:
    """Audio at 16 kHz. The microphones' `delay_ms` is not yet applied: see `delayed`."""

    audio: np.ndarray
    """`(samples, microphones)`."""
    dry: np.ndarray
    """`(samples,)`: the talkers as they left their mouths."""
    coherence: np.ndarray
    """`(frames, microphones)`: the true utility."""
    snr_db: np.ndarray
    """`(frames, microphones)`."""


def delayed(audio: np.ndarray, delays_ms: np.ndarray) -> np.ndarray:
    """Shift each microphone by whole samples. The ends are mirrored, so that no digital silence appears."""
    shifts = np.round(np.asarray(delays_ms) * SAMPLE_RATE / 1000).astype(int)
    margin = int(np.abs(shifts).max())
    if not margin:
        return audio
    padded = np.pad(audio.T, [(0, 0), (margin, margin)], mode="reflect")
    return np.stack([row[margin - s :][: len(audio)] for row, s in zip(padded, shifts, strict=True)]).T


def simulate(scene: Scene, material: Material) -> Simulation:
    """The same scene and material always give the same result."""
    mixer = _Mixer(scene, material)
    dry, speech = mixer.speech()
    paths = np.stack([mixer.path_to(microphone) for microphone in scene.microphone])
    images = mixer.to_time(speech * paths)
    speech_rms = float(images.std(axis=1).max())

    noise_spectra = np.zeros_like(speech)
    for noise, recording in zip(scene.noise, material.noise, strict=True):
        field = mixer.noise_field(noise, recording)
        best = int(images.std(axis=1).argmax())
        field *= np.abs(paths) if noise.position_m is None else paths
        noise_spectra += field * (speech_rms * _gain(-noise.snr_db) / mixer.rms(field[best]))
    for row, microphone in zip(noise_spectra, scene.microphone, strict=True):
        if microphone.self_noise_snr_db is not None:
            hiss = mixer.coloured(microphone.self_noise_slope_db)
            row += hiss * (speech_rms * _gain(-microphone.self_noise_snr_db) / mixer.rms(hiss))
        row *= mixer.band_limit(microphone)
    noises = mixer.to_time(noise_spectra)

    audio = images + noises
    for signal, microphone in zip(audio, scene.microphone, strict=True):
        if microphone.fault is not None:
            apply_fault(signal, microphone.fault, mixer.rng)
        signal *= _gain(microphone.gain_db)
    audio *= _PEAK / max(float(np.nanmax(np.abs(audio))), 1e-30)
    dry *= _PEAK / np.abs(dry).max()
    return Simulation(audio.T, dry, truth.coherence(dry, audio.T), truth.snr_db(images.T, noises.T))


def _gain(level_db: float) -> float:
    return float(10 ** (level_db / 20))


class _Mixer:
    """Everything that does not change with time is applied to spectra of the whole scene."""

    def __init__(self, scene: Scene, material: Material) -> None:
        self.scene, self.material = scene, material
        self.rng = np.random.default_rng([scene.seed, 1])
        self.samples = len(material.speech[0])
        self.count = len(scene.microphone)
        if material.responses is None:
            self.room = Shoebox(scene.room, scene.microphone)
            decay_s = scene.room.t60_s
        else:
            self.measured = material.responses[[microphone.channel or 0 for microphone in scene.microphone]]
            decay_s = self.measured.shape[1] / SAMPLE_RATE
        self.size = fft.next_fast_len(self.samples + int((decay_s + 0.6) * SAMPLE_RATE), real=True)
        self.hz = fft.rfftfreq(self.size, 1 / SAMPLE_RATE).astype(np.float32)
        self.octaves = np.log2(np.maximum(self.hz, 62.5) / 1000)
        # Nothing passes DC, which image sources, being all positive, would otherwise pile up.
        self.high_pass = (self.hz / 40) ** 2 / np.sqrt(1 + (self.hz / 40) ** 4)

    def to_spectra(self, signals: np.ndarray) -> np.ndarray:
        return fft.rfft(signals, self.size)

    def to_time(self, spectra: np.ndarray) -> np.ndarray:
        return fft.irfft(spectra, self.size)[..., : self.samples]

    def rms(self, spectrum: np.ndarray) -> float:
        return max(float(self.to_time(spectrum).std()), 1e-30)

    def speech(self) -> tuple[np.ndarray, np.ndarray]:
        """The dry signal, and the spectra of the talkers' sound at the microphones."""
        dry = np.zeros(self.samples, np.float32)
        early = np.zeros((self.count, self.samples), np.float32)
        late = np.zeros((self.count, len(self.hz)), np.complex64)
        for number, (talker, signal) in enumerate(zip(self.scene.talker, self.material.speech, strict=True)):
            spectrum = self.to_spectra(signal) * (self.equaliser(talker.response_db) * _gain(talker.level_db))
            voice = self.to_time(spectrum) * (signal != 0)
            dry += voice
            if self.material.responses is not None:
                late += spectrum * self.to_spectra(self.measured)
            else:
                early += early_sound(self.room, talker, voice, self.scene.seed + number)
                late += spectrum * self.to_spectra(self.room.tail(self.rng, talker.directivity))
        return dry, (late + self.to_spectra(early)) * self.high_pass

    def path_to(self, microphone: Microphone) -> np.ndarray:
        """The transfer function from the sound at the microphone's position to its output."""
        path = self.equaliser(microphone.response_db) * self.band_limit(microphone)
        path = path * _gain(microphone.cover_db)
        if microphone.cover_hz is not None:
            path = path / np.sqrt(1 + (self.hz / microphone.cover_hz) ** 4)
        if microphone.next_room_m is not None:
            # Its position is the doorway, which radiates into a second room with a T60 of 0.5 s.
            tail = 0.04 * decaying_noise(1, 0.5, 0.7, self.rng)[0][0]
            tail[0] = 1 / microphone.next_room_m
            travel = round(microphone.next_room_m / SPEED_OF_SOUND * SAMPLE_RATE)
            path = path * self.to_spectra(0.25 * np.pad(tail, (travel, 0)))
        return path.astype(np.complex64)

    def band_limit(self, microphone: Microphone) -> np.ndarray | float:
        if microphone.bandwidth_hz >= SAMPLE_RATE / 2:
            return 1.0
        return np.clip((1 - self.hz / microphone.bandwidth_hz) / 0.08, 0, 1)

    def equaliser(self, response_db: tuple[float, ...]) -> np.ndarray:
        """Gains at frequencies evenly spaced in octaves from 125 Hz to 8 kHz, joined by straight lines."""
        if not response_db:
            return np.ones_like(self.hz)
        curve_db = np.interp(self.octaves, np.linspace(-3, 3, len(response_db)), response_db)
        return np.exp(curve_db.astype(np.float32) * np.float32(np.log(10) / 20))

    def coloured(self, slope_db: float) -> np.ndarray:
        """The spectrum of Gaussian noise whose level changes by `slope_db` an octave."""
        white = self.rng.standard_normal(2 * len(self.hz), dtype=np.float32).view(np.complex64)
        return white * np.exp(self.octaves * np.float32(slope_db * np.log(10) / 20)) if slope_db else white

    def noise_field(self, noise: Noise, recording: np.ndarray | None) -> np.ndarray:
        """The spectra of one noise at the microphones, at any level."""
        envelope = None
        if noise.flutter_db:
            corners = self.rng.standard_normal(int(self.size / SAMPLE_RATE * self.rng.uniform(0.3, 6)) + 2)
            level_db = np.interp(np.linspace(0, len(corners) - 1, self.size), range(len(corners)), corners)
            envelope = (10 ** (level_db * noise.flutter_db / 20)).astype(np.float32)

        def source() -> np.ndarray:
            if recording is None:
                spectrum = self.coloured(-3.0 if noise.sound == "pink" else 0.0)
                return spectrum if envelope is None else fft.rfft(fft.irfft(spectrum, self.size) * envelope)
            signal = np.resize(np.roll(recording, -self.rng.integers(len(recording))), self.size)
            return fft.rfft(signal if envelope is None else signal * envelope) * self.high_pass

        if noise.position_m is not None:
            response = self.to_spectra(self.room.early(np.array(noise.position_m)))
            field = source() * (response + self.to_spectra(self.room.tail(self.rng))) * self.high_pass
        elif noise.spread == "diffuse":
            # The same events reach every microphone, each through late reverberation of its own.
            tails = decaying_noise(self.count, max(self.scene.room.t60_s, 0.1), 1.0, self.rng)[0]
            field = source() * self.to_spectra(tails)
        else:
            field = np.stack([source() for _ in range(self.count)])
        return field * self.equaliser(noise.response_db)
