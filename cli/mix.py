import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from ..common import defaults
from . import options
from .rank import recordings, show

_NOTICED_S = 0.04
"""A mix that starts less than a picture's frame before the first file is in step with it."""

rate = click.option(
    "--rate", type=int, metavar="HZ", help="The sample rate to write.  [default: the highest among the recordings]"
)
denoise = click.option(
    "--denoise",
    is_flag=True,
    help="Also take out up to 15 dB of noise. That sounds cleaner, but costs a recogniser a little.",
)


def early_start(start_s: float) -> str:
    return f". That starts {-start_s:.2f} s before the first file" * (start_s <= -_NOTICED_S)


@click.command()
@click.option(
    "--out",
    type=options.PATH,
    required=True,
    metavar="FILE",
    help="The mix, as .wav, .flac, .m4a, .mp3 or .opus. With --video it may also be .mp4, .mov or .mkv.",
)
@click.option(
    "--video",
    type=options.PATH,
    metavar="FILE",
    help="The mix starts, ends and keeps time with this recording. If --out is a video, it gets that picture.",
)
@click.option(
    "--combine",
    type=click.IntRange(1, defaults.MOST_COMBINED),
    metavar="N",
    help="Combine each talker's best N microphones, which takes out reverberation and noise. "
    "With 1 the mix only switches between them.  "
    "[default: 4, or 1 where people have microphones at their mouths]",
)
@click.option(
    "--turns",
    type=options.PATH,
    metavar="FILE",
    help="Also write who spoke when, as .rttm, .csv, or .txt for Audacity's labels.",
)
@denoise
@rate
@click.option(
    "--loudness",
    type=options.Number(*defaults.LOUDNESS_RANGE_LUFS),
    default=defaults.LOUDNESS_LUFS,
    metavar="LUFS",
    help="The loudness of the whole mix. The default suits a podcast.",
)
@recordings
def command(paths: tuple[Path, ...], as_json: bool, **asked: Any) -> None:
    """Make one clear track from several recordings.

    Give it the files of one event, or their folder. It lines them up, takes each talker from their best microphones,
    and makes the talkers equally loud. The track is mono.

    \b
    Example:
      micscout mix meeting --out meeting.wav --turns turns.txt
    """
    from ..offline import mix
    from . import terminal

    with terminal.progress() as progress:
        result = mix(paths, progress=progress, **asked)
    show(result.microphones, result.warnings, as_table=not as_json)
    if as_json:
        fields = asdict(result) | {"path": str(result.path), "turns": [turn._asdict() for turn in result.turns]}
        del fields["warnings"]
        print(json.dumps(fields, indent=2))
        return
    loudness = "" if result.loudness_lufs is None else f" and {result.loudness_lufs:.1f} LUFS"
    how = f"up to {result.combine} microphones" if result.combine > 1 else "one microphone"
    wrote = f"Wrote {result.duration_s:.1f} s at {result.sample_rate} Hz{loudness} to {result.path}"
    terminal.show(terminal.plain(f"{wrote}, using {how} for each talker{early_start(result.start_s)}"))
