"""Reading audio files in chunks, with errors that name the file."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr

from . import riff
from .errors import MicscoutError
from .grid import SAMPLE_RATE

AUDIO_SUFFIXES = frozenset(
    {".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff", ".au", ".caf", ".w64", ".rf64"}
)
MIN_RATE, MAX_RATE = 1_000, 768_000
_UNKNOWN_LENGTH = 2**62


def check_rate(rate: float, what: object) -> None:
    if not MIN_RATE <= rate <= MAX_RATE:
        raise MicscoutError(f"{what}: the sample rate is {rate} Hz, outside {MIN_RATE} to {MAX_RATE} Hz")


def audio_files(folder: Path) -> list[Path]:
    """Every audio file at or below a folder, sorted. What is hidden, such as a recorder's bin, is passed over."""
    return sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in AUDIO_SUFFIXES
        and path.is_file()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )


def find_audio(folder: Path) -> list[Path]:
    """The same, for a folder that must have some."""
    if not (found := audio_files(folder)):
        raise MicscoutError(f"{folder} holds no audio files (WAV, FLAC, OGG, MP3, AIFF)")
    return found


class _Sequential(soundfile.SoundFile):
    """soundfile seeks after every read. That is slow, upsets MP3, and fails on a FLAC of unknown length."""

    def seekable(self) -> bool:
        return False


class AudioFile:
    """An open file that yields float32 chunks of `(samples, channels)`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.warning: str | None = None
        """What is wrong with the file, if it can be read nonetheless."""
        self.position = 0
        try:
            self._raw = path.open("rb", buffering=0)
        except OSError as error:
            raise MicscoutError(f"cannot read {path}: {error.strerror}") from None
        try:
            if not self._raw.seekable():
                raise MicscoutError(f"{path} is a pipe: save it to a file, or give a node `--file -`")
            self._file = self._open()
            check_rate(self._file.samplerate, path)
        except BaseException:
            self._raw.close()
            raise
        self.rate: int = self._file.samplerate
        self.channels: int = self._file.channels
        self.subtype: str = self._file.subtype
        self.samples: int = self._file.frames if self._file.frames < _UNKNOWN_LENGTH else 0
        """0 if the file does not say."""

    def _open(self) -> soundfile.SoundFile:
        self._raw.seek(0)
        layout = riff.read_layout(self._raw)
        size = 0 if layout is None else riff.audio_bytes(self._raw, layout)
        self._raw.seek(0)
        try:
            file = _Sequential(os.dup(self._raw.fileno()))
        except soundfile.LibsndfileError as error:
            raise self._unreadable(error) from None
        self._padded_24 = layout is not None and layout.padded_24
        if layout is None or layout.subtype is None:
            return file
        if size < layout.declared and not riff.is_placeholder(layout.declared):
            self.warning = f"{self.path} is cut short: it holds {size} of the {layout.declared} bytes it declares"
        elif size > layout.declared:
            self.warning = f"{self.path} has a wrong length in its header; all the audio that is there is read"
        if size <= layout.declared and not layout.padded_24:
            return file
        file.close()
        window = riff.Window(self._raw, layout.start, size)
        return _Sequential(window, "r", layout.rate, layout.channels, layout.subtype, layout.endian, "RAW")

    def _unreadable(self, error: soundfile.LibsndfileError) -> MicscoutError:
        return MicscoutError(
            f"cannot read {self.path} as audio: {error.error_string.rstrip('.')}. "
            "If it plays elsewhere, convert it: ffmpeg -i FILE converted.wav"
        )

    def read(self, samples: int) -> np.ndarray:
        """Up to `samples` more; none at the end."""
        try:
            if self._padded_24:
                chunk = riff.from_padded_24(self._file.read(samples, dtype="int32", always_2d=True))
            elif self._file.subtype == "PCM_16":  # libsndfile converts these more slowly than NumPy
                chunk = self._file.read(samples, dtype="int16", always_2d=True) * np.float32(2**-15)
            else:
                chunk = self._file.read(samples, dtype="float32", always_2d=True)
        except soundfile.LibsndfileError as error:
            if not self.position:
                raise self._unreadable(error) from None
            self.warning = f"{self.path} is damaged or cut short after {self.position / self.rate:.1f} s"
            return np.zeros((0, self.channels), np.float32)
        self.position += len(chunk)
        return chunk

    def chunks(self, samples: int) -> Iterator[np.ndarray]:
        while len(chunk := self.read(samples)):
            yield chunk

    def rewind(self) -> None:
        self._file.close()
        self._file, self.position = self._open(), 0

    def close(self) -> None:
        self._file.close()
        self._raw.close()

    def __enter__(self) -> "AudioFile":
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def holds_sound(path: Path) -> bool:
    try:
        with AudioFile(path) as file:
            return len(file.read(1)) > 0
    except MicscoutError:
        return False


def load_audio(path: Path, max_seconds: float | None = None) -> np.ndarray:
    """A file, or its first `max_seconds`, at 16 kHz: `(samples, channels)`, with NaN read as 0."""
    with AudioFile(path) as file:
        chunks = list(file.chunks(1 << 20)) if max_seconds is None else [file.read(int(max_seconds * file.rate))]
        if not sum(map(len, chunks)):
            raise MicscoutError(f"{path} holds no samples")
        audio = np.nan_to_num(np.concatenate(chunks), posinf=0.0, neginf=0.0)
        return audio if file.rate == SAMPLE_RATE else soxr.resample(audio, file.rate, SAMPLE_RATE)
