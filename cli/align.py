import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from . import options
from .rank import recordings, show


@click.command()
@click.option(
    "--out",
    type=options.PATH,
    required=True,
    metavar="DIR",
    help="The folder that gets one WAV file for each microphone.",
)
@click.option("--keep-channels", is_flag=True, help="Write one track for each file, with all its channels.")
@recordings
def command(paths: tuple[Path, ...], out: Path, as_json: bool, **asked: Any) -> None:
    """Line recordings up, and write them for an audio editor.

    Give it the files of one event, or their folder. It finds when each recorder started, how its clock drifted and
    where it paused. The tracks that it writes all have the same length and rate, so put them all at time 0.

    \b
    Example:
      micscout align meeting --out lined-up
    """
    from ..offline import align
    from . import terminal

    with terminal.progress() as progress:
        result = align(paths, out, progress=progress, **asked)
    show(result.microphones, result.warnings, as_table=not as_json)
    if as_json:
        microphones = [asdict(found) | {"path": str(result.paths[found.name])} for found in result.microphones]
        about = {name: getattr(result, name) for name in ("sample_rate", "start_s", "duration_s")}
        print(json.dumps({"microphones": microphones, **about}, indent=2))
    else:
        count = f"{(tracks := len(set(result.paths.values())))} track{'s' * (tracks > 1)}"
        terminal.show(terminal.plain(f"Wrote {count} of {result.duration_s:.1f} s at {result.sample_rate} Hz to {out}"))
