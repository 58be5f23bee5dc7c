"""Who speaks in each file of a folder of speech, by an `index.csv` or by LibriSpeech's own layout."""

from functools import cache
from pathlib import Path

from ..common.text import read_table, read_text

Clips = tuple[Path, ...]
_LIBRISPEECH_DEPTH = 3
"""`SPEAKERS.TXT` lies above the folders of the subset, the speaker and the chapter."""


def _speaker_folder(path: Path) -> Path:
    """The file's own folder, except in LibriSpeech's `SPEAKER/CHAPTER/SPEAKER-CHAPTER-NUMBER.flac`."""
    chapter = path.parent
    return chapter.parent if path.name.startswith(f"{chapter.parent.name}-{chapter.name}-") else chapter


@cache
def by_speaker(files: Clips) -> list[Clips]:
    """A folder is taken for a speaker. Where all the files are one speaker's by that rule, each file is."""
    folders: dict[Path, list[Path]] = {}
    for path in files:
        folders.setdefault(_speaker_folder(path), []).append(path)
    return list(map(tuple, folders.values())) if len(folders) > 1 else [(path,) for path in files]


def of_sex(folder: Path, files: list[Path], sex: str) -> list[Path]:
    """Those of a folder's files that its `index.csv` or `SPEAKERS.TXT` gives that sex. None, if nothing tells."""
    for index in (folder / "index.csv", folder.parent / "index.csv"):
        if index.is_file():
            wanted = {index.parent / row.get("path", "") for _, row in read_table(index) if row.get("sex") == sex}
            return [path for path in files if path in wanted]
    for above in (folder, *folder.resolve().parents[:_LIBRISPEECH_DEPTH]):
        if (listing := above / "SPEAKERS.TXT").is_file():
            rows = (line.replace(" ", "").split("|") for line in read_text(listing).splitlines())
            readers = {row[0] for row in rows if row[1:2] == [sex]}
            return [path for path in files if path.name.partition("-")[0] in readers]
    return []
