"""Seeded sets of recordings whose true places are known. docs/alignment.md gives the recipe."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import soxr

from ...common.audio_io.audiofile import find_audio, load_audio
from ...common.grid import SAMPLE_RATE, Seconds
from ...scenarios.corpus import SYNTHETIC_SPEECH, Corpus, Material
from ...scenarios.layouts import place, take_turns, walking_path
from ...scenarios.measured import SPEED_OF_SOUND
from ...scenarios.motion import positions
from ...scenarios.scene import Noise, Scene, Talker
from ...scenarios.simulate import simulate
from ...scenarios.suites import household_scene, podcast_scene, table_scene

TICK_S = 0.02
"""The truth is kept this often."""
_MUSICAL = 0.4
_CODECS = (
    (".wav", 48_000, "PCM_24"), (".flac", 16_000, "PCM_16"), (".mp3", 22_050, "MPEG_LAYER_III"),
    (".opus", 16_000, "OPUS"), (".m4a", 24_000, "AAC"), (".wav", 8000, "GSM610"),
)  # fmt: skip


class Sounds(NamedTuple):
    speech: list[Path]
    noise: list[Path]
    music: list[Path]

    @classmethod
    def find(cls, data: Path | None, split: str = "test") -> "Sounds":
        """From a folder laid out as docs/development.md describes. Without one there is only synthetic speech."""
        if data is None:
            return cls(find_audio(SYNTHETIC_SPEECH), [], [])
        return cls(*(find_audio(data / kind / split) for kind in cls._fields))


class Take(NamedTuple):
    """A file and its truth. Each array has a value for every tick of the event."""

    path: Path
    own_s: np.ndarray
    """Where that moment lies in the file: NaN if it was not recorded, as it never is in a file of another event."""
    travel_s: np.ndarray
    """How long the voice of that moment takes to reach the microphone: NaN while nobody speaks."""
    drift_ppm: float
    steps: int

    @property
    def is_stray(self) -> bool:
        return bool(np.isnan(self.own_s).all())


def draw_voices(sounds: Sounds, samples: int, rng: np.random.Generator) -> np.ndarray:
    """Clips in a random order, none of them twice. It is shorter than asked if they run out."""
    clips: list[np.ndarray] = []
    for i in rng.permutation(len(sounds.speech)):
        if sum(map(len, clips)) < samples:
            clip = load_audio(sounds.speech[i])[:, 0]
            clips.append((clip - clip.mean()) / clip.std())
    return np.concatenate(clips)[:samples]


def drum_machine(samples: int, rng: np.random.Generator) -> np.ndarray:
    """A drum and a note on every beat. The tune repeats exactly, every 8 to 64 beats."""
    time_s = np.arange(round(rng.uniform(0.35, 0.7) * SAMPLE_RATE)) / SAMPLE_RATE
    drum, overtones = rng.standard_normal(len(time_s)) * np.exp(-60 * time_s), np.arange(1, 9)[:, None]
    notes = [
        (np.sin(2 * np.pi * 220 * 2 ** (pitch / 12) * overtones * time_s) / overtones).sum(0) * np.exp(-7 * time_s)
        for pitch in rng.integers(14, size=8 * 2 ** rng.integers(4))
    ]
    return np.resize(np.add(notes, drum).ravel(), samples).astype(np.float32)


def played(scene: Scene, voices: list[np.ndarray], noises: list[np.ndarray | None]) -> tuple[np.ndarray, np.ndarray]:
    """Audio `(samples, microphones)`, and the voice's travel times `(ticks, microphones)`. Each talker has a voice."""
    tick, places_m = round(TICK_S * SAMPLE_RATE), [microphone.position_m for microphone in scene.microphone]
    ticks_s = np.arange(len(voices[0]) // tick) * TICK_S
    travel_s, speech = np.full((len(ticks_s), len(places_m)), np.nan), []
    for number, (talker, voice) in enumerate(zip(scene.talker, voices, strict=True)):
        edges_s, loud = np.ravel(talker.speaks_s), voice[: len(ticks_s) * tick].reshape(-1, tick).std(axis=1) > 0.1
        speech.append(voice * (np.searchsorted(edges_s * SAMPLE_RATE, np.arange(len(voice))) % 2 == 1))
        speaks = loud & (np.searchsorted(edges_s, ticks_s) % 2 == 1)
        paths_m = positions(talker, ticks_s[speaks], scene.seed + number)[:, None] - places_m
        travel_s[speaks] = np.linalg.norm(paths_m, axis=2) / SPEED_OF_SOUND
    return simulate(scene, Material(speech, noises, None)).audio, travel_s


def _household(
    voices: np.ndarray, noise: Path | None, music: np.ndarray | None, still: bool, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    home, duration_s = household_scene(0, int(rng.integers(2**31)), Corpus()), len(voices) / SAMPLE_RATE
    assert home.room.size_m is not None
    size_m, people = home.room.size_m, 1 if still else int(rng.choice([1, 1, 2, 3]))
    walks_s = [] if still or people > 1 else [(t, t + 2) for t in np.arange(8.0, int(duration_s), rng.integers(10, 40))]
    turns = take_turns(people, (0.5, duration_s), (2, 9), (0.0, 1.0), rng)
    talkers = [Talker(path=walking_path(size_m, walks_s, rng), speaks_s=spans) for spans in turns]
    noises = [home.noise[0] if noise else home.noise[0].model_copy(update={"sound": "pink"})]
    recordings = [load_audio(noise)[:, 0] if noise else None]
    if music is not None:
        noises.append(Noise(sound="music", snr_db=rng.uniform(-6, 10), position_m=place(size_m, (0.3, 2.0), 0.3, rng)))
        recordings.append(music)
    microphones = home.microphone[:count]
    changes = {"duration_s": duration_s, "talker": tuple(talkers), "microphone": microphones, "noise": tuple(noises)}
    return played(home.model_copy(update=changes), [voices] * people, recordings)


def _write(signal: np.ndarray, drift_ppm: float, stem: Path, rng: np.random.Generator) -> Path:
    suffix, rate, subtype = _CODECS[rng.integers(len(_CODECS))]
    signal = soxr.resample(signal * (0.5 / np.abs(signal).max()), SAMPLE_RATE, rate * (1 + drift_ppm * 1e-6), "MQ")
    path = stem.with_suffix(suffix)
    if subtype == "AAC":
        import av

        with av.open(path, "w") as container:
            stream = container.add_stream("aac", rate, {"aac_coder": "fast"}, layout="mono", bit_rate=40_000)
            frame = av.AudioFrame.from_ndarray(signal[None], format="fltp", layout="mono")
            frame.sample_rate, frame.pts = rate, 0
            container.mux([*stream.encode(frame), *stream.encode(None)])
    else:
        with soundfile.SoundFile(path, "w", rate, 1, subtype, format="OGG" if suffix == ".opus" else None) as file:
            for start in range(0, len(signal), rate):
                file.write(signal[start : start + rate])
    return path


def _kept(duration_s: Seconds, rng: np.random.Generator) -> np.ndarray:
    """The samples at which a recorder starts and stops, `(stretches, 2)`. Half of all recorders have steps."""
    start_s, end_s = rng.uniform(0, 0.3) * duration_s, rng.uniform(0.8, 1) * duration_s
    edges_s = [start_s]
    for at_s in np.sort(rng.uniform(start_s, end_s, rng.integers(1, 4) * rng.integers(2))):
        gap_s = rng.uniform(1, 0.2 * duration_s) if rng.random() < 0.25 else 0.02 * 25 ** rng.random()
        if edges_s[-1] + 3 < at_s < end_s - gap_s - 3:
            edges_s += [at_s, at_s + gap_s]
    return np.rint(np.array([*edges_s, end_s]).reshape(-1, 2) * SAMPLE_RATE).astype(int)


def recorded(
    folder: Path, audio: np.ndarray, travel_s: np.ndarray, still: bool, rng: np.random.Generator
) -> list[Take]:
    ticks, takes = np.arange(len(travel_s)) * TICK_S * SAMPLE_RATE, []
    for i, signal in enumerate(audio.T):
        late = np.array([[rng.integers(SAMPLE_RATE), len(signal)]])
        kept = late if still else _kept(len(signal) / SAMPLE_RATE, rng)
        drift_ppm = rng.uniform(-1, 1) * (300 if rng.random() < 0.15 else 80)
        own, length = np.full(len(ticks), np.nan), 0
        for start, end in kept:
            own, length = np.where((ticks >= start) & (ticks < end), ticks - start + length, own), length + end - start
        path = _write(np.concatenate([signal[start:end] for start, end in kept]), drift_ppm, folder / "abcd"[i], rng)
        takes.append(Take(path, own * (1 + drift_ppm * 1e-6) / SAMPLE_RATE, travel_s[:, i], drift_ppm, len(kept) - 1))
    return takes


def write_conversation(folder: Path, sounds: Sounds, seed: int, index: int) -> list[Take]:
    """Up to four microphones of a scene of the `podcast` or the `table` suite, on recorders without steps."""
    rng = np.random.default_rng([seed, index, 2])
    scene = (table_scene if index % 2 else podcast_scene)(index, seed, Corpus())
    samples = round(scene.duration_s * SAMPLE_RATE)
    voices = [np.resize(draw_voices(sounds, samples, rng), samples) for _ in scene.talker]
    noise = load_audio(sounds.noise[rng.integers(len(sounds.noise))])[:, 0] if sounds.noise else None
    noises = (scene.noise[0] if sounds.noise else scene.noise[0].model_copy(update={"sound": "pink"}),)
    scene = scene.model_copy(update={"microphone": scene.microphone[:4], "noise": noises})
    return recorded(folder, *played(scene, voices, [noise]), True, rng)


def write_set(folder: Path, sounds: Sounds, seed: int, index: int, still: bool = False) -> list[Take]:
    """Two to five files. With `still`, a minute of one talker who stays put, with no music, steps or stray files."""
    rng = np.random.default_rng([seed, index, still])
    samples = round((61 if still else rng.uniform(35, 65)) * SAMPLE_RATE)
    voices = draw_voices(sounds, samples * 3 // 2, rng)
    voices, others = np.split(voices, [min(samples, len(voices) * (3 if still else 2) // 3)])
    noises: list[Path | None] = [sounds.noise[i] for i in rng.permutation(len(sounds.noise))[:2]]
    noise, other_noise = (noises + [None, None])[:2]
    music, chance = None, 1.0 if still else rng.random()
    if chance < 0.25 and sounds.music:
        music = load_audio(sounds.music[rng.integers(len(sounds.music))])[:, 0]
    elif chance < _MUSICAL:
        music = drum_machine(len(voices), rng)
    audio, travel_s = _household(voices, noise, music, still, int(rng.integers(2, 5)), rng)
    takes = recorded(folder, audio, travel_s, still, rng)
    if not still and rng.random() < 0.3:
        path = _write(_household(others, other_noise, None, True, 1, rng)[0][:, 0], 0, folder / "stray", rng)
        never = np.full(len(travel_s), np.nan)
        takes.insert(rng.integers(len(takes) + 1), Take(path, never, never, 0.0, 0))
    return takes
