import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from ..common import defaults
from . import options
from .mix import denoise, early_start, rate
from .rank import recordings, show


@click.command()
@click.option(
    "--out", type=options.PATH, required=True, metavar="DIR", help="The folder that gets one WAV file for each person."
)
@click.option(
    "--people",
    type=click.IntRange(1, defaults.MOST_PEOPLE),
    metavar="N",
    help="How many people talk.  [default: found from the sound]",
)
@click.option(
    "--segments",
    type=options.PATH,
    metavar="FILE",
    help="Take who spoke when, and their names, from this file of RTTM, Audacity labels or CSV. "
    "Its times count from the start of the first recording.",
)
@click.option(
    "--turns",
    type=options.PATH,
    metavar="FILE",
    help="Also write who spoke when, as .rttm, .csv, or .txt for Audacity's labels.",
)
@click.option(
    "--transcript", type=options.PATH, metavar="FILE", help="Also write who said what, as .srt, .vtt, .txt or .json."
)
@click.option(
    "--asr",
    metavar="MODEL",
    help=f"The Whisper model for --transcript, by its name or its folder.  [default: {defaults.RECOGNISER}]",
)
@denoise
@rate
@recordings
def command(paths: tuple[Path, ...], out: Path, as_json: bool, **asked: Any) -> None:
    """Make a clean track for each person, and say who said what.

    Give it the files of one event, or their folder. It tells people apart by where they sit, and takes the others out
    of each one's track, even where they talk at once. It takes two or more microphones.

    \b
    Example:
      micscout separate meeting --out people --turns turns.txt
    """
    from ..offline import separate
    from . import terminal

    with terminal.progress() as progress:
        result = separate(paths, out, progress=progress, **asked)
    show(result.microphones, result.warnings, as_table=not as_json)
    if as_json:
        fields = {key: value for key, value in asdict(result).items() if key not in ("warnings", "transcript")}
        print(json.dumps(fields | {"turns": [turn._asdict() for turn in result.turns]}, indent=2, default=str))
        return
    rows = terminal.table("person", "best microphone", "talk s", left=2)
    for person in result.people:
        rows.add_row(terminal.plain(person.label), terminal.plain(person.microphone), f"{person.talk_s:.1f}")
    terminal.show("")
    terminal.show(rows)
    count = f"{len(result.people)} track{'s' * (len(result.people) > 1)}"
    wrote = f"Wrote {count} of {result.duration_s:.1f} s at {result.sample_rate} Hz to {out}"
    terminal.show(terminal.plain(wrote + early_start(result.start_s)))
