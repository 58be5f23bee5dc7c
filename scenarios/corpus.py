"""The sounds that a scene plays, drawn from folders of speech, noise, music, television and measured responses."""

import hashlib
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import chain
from pathlib import Path

import numpy as np
import soxr

from ..common.audio_io.audiofile import find_audio, load_audio
from ..common.errors import MicscoutError
from ..common.grid import SAMPLE_RATE
from .measured import MeasuredRooms
from .scene import MAX_DURATION_S, Noise, Scene, Source, Talker
from .speakers import Clips, by_speaker, of_sex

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
    played: tuple[np.ndarray, ...] = ()
    """One signal a loudspeaker, as long as the scene."""

    def digest(self) -> str:
        digest = hashlib.sha256()
        for array in (*self.speech, *self.noise, self.responses, *self.played):
            digest.update(b"-" if array is None else array.tobytes())
        return digest.hexdigest()


@dataclass(frozen=True)
class Corpus:
    """Where sounds come from. Without a folder of speech, the synthetic speech in the package is used."""

    speech: Path | None = None
    noise: Path | None = None
    rooms: Path | None = None
    music: Path | None = None
    television: Path | None = None
    more_speech: tuple[Path, ...] = ()

    def listing(self) -> list[list[tuple[str, int]]]:
        """The names and sizes of the files, to tell one corpus from another wherever it lies."""
        return [
            [(path.relative_to(folder).as_posix(), path.stat().st_size) for path in _files(folder)] if folder else []
            for folder in (self.speech, self.noise, self.rooms, self.music, self.television, *self.more_speech)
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
        taken: list[Clips] = []
        return Material(
            [self._speak(talker, samples, taken, rng) for talker in scene.talker],
            [self._noise(noise, rng) for noise in scene.noise],
            responses,
            tuple(
                self._sound(loudspeaker, self._speech_files(None), samples, rng) for loudspeaker in scene.loudspeaker
            ),
        )

    def _speech_files(self, sex: str | None) -> Clips:
        return _speech_files((self.speech or SYNTHETIC_SPEECH, *self.more_speech), sex)

    def _speak(self, talker: Talker, samples: int, taken: list[Clips], rng: np.random.Generator) -> np.ndarray:
        """Fill the talker's intervals. `taken` holds the voices that other talkers have, and gains this one's."""
        files = self._speech_files(talker.sex)
        if talker.one_voice:
            voices = by_speaker(files)
            voices = [voice for voice in voices if voice not in taken] or voices
            files = voices[rng.integers(len(voices))]
            taken.append(files)
        spans = [(round(a * SAMPLE_RATE), min(round(b * SAMPLE_RATE), samples)) for a, b in talker.speaks_s]
        spans = [(start, end) for start, end in spans if end - start > 2 * _FADE]
        speech = self._sound(talker, files, sum(end - start for start, end in spans), rng)
        signal = np.zeros(samples, np.float32)
        for start, end in spans:
            signal[start:end], speech = _fade(speech[: end - start]), speech[end - start :]
        return signal

    def _sound(self, source: Source, speech: Clips, samples: int, rng: np.random.Generator) -> np.ndarray:
        """Clips of speech in random order, each at unit level; or a stretch of music or television at that level."""
        if source.sound != "speech":
            return self._stretch(source, samples, rng)
        order = rng.permutation(len(speech))
        clips = [np.zeros(0, np.float32)]
        while sum(map(len, clips)) < samples:
            clip = _trim(_clip(speech[order[(len(clips) - 1) % len(speech)]]))
            clips.append(_at_speed(clip, source.speed))
        return np.concatenate(clips)[:samples]

    def _stretch(self, source: Source, samples: int, rng: np.random.Generator) -> np.ndarray:
        folder = self.music if source.sound == "music" else self.television
        if folder is None:
            raise MicscoutError(f"this scene plays {source.sound}: pass --{source.sound} DIR")
        path = _files(folder)[rng.integers(len(_files(folder)))]
        clip = _long_clip(path)
        first, end = (int(share * len(clip)) for share in source.excerpt)
        places = rng.integers(len(clip)) + np.arange(int(samples * source.speed) + _FADE)
        stretch = _at_speed(clip[first + places % max(end - first, 1)], source.speed)[:samples]
        return stretch / max(float(stretch.std()), 1e-3) if samples else stretch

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
def _speech_files(folders: tuple[Path, ...], sex: str | None) -> Clips:
    """Of each folder, the files of that sex; or all of them, where that is none."""
    files = ((sex and of_sex(folder, _files(folder), sex)) or _files(folder) for folder in folders)
    return tuple(chain.from_iterable(files))


def _read_clip(path: Path) -> np.ndarray:
    """The first channel of a file, without DC, at unit RMS."""
    clip = load_audio(path, MAX_DURATION_S)[:, 0]
    clip = clip - clip.mean()
    if len(clip) < 4 * _FADE or not clip.any():
        raise MicscoutError(f"{path} is silent or shorter than 40 ms; take it out of the folder")
    return _fade(clip / clip.std())


_clip = lru_cache(maxsize=64)(_read_clip)
_long_clip = lru_cache(maxsize=12)(_read_clip)  # apart, so that the many clips of speech do not push them out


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
