"""The files of `listen --tracks`: one growing WAV for each node, all on the time line of the listener's output."""

import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ...common.audio_io.audio_out import Write, growing_wav
from ...common.audio_io.files import make_folder
from ...common.errors import MicscoutError
from ...common.grid import HOP

_SILENCE = np.zeros(256 * HOP, np.float32)


class TrackFiles:
    """A track is silent where its node sent nothing."""

    def __init__(self, folder: Path) -> None:
        if folder.is_dir() and any(folder.glob("*.wav")):
            raise MicscoutError(f"{folder} holds recordings already; give --tracks a new folder")
        self._folder, self._files = folder, ExitStack()
        self._writes: dict[str, Write] = {}
        self._lengths: dict[str, int] = {}
        self._stems: set[str] = set()

    def __enter__(self) -> "TrackFiles":
        make_folder(self._folder)
        return self

    def _open(self, name: str) -> None:
        stem = re.sub(r"[^\w.-]|^[.-]", "_", name)
        while stem.casefold() in self._stems:
            stem += "_"
        self._stems.add(stem.casefold())
        self._writes[name] = self._files.enter_context(growing_wav(self._folder / f"{stem}.wav"))
        self._lengths[name] = 0

    def _fill(self, name: str, length: int) -> None:
        for start in range(self._lengths[name], length, len(_SILENCE)):
            self._writes[name](_SILENCE[: length - start])
        self._lengths[name] = length

    def add(self, name: str, hop: int, samples: np.ndarray) -> None:
        if name not in self._writes:
            self._open(name)
        if hop * HOP >= self._lengths[name]:
            self._fill(name, hop * HOP)
            self._writes[name](samples)
            self._lengths[name] += len(samples)

    def __exit__(self, kind: object, *error: object) -> None:
        with self._files:
            for name in self._writes if kind is None else ():
                self._fill(name, max(self._lengths.values()))
