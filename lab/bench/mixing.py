"""The speed and memory of `mix`, as a whole command."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from .harness import MICSCOUT, Figure, Run, measured
from .recordings import HOUR_S, MEETING_S, eight_files, meeting_in_one_file, meeting_on_recorders, written

_LEAST_SPEED = {1: 50, 4: 8}
"""Seconds mixed in one, by how many microphones are combined."""


def _mix(folder: Path, combine: int) -> Run:
    with tempfile.TemporaryDirectory() as out:
        return measured([*MICSCOUT, "mix", str(folder), "--out", f"{out}/mix.wav", "--combine", str(combine)])


def mixing() -> Iterator[Figure]:
    with written(eight_files, HOUR_S // 10) as folder:
        short = {combine: _mix(folder, combine) for combine in _LEAST_SPEED}
    for name, write, seconds in (
        ("an hour in eight files", eight_files, HOUR_S),
        ("20 minutes on six recorders at 48 kHz", meeting_on_recorders, MEETING_S),
        ("the same in one file of six channels", meeting_in_one_file, MEETING_S),
    ):
        with written(write, seconds) as folder:
            for combine, least in _LEAST_SPEED.items():
                run = _mix(folder, combine)
                yield from run.figures(f"mix --combine {combine}: {name}", most_mb=500)
                yield Figure("  seconds mixed in one", seconds / run.wall_s, "s/s", at_least=least)
                if write is eight_files:
                    growth = run.peak_mb / short[combine].peak_mb
                    yield Figure("  memory against a tenth of the length", growth, "x", at_most=1.15)
