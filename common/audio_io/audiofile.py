"""Reading audio files of any format in chunks, with errors that name the file."""

from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import soxr

from ..errors import MicscoutError
from ..grid import SAMPLE_RATE
from .handles import open_to_read
from .plain_reader import PlainReader

if TYPE_CHECKING:
    from .media_reader import MediaReader


def _suffixes(names: str) -> frozenset[str]:
    return frozenset(f".{name}" for name in names.split())


COMMON_SUFFIXES = _suffixes("wav flac ogg oga opus mp3 aif aiff au caf w64 rf64")
AUDIO_SUFFIXES = COMMON_SUFFIXES | _suffixes(
    "3ga aac ac3 adts aifc amr ape awb bwf dsf dss dts eac3 ec3 g722 gsm m4a m4b m4r mka mlp mp2 mpa mpc oma qcp "
    "ra snd sox sph spx tak thd tta voc wave weba wma wv"
)
VIDEO_SUFFIXES = _suffixes(
    "3g2 3gp 3gpp asf avi dv f4v flv m2t m2ts m4v mkv mov mp4 mpeg mpg mts mxf nut ogv qt rm ts vob webm wmv wtv"
)
MIN_RATE, MAX_RATE = 1_000, 768_000
_PLAIN_MAGIC = (b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"FORM", b"caff", b".snd")
_ONLY_FFMPEG_MAGIC = (b"ID3", b"\xff")
"""libsndfile's MPEG decoder stops at a guessed length, and prints to the terminal."""


def check_rate(rate: float, what: object) -> None:
    if not MIN_RATE <= rate <= MAX_RATE:
        raise MicscoutError(f"{what}: the sample rate is {rate} Hz, outside {MIN_RATE} to {MAX_RATE} Hz")


def find_audio(folder: Path) -> list[Path]:
    """Every audio file at or below a folder, sorted. What is hidden, such as a recorder's bin, is passed over."""
    found = sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in AUDIO_SUFFIXES
        and path.is_file()
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    )
    if not found:
        raise MicscoutError(f"{folder} holds no audio files")
    return found


def _media_reader(path: Path, hold: bool) -> "MediaReader":
    from .media_reader import MediaReader  # FFmpeg is large, and a node that plays a WAV does without it

    return MediaReader(path, hold)


def _reader(path: Path, hold: bool) -> "PlainReader | MediaReader":
    """libsndfile where it can be trusted, then FFmpeg, then libsndfile for the few formats that only it knows."""
    with open_to_read(path) as file:
        head = file.read(4)
    if head in _PLAIN_MAGIC:
        with suppress(MicscoutError):
            if (plain := PlainReader(path, hold)).is_reliable:
                return plain
            plain.close()
    try:
        return _media_reader(path, hold)
    except MicscoutError as error:
        cause = error
    if not head.startswith(_ONLY_FFMPEG_MAGIC):
        with suppress(MicscoutError):
            if (plain := PlainReader(path, hold)).samples:
                return plain
            plain.close()
    advice = ". If it plays elsewhere, convert it to WAV there" * (not str(cause).startswith("it "))
    raise MicscoutError(f"cannot read {path} as audio: {cause}{advice}")


class AudioFile:
    """An open file that yields float32 chunks of `(samples, channels)`."""

    def __init__(self, path: Path, hold: bool = True) -> None:
        """Unless `hold`, it keeps no descriptor between reads, so that any number can be open."""
        self.path, self._hold = path, hold
        self._reader = _reader(path, hold)
        self.rate, self.channels, self.position = self._reader.rate, self._reader.channels, 0
        self.subtype = self._reader.subtype
        """The narrowest of PCM_16, PCM_24, PCM_32 and FLOAT that holds the samples."""
        try:
            check_rate(self.rate, path)
        except MicscoutError:
            self.close()
            raise

    @property
    def samples(self) -> int:
        """The length as far as it can be had without decoding, or 0. Only reading to the end proves it."""
        if not self._reader.samples:  # a FLAC that was written to a pipe
            with suppress(MicscoutError), closing(_media_reader(self.path, hold=True)) as media:
                return media.samples
        return self._reader.samples

    @property
    def exact_samples(self) -> int:
        """The length where the format counts it to the sample, or 0."""
        return self._reader.samples if isinstance(self._reader, PlainReader) else 0

    @property
    def tracks(self) -> list[tuple[int, str]]:
        """For each sound track, its number of channels and its title, which may be empty."""
        return [(self.channels, "")] if isinstance(self._reader, PlainReader) else self._reader.tracks

    @property
    def warnings(self) -> list[str]:
        """What is wrong with the file, if it can be read nonetheless. They are complete once it has been read."""
        return self._reader.warnings

    def read(self, samples: int) -> np.ndarray:
        """So many more, or fewer at the end."""
        chunk = self._reader.read(samples)
        self.position += len(chunk)
        if len(chunk) < samples and isinstance(self._reader, PlainReader) and self._reader.stopped_early:
            self._hand_over(self._reader)
            if not isinstance(self._reader, PlainReader):
                return np.concatenate([chunk, self.read(samples - len(chunk))])
        return chunk

    def _hand_over(self, plain: PlainReader) -> None:
        """Go on with FFmpeg, which finds its way past damage."""
        with suppress(MicscoutError):
            media = _media_reader(self.path, self._hold)
            if (media.rate, media.channels) == (self.rate, self.channels):
                for start in range(0, self.position, 1 << 16):
                    media.read(min(self.position - start, 1 << 16))
                plain.close()
                self._reader = media
                return
            media.close()
        whole = f" of its {plain.samples / self.rate:.1f} s" if plain.samples else ""
        if (
            warning := f"{self.path} is damaged or cut short after {self.position / self.rate:.1f} s{whole}"
        ) not in plain.warnings:
            plain.warnings.append(warning)

    def chunks(self, samples: int) -> Iterator[np.ndarray]:
        while len(chunk := self.read(samples)):
            yield chunk

    def rewind(self) -> None:
        self.close()
        self._reader, self.position = _reader(self.path, self._hold), 0

    def close(self) -> None:
        self._reader.close()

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
