"""Keeps the data that figures are reported on out of training."""

from collections.abc import Iterator
from pathlib import Path

from ...common.audio_io.audiofile import find_audio
from ...common.errors import MicscoutError
from ...scenarios.corpus import Corpus


def _is_a_split(name: str) -> bool:
    """`test`, and LibriSpeech's `test-clean` and `test-other`, in any case."""
    return name.casefold().partition("-")[0] == "test"


def _splits_of(given: Path, file: Path) -> Iterator[Path]:
    """The test splits that a file lies in, by the path that was given and by where any link leads.

    A folder at or below the given one counts by its name. One above it counts if a `train` lies beside it, so that a
    home folder named `test` does not.
    """
    for path in dict.fromkeys([file.absolute(), file.resolve()]):
        for folder in path.parents:
            inside = folder.is_relative_to(given.absolute()) or folder.is_relative_to(given.resolve())
            if _is_a_split(folder.name) and (inside or any(folder.parent.glob("[Tt][Rr][Aa][Ii][Nn]*"))):
                yield folder


def refuse_test_data(corpus: Corpus) -> None:
    folders = (corpus.speech, corpus.noise, corpus.rooms, corpus.music, corpus.television, *corpus.more_speech)
    for given in filter(None, folders):
        # One file speaks for its folder, unless it is a link: LibriSpeech has some fifty in each.
        for file in {file if file.is_symlink() else file.parent: file for file in find_audio(given)}.values():
            for split in _splits_of(given, file):
                raise MicscoutError(
                    f"{file} lies in {split}: a test split is for reported figures, and is never trained on"
                )
