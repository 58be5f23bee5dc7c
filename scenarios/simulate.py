"""From a scene to what each microphone records, with the truth."""

import copy
from dataclasses import dataclass

import numpy as np

from ..common.grid import SAMPLE_RATE
from . import truth
from .corpus import Material
from .faults import apply_fault
from .processing import processed
from .scene import Scene
from .soundfield import SoundField, gain

SIMULATOR_VERSION = 2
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
    quality: np.ndarray
    """`(frames, talkers, microphones)`: the coherence with each talker, were the others silent."""
    talking: np.ndarray
    """`(frames, talkers)`."""

    @classmethod
    def of_recording(cls, audio: np.ndarray, reference: np.ndarray) -> "Simulation":
        """Real audio, with a close-talk microphone standing in for one talker's dry speech."""
        coherence = truth.coherence(reference, audio)
        unknown = np.full_like(coherence, np.nan)
        return cls(audio, reference, coherence, unknown, coherence[:, None], truth.talking(reference)[:, None])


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
    field = SoundField(scene, material)
    voices, spectra = zip(*field.talkers(), strict=True)
    paths = np.stack([field.path_to(microphone) for microphone in scene.microphone])
    images = np.stack([field.to_time(spectrum * paths) for spectrum in spectra])
    speech = images.sum(axis=0)
    noises = field.noises(speech.std(axis=1), paths)

    audio = speech + noises
    # With several talkers, each one's truth needs the microphones as they would be without the others.
    alone = images + noises if len(voices) > 1 else audio[None]
    for i, microphone in enumerate(scene.microphone):
        if microphone.fault is not None:
            rms = float(audio[i].std())
            for signal in alone[:, i] if len(voices) > 1 else ():
                apply_fault(signal, microphone.fault, rms, copy.deepcopy(field.rng))
            apply_fault(audio[i], microphone.fault, rms, field.rng)
        audio[i] *= gain(microphone.gain_db)
    audio *= _PEAK / max(float(np.nanmax(np.abs(audio))), 1e-30)
    quality = np.stack([truth.coherence(voice, own.T) for voice, own in zip(voices, alone, strict=True)], axis=1)
    talking = np.stack([truth.talking(voice) for voice in voices], axis=1)
    for signal, microphone in zip(audio, scene.microphone, strict=True):
        signal[:] = processed(signal, microphone.processing)
    dry = np.sum(voices, axis=0)
    dry *= _PEAK / np.abs(dry).max()
    return Simulation(audio.T, dry, truth.utility(quality, talking), truth.snr_db(speech.T, noises.T), quality, talking)
