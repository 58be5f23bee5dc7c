"""Uncompressed audio and FLAC, through libsndfile."""

import io
import os
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from ..errors import MicscoutError
from . import riff
from .handles import open_to_read
from .subtypes import SAMPLE_BYTES

_UNKNOWN_LENGTH = 2**62
_READ_BYTES = dict.fromkeys(("PCM_S8", "PCM_U8", "ULAW", "ALAW"), 1) | SAMPLE_BYTES | {"DOUBLE": 8}
_HEADER_BYTES = 4200
"""CAF pads its header to 4096 bytes."""
_ID3V1_BYTES = 128
_PACKED_24 = ("PCM_24", "PCM_24", "<")


class _Sequential(soundfile.SoundFile):
    """soundfile seeks after every read. That is slow, and fails on a FLAC of unknown length."""

    def seekable(self) -> bool:
        return False


class PlainReader:
    def __init__(self, path: Path, hold: bool) -> None:
        self._path, self._raw = path, open_to_read(path, hold)
        self.warnings: list[str] = []
        try:
            self._size = self._raw.seek(0, io.SEEK_END)
            self._raw.seek(0)
            self._layout = riff.read_layout(self._raw)
            self._file = self._open(hold)
        except (soundfile.LibsndfileError, OverflowError) as error:  # the latter for a rate past 2**31
            self._raw.close()
            raise MicscoutError(str(error)) from None
        self.rate: int = self._file.samplerate
        self.channels: int = self._file.channels
        self.samples: int = self._file.frames if self._file.frames < _UNKNOWN_LENGTH else 0
        self._padded_24 = self._layout is not None and self._layout.padded_24
        self.subtype = "PCM_24" if self._padded_24 else _narrowest(self._file.subtype)
        self._position, self._failed = 0, False

    def _open(self, hold: bool) -> soundfile.SoundFile:
        if (layout := self._layout) is not None and layout.subtype is not None:
            size = riff.audio_bytes(self._raw, layout)
            if size < layout.declared and not riff.is_placeholder(layout.declared):
                lost_s = (layout.declared - size) / layout.frame_bytes / max(layout.rate, 1)
                self.warnings.append(f"{self._path} is cut short: the last {lost_s:.2f} s that it declares are missing")
            elif size > layout.declared:
                self.warnings.append(f"{self._path} has a wrong length in its header; all its audio is read")
            elif rest := riff.appended_bytes(self._raw):
                lost_s = rest / layout.frame_bytes / max(layout.rate, 1)
                self.warnings.append(f"{self._path} has another WAV file appended: about {lost_s:.1f} s are left out")
            if size > layout.declared or layout.padded_24:
                window = riff.Window(self._raw, layout.start, size)
                return _Sequential(window, "r", layout.rate, layout.channels, layout.subtype, layout.endian, "RAW")
        self._raw.seek(0)
        # soundfile takes a file object's format from its name, and libsndfile closes a descriptor that it cannot read.
        source: BinaryIO | riff.Window | int = (
            os.dup(self._raw.fileno()) if hold else riff.Window(self._raw, 0, self._size)
        )
        return _Sequential(source, "r")

    @property
    def is_reliable(self) -> bool:
        """Whether libsndfile will find the true end. Elsewhere it believes a wrong header, and says nothing."""
        if self._file.format == "FLAC" or (self._layout is not None and self._layout.subtype is not None):
            return True
        spare = self._size - self.samples * self.channels * _READ_BYTES.get(self._file.subtype, 0)
        return self.samples > 0 and 0 <= spare < _HEADER_BYTES and "should be" not in self._file.extra_info

    @property
    def stopped_early(self) -> bool:
        """After the last read: whether there was damage, or a FLAC goes on past the length that it declares."""
        unread = self._file.format == "FLAC" and self._size - self._raw.tell() > _ID3V1_BYTES
        return self._failed or unread or self._position < self.samples

    def read(self, samples: int) -> np.ndarray:
        chunk = np.zeros((0, self.channels), np.float32)
        if self._file.frames < _UNKNOWN_LENGTH:  # libsndfile fills all that it is asked for, with zeros past the end
            samples = min(samples, self.samples - self._position)
        try:
            if self._failed:
                return chunk
            if self._padded_24:
                chunk = riff.from_padded_24(self._file.read(samples, dtype="int32", always_2d=True))
            elif self._layout and (self._file.subtype, self._layout.subtype, self._layout.order) == _PACKED_24:
                chunk = riff.read_24(self._raw, self._layout, self._position, samples)
            elif self._file.subtype == "PCM_16":  # libsndfile converts these more slowly than NumPy
                chunk = self._file.read(samples, dtype="int16", always_2d=True).astype(np.float32)
                chunk *= 2**-15
            else:
                chunk = self._file.read(samples, dtype="float32", always_2d=True)
        except (soundfile.LibsndfileError, OSError):
            self._failed = True
        self._position += len(chunk)
        return chunk

    def close(self) -> None:
        self._file.close()
        self._raw.close()


def _narrowest(subtype: str) -> str:
    if subtype in ("PCM_24", "PCM_32"):
        return subtype
    return "PCM_16" if _READ_BYTES.get(subtype, 4) <= 2 else "FLOAT"
