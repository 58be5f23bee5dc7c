import json
import logging
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from . import options

if TYPE_CHECKING:
    from ..offline import RankedMicrophone, RankedSegment

_LABEL_CHARACTERS = 40
"""A label may be a whole transcript, which would leave a table no room."""


def _offsets(ctx: click.Context, param: click.Parameter, values: tuple[str, ...]) -> dict[str, float]:
    offsets: dict[str, float] = {}
    for value in values:
        name, _, seconds = value.rpartition("=")
        try:
            if not name:
                raise ValueError
            offset_s = float(seconds)
        except ValueError:
            raise click.BadParameter(f"{value!r} is not NAME=SECONDS, as in guest=-7.5.") from None
        if name in offsets and offsets[name] != offset_s:
            raise click.BadParameter(f"{name!r} is given two offsets.")
        offsets[name] = offset_s
    return offsets


recordings = options.stacked(
    click.argument("paths", nargs=-1, required=True, type=options.PATH, metavar="FILE|DIR..."),
    options.estimator(),
    click.option(
        "--align",
        type=click.Choice(["auto", "none"]),
        help="With auto, the files are lined up by their sound. With none, they are taken to start together.  "
        "[default: auto, unless --timing exact]",
    ),
    options.timing(default=None, show_default="exact for one file, loose for several"),
    click.option(
        "--guide",
        multiple=True,
        metavar="NAME",
        help="This file or channel holds the sum of the others, as a call's recording does. It lines them up, and is "
        "heard only where they have nothing. It may be repeated.",
    ),
    click.option(
        "--offset",
        multiple=True,
        callback=_offsets,
        metavar="NAME=SECONDS",
        help="How much later a sound lies in this file or channel than in the first file: negative if it was started "
        "later. It may be repeated.",
    ),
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
        figures = [f"{found.utility:.3f}", f"{found.offset_s:+z.3f}", f"{found.drift_ppm:+z.0f}"]
        status = found.status + ", guide" * (found.role == "guide")
        rows.add_row(*names, terminal.bar(share), status, *figures, *[str(len(found.pieces) - 1)] * stepped)
    terminal.show(rows)


def _show_segments(segments: Sequence["RankedSegment"]) -> None:
    """The best microphone of each, and the runner-up."""
    from . import terminal

    rows = terminal.table("label", "best", "next", "start s", "end s", "utility", "of next", left=3)
    for segment in segments:
        label = segment.label[:_LABEL_CHARACTERS] + "..." * (len(segment.label) > _LABEL_CHARACTERS)
        best = [(m.name, f"{m.utility:.3f}") for m in segment.microphones[:2]] or [("(no estimate)", "")]
        names, utilities = zip(*[*best, ("", "")][:2], strict=True)
        rows.add_row(
            *map(terminal.plain, (label, *names)), f"{segment.start_s:.2f}", f"{segment.end_s:.2f}", *utilities
        )
    terminal.show("")
    terminal.show(rows)


@click.command()
@recordings
@click.option("--frames", type=options.PATH, metavar="OUT.csv", help="Write each microphone's utility at every moment.")
@click.option(
    "--plot", type=options.PATH, metavar="OUT.png", help="Draw the utilities over time, as .png, .svg or .pdf."
)
@click.option(
    "--mix",
    type=options.PATH,
    metavar="OUT.wav",
    help="Write 16 kHz audio that follows the best microphone. `micscout mix` sounds better.",
)
@click.option(
    "--segments",
    type=options.PATH,
    metavar="FILE",
    help="Also rank the microphones for each turn in this file of RTTM, Audacity labels or CSV. "
    "Its times count from the start of the first recording.",
)
def command(paths: tuple[Path, ...], as_json: bool, **asked: Any) -> None:
    """Rank recordings by how well they hear the talker.

    Give it the files of one event, or their folder, in any usual audio or video format. Each channel counts as a
    microphone. The table has the best one first. The utility runs from 0 to 1 with the default estimator, and the
    offset says how much later the same sound lies in that file than in the first.

    \b
    Example:
      micscout rank meeting --plot ranking.png
    """
    from ..offline import rank
    from . import terminal

    with terminal.progress() as progress:
        result = rank(paths, keep_estimates=False, progress=progress, **asked)
    show(result.microphones, result.warnings, as_table=not as_json)
    if as_json:
        parts = {"microphones": result.microphones, **({"segments": result.segments} if result.segments else {})}
        json.dump(parts, sys.stdout, indent=2, default=asdict)
        print()
    elif result.segments:
        _show_segments(result.segments)
