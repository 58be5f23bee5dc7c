"""The sounds that a scene plays, drawn from folders of speech, noise and measured responses."""

import hashlib
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
import soxr

from ..common.audiofile import find_audio, load_audio
from ..common.errors import MicscoutError
from ..common.grid import SAMPLE_RATE
from ..common.text import read_table
from .measured import MeasuredRooms
from .scene import MAX_DURATION_S, Noise, Scene, Talker

SYNTHETIC_SPEECH = Path(__file__).parent / "speech"
GENERATED_NOISES = ("white", "pink")
_FADE = SAMPLE_RATE // 100


@dataclass(frozen=True)
class Material:
    """All the audio that a scene needs, so that it can be simulated where the folders are not."""

    speech: list[np.ndarray]
    """One signal a talker, as long as the scene."""
    noise: list[np.ndarray | None]
    """One recording a noise; None for generated ones."""
    responses: np.ndarray | None
    """`(channels, taps)` for a measured room."""

    def digest(self) -> str:
        digest = hashlib.sha256()
        for array in (*self.speech, *self.noise, self.responses):
            digest.update(b"-" if array is None else array.tobytes())
        return digest.hexdigest()


@dataclass(frozen=True)
class Corpus:
    """Where sounds come from. Without a folder of speech, the synthetic speech in the package is used."""

    speech: Path | None = None
    noise: Path | None = None
    rooms: Path | None = None

    def listing(self) -> list[list[tuple[str, int]]]:
        """The names and sizes of the files, to tell one corpus from another wherever it lies."""
        return [
            [(path.relative_to(folder).as_posix(), path.stat().st_size) for path in _files(folder)] if folder else []
            for folder in (self.speech, self.noise, self.rooms)
        ]

    def measured_rooms(self) -> MeasuredRooms:
        if self.rooms is None:
            raise MicscoutError("measured rooms need a folder of impulse responses: pass --rooms DIR")
        return _measured_rooms(self.rooms)

    def material(self, scene: Scene) -> Material:
        samples = round(scene.duration_s * SAMPLE_RATE)
        rng = np.random.default_rng([scene.seed, 0])
        responses = None
        if scene.room.responses is not None:
            responses = self.measured_rooms().responses(scene.room.responses)
            for microphone in scene.microphone:
                if (microphone.channel or 0) >= len(responses):
                    raise MicscoutError(
                        f"microphone '{microphone.name}' uses channel {microphone.channel}, "
                        f"but {scene.room.responses} has channels 0 to {len(responses) - 1}"
                    )
        return Material(
            [self._speak(talker, samples, rng) for talker in scene.talker],
            [self._noise(noise, rng) for noise in scene.noise],
            responses,
        )

    def _speak(self, talker: Talker, samples: int, rng: np.random.Generator) -> np.ndarray:
        """Fill the talker's intervals with clips in random order, each at unit level."""
        files = _voices(self.speech or SYNTHETIC_SPEECH, talker.sex)
        spans = [(round(a * SAMPLE_RATE), min(round(b * SAMPLE_RATE), samples)) for a, b in talker.speaks_s]
        spans = [(start, end) for start, end in spans if end - start > 2 * _FADE]
        needed = sum(end - start for start, end in spans)
        order = rng.permutation(len(files))
        clips = [np.zeros(0, np.float32)]
        while sum(map(len, clips)) < needed:
            clip = _trim(_clip(files[order[(len(clips) - 1) % len(files)]]))
            clips.append(_at_speed(clip, talker.speed))
        speech, signal = np.concatenate(clips), np.zeros(samples, np.float32)
        for start, end in spans:
            signal[start:end], speech = _fade(speech[: end - start]), speech[end - start :]
        return signal

    def _noise(self, noise: Noise, rng: np.random.Generator) -> np.ndarray | None:
        if noise.sound in GENERATED_NOISES:
            return None
        if self.noise is None:
            raise MicscoutError(f"the noise '{noise.sound}' needs a folder of recordings: pass --noise DIR")
        files = _files(self.noise)
        if noise.sound != "recorded":
            files = [path for path in files if noise.sound in (path.name, path.stem)]
            if not files:
                raise MicscoutError(f"{self.noise} holds no noise named '{noise.sound}'")
        # Longer recordings hold more variety, so they are drawn more often.
        weights = np.sqrt([path.stat().st_size for path in files])
        return _at_speed(_clip(files[rng.choice(len(files), p=weights / weights.sum())]), noise.speed)


_files = cache(find_audio)
_measured_rooms = cache(MeasuredRooms)


@cache
def _voices(folder: Path, sex: str | None) -> list[Path]:
    """The files of one sex where an `index.csv` in or above the folder tells; otherwise all."""
    files = _files(folder)
    for index in (folder / "index.csv", folder.parent / "index.csv"):
        if sex is not None and index.is_file():
            wanted = {index.parent / row.get("path", "") for _, row in read_table(index) if row.get("sex") == sex}
            return [path for path in files if path in wanted] or files
    return files


@lru_cache(maxsize=64)
def _clip(path: Path) -> np.ndarray:
    """The first channel of a file, without DC, at unit RMS."""
    clip = load_audio(path, MAX_DURATION_S)[:, 0]
    clip = clip - clip.mean()
    if len(clip) < 4 * _FADE or not clip.any():
        raise MicscoutError(f"{path} is silent or shorter than 40 ms; take it out of the folder")
    return _fade(clip / clip.std())


def _trim(clip: np.ndarray) -> np.ndarray:
    """Cut the silence before and after an utterance down to 0.15 s."""
    loud = np.flatnonzero(np.abs(clip) > 0.5)
    margin = int(0.15 * SAMPLE_RATE)
    return _fade(clip[max(loud[0] - margin, 0) : loud[-1] + margin])


def _at_speed(clip: np.ndarray, speed: float) -> np.ndarray:
    return clip if speed == 1 else soxr.resample(clip, SAMPLE_RATE * speed, SAMPLE_RATE, quality="MQ")


def _fade(clip: np.ndarray) -> np.ndarray:
    ramp = np.linspace(0, 1, _FADE, dtype=np.float32)
    clip = clip.copy()
    clip[:_FADE] *= ramp
    clip[-_FADE:] *= ramp[::-1]
    return clip
