import json
import logging
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from . import options

if TYPE_CHECKING:
    from ..offline import RankedMicrophone

recordings = options.stacked(
    click.argument("paths", nargs=-1, required=True, type=options.PATH, metavar="FILE|DIR..."),
    options.estimator(),
    click.option(
        "--align",
        type=click.Choice(["auto", "none"]),
        help="auto: find the files' offsets, drift and steps from their sound.  [default: auto, unless --timing exact]",
    ),
    options.timing(default=None),
    options.as_json,
)
"""What every command on recordings takes."""


def show(microphones: Sequence["RankedMicrophone"], warnings: Sequence[str], as_table: bool) -> None:
    """The warnings, and the ranking if it is wanted. Labels and steps get a column only where there are some."""
    from . import terminal

    for warning in warnings:
        logging.warning("%s", warning)
    if not as_table:
        return
    labelled, stepped = any(m.label for m in microphones), any(len(m.pieces) > 1 for m in microphones)
    texts = ["microphone", *["label"] * labelled, "", "status"]
    rows = terminal.table(*texts, "utility", "offset s", "drift ppm", *["steps"] * stepped, left=len(texts))
    for found, share in zip(microphones, terminal.shares([m.utility for m in microphones]), strict=True):
        names = map(terminal.plain, [found.name, *[found.label or ""] * labelled])
        figures = [f"{found.utility:.3f}", f"{found.offset_s:+.3f}", f"{found.drift_ppm:+.0f}"]
        rows.add_row(*names, terminal.bar(share), found.status, *figures, *[str(len(found.pieces) - 1)] * stepped)
    terminal.show(rows)


@click.command()
@recordings
@click.option("--frames", type=options.PATH, metavar="OUT.csv", help="Write every estimate.")
@click.option("--plot", type=options.PATH, metavar="OUT.png", help="Draw utility over time.")
@click.option("--mix", type=options.PATH, metavar="OUT.wav", help="Write audio that follows the best microphone.")
def command(
    paths: tuple[Path, ...],
    estimator: str,
    model: Path | None,
    align: Any,
    timing: Any,
    as_json: bool,
    frames: Path | None,
    plot: Path | None,
    mix: Path | None,
) -> None:
    """Rank the microphones of recordings.

    Timing is exact for one multichannel file, and loose for several files.
    """
    from ..access_point.ranking.estimators.registry import find_recipe
    from ..offline import outputs
    from ..offline.job import Job
    from ..offline.reading.inputs import open_files
    from . import terminal

    recipe, recordings = find_recipe(estimator, model), open_files(paths)
    wanted = [(outputs.frames_csv, frames), (outputs.utility_plot, plot), (outputs.mix_audio, mix)]
    outputs.check_paths([Path(recording.source) for recording in recordings], frames, plot, mix)
    with terminal.progress() as progress, ExitStack() as stack:
        job = Job(recordings, recipe, align, timing, progress)
        sinks = [stack.enter_context(output(path, job)) for output, path in wanted if path is not None]
        for ranking in job:
            for sink in sinks:
                sink(ranking)
    microphones, warnings = job.summary()
    show(microphones, warnings, as_table=not as_json)
    if as_json:
        print(json.dumps({"microphones": [asdict(microphone) for microphone in microphones]}, indent=2))
