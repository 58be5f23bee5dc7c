"""Rebuilds the audio behind the published figures from downloads of its public sources, by `clips.csv`.

python -m micscout.lab.datasets.clips DOWNLOADS DATA
"""

import csv
import hashlib
import io
from collections import Counter
from pathlib import Path
from typing import Literal

import click
import numpy as np
import soundfile

from ...common.audio_io.audiofile import find_audio, load_audio
from ...common.audio_io.files import make_folder, replacing
from ...common.errors import MicscoutError
from ...common.grid import SAMPLE_RATE
from ...common.text import read_table

CLIPS = Path(__file__).with_name("clips.csv")
Clip = dict[str, str]
Outcome = Literal["the same samples", "other samples", "not downloaded", "to be made by hand"]


def listed_clips() -> list[Clip]:
    return [row for _, row in read_table(CLIPS)]


def pcm(audio: np.ndarray) -> np.ndarray:
    return np.clip(np.round(audio * 2**15), -(2**15), 2**15 - 1).astype("<i2")


def digest(audio: np.ndarray) -> str:
    """Of the samples in 16 bits, so that it does not depend on the format or on the encoder."""
    return hashlib.sha256(pcm(audio).tobytes()).hexdigest()[:16]


def _key(name: str) -> str:
    return Path(name).stem.casefold()


def _rebuild_clip(clip: Clip, downloads: dict[str, list[Path]], data: Path) -> Outcome:
    if not clip["file"]:
        return "to be made by hand"
    named = downloads.get(_key(clip["file"]))
    if not named:
        return "not downloaded"
    source = next((path for path in named if path.as_posix().endswith(clip["file"])), named[0])
    audio = load_audio(source, float(clip["seconds"]) + 1).mean(axis=1)[: round(float(clip["seconds"]) * SAMPLE_RATE)]
    target = data / clip["path"]
    make_folder(target.parent)
    with replacing(target) as file:
        soundfile.write(file, pcm(audio), SAMPLE_RATE, format=target.suffix[1:])
    return "the same samples" if digest(audio) == clip["digest"] else "other samples"


def _write_index(clips: list[Clip], speech: Path) -> None:
    """The suites draw female and male talkers by it."""
    text = io.StringIO()
    rows = ((clip["path"].removeprefix("speech/"), clip["sex"]) for clip in clips if clip["path"].startswith("speech/"))
    csv.writer(text).writerows([("path", "sex"), *rows])
    with replacing(make_folder(speech) / "index.csv") as file:
        file.write(text.getvalue().encode())


def rebuild(downloads: Path, data: Path) -> Counter[tuple[str, Outcome]]:
    """Write every clip whose source lies anywhere below `downloads`. Counts the outcomes for each folder of `data`."""
    if data.exists() and (not data.is_dir() or any(data.iterdir())):
        raise MicscoutError(f"{data} is not an empty folder; name a new one, so that nothing is overwritten")
    found: dict[str, list[Path]] = {}
    for path in find_audio(downloads):
        found.setdefault(_key(path.name), []).append(path)
    clips = listed_clips()
    _write_index(clips, data / "speech")
    return Counter((_set_of(clip), _rebuild_clip(clip, found, data)) for clip in clips)


def _set_of(clip: Clip) -> str:
    first, second = clip["path"].split("/")[:2]
    return f"{first}/{second}" if second == clip["split"] else first


@click.command()
@click.argument("downloads", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("data", type=click.Path(path_type=Path))
def main(downloads: Path, data: Path) -> None:
    """Rebuild the folder DATA from the public sets that are unpacked anywhere in DOWNLOADS."""
    try:
        outcomes = rebuild(downloads, data)
    except MicscoutError as error:
        raise click.ClickException(str(error)) from None
    for (folder, outcome), count in sorted(outcomes.items()):
        print(f"{folder:<14}{count:>4}  {outcome}")


if __name__ == "__main__":
    main()
