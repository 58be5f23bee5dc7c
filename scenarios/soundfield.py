"""The sound of a scene's talkers, loudspeakers and noises at its microphones."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from ..common.grid import SAMPLE_RATE
from .acoustics import Shoebox, decaying_noise
from .corpus import Material
from .faults import add_hum
from .measured import SPEED_OF_SOUND
from .motion import early_sound
from .scene import Loudspeaker, Microphone, Noise, Position, Scene


def gain(level_db: float) -> float:
    return float(10 ** (level_db / 20))


def _high_pass(hz: np.ndarray, corner_hz: float) -> np.ndarray:
    return (hz / corner_hz) ** 2 / np.sqrt(1 + (hz / corner_hz) ** 4)


class SoundField:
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
        self.high_pass = _high_pass(self.hz, 40)

    def to_spectra(self, signals: np.ndarray) -> np.ndarray:
        return fft.rfft(signals, self.size)

    def to_time(self, spectra: np.ndarray) -> np.ndarray:
        return fft.irfft(spectra, self.size)[..., : self.samples]

    def rms(self, spectrum: np.ndarray) -> float:
        return max(float(self.to_time(spectrum).std()), 1e-30)

    def talkers(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each talker: the dry signal, and the spectra of its sound at the microphones."""
        for number, (talker, signal) in enumerate(zip(self.scene.talker, self.material.speech, strict=True)):
            if not signal.any():  # this person never gets a word in
                yield signal, np.zeros((self.count, len(self.hz)), np.complex64)
                continue
            spectrum = self.to_spectra(signal) * (self.equaliser(talker.response_db) * gain(talker.level_db))
            voice = self.to_time(spectrum) * (signal != 0)
            if self.material.responses is not None:
                heard = spectrum * self.to_spectra(self.measured)
            else:
                heard = self.to_spectra(early_sound(self.room, talker, voice, self.scene.seed + number))
                heard += spectrum * self.to_spectra(self.room.tail(self.rng, talker.directivity))
            heard *= self.high_pass
            heard *= np.array([[microphone.gain_for(number)] for microphone in self.scene.microphone], np.float32)
            yield voice, heard

    def noises(self, speech_rms: np.ndarray, paths: np.ndarray) -> np.ndarray:
        """All that is no talker, `(microphones, samples)`, given each microphone's level of speech."""
        scene, best, loudest = self.scene, int(speech_rms.argmax()), float(speech_rms.max())
        spectra = np.zeros_like(paths)
        for noise, recording in zip(scene.noise, self.material.noise, strict=True):
            field = self.noise_field(noise, recording)
            field *= np.abs(paths) if noise.position_m is None else paths
            spectra += field * (loudest * gain(-noise.snr_db) / self.rms(field[best]))
        for loudspeaker, signal in zip(scene.loudspeaker, self.material.played, strict=True):
            spectra += self.played(loudspeaker, signal) * paths
        for row, microphone in zip(spectra, scene.microphone, strict=True):
            if microphone.self_noise_snr_db is not None:
                hiss = self.coloured(microphone.self_noise_slope_db)
                row += hiss * (loudest * gain(-microphone.self_noise_snr_db) / self.rms(hiss))
            row *= self.band_limit(microphone)
        noises = self.to_time(spectra)
        for signal, microphone, rms in zip(noises, scene.microphone, speech_rms.tolist(), strict=True):
            if microphone.hum_db is not None:
                add_hum(signal, rms * gain(microphone.hum_db), self.rng)
        return noises

    def played(self, loudspeaker: Loudspeaker, signal: np.ndarray) -> np.ndarray:
        """The spectra of a loudspeaker's sound at the microphones. At 0 dB it is as loud as a talker."""
        spectrum = self.to_spectra(signal) * self.equaliser(loudspeaker.response_db)
        spectrum *= _high_pass(self.hz, loudspeaker.low_cut_hz)
        spectrum *= gain(loudspeaker.level_db) / self.rms(spectrum)
        return spectrum * self.response_from(loudspeaker.position_m, loudspeaker.directivity, loudspeaker.azimuth_deg)

    def response_from(self, position_m: Position, directivity: float = 0.0, azimuth_deg: float = 0.0) -> np.ndarray:
        """The transfer functions from a source that stands still."""
        early, tail = (
            self.room.early(np.array(position_m), directivity, azimuth_deg),
            self.room.tail(self.rng, directivity),
        )
        response = np.zeros((self.count, max(early.shape[1], tail.shape[1])), np.float32)
        response[:, : early.shape[1]] = early
        response[:, : tail.shape[1]] += tail
        return self.to_spectra(response) * self.high_pass

    def path_to(self, microphone: Microphone) -> np.ndarray:
        """The transfer function from the sound at the microphone's position to its output."""
        path = self.equaliser(microphone.response_db) * self.band_limit(microphone)
        path = path * gain(microphone.cover_db)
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
            field = source() * self.response_from(noise.position_m)
        elif noise.spread == "diffuse":
            # The same events reach every microphone, each through late reverberation of its own.
            tails = decaying_noise(self.count, max(self.scene.room.t60_s, 0.1), 1.0, self.rng)[0]
            field = source() * self.to_spectra(tails)
        else:
            field = np.stack([source() for _ in range(self.count)])
        return field * self.equaliser(noise.response_db)
