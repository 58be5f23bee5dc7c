"""The speed and memory of `rank` and `align`, as whole commands."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from .harness import MICSCOUT, Figure, Run, measured
from .recordings import HOUR_S, MEETING_S, MICROPHONES, eight_channels, eight_files, meeting_on_recorders, written

_BARE = (sys.executable, "-P", "-m", f"{__package__}.bare_stft")
_MOST_MB = 400


def _rank(folder: Path, *options: str) -> Run:
    return measured([*MICSCOUT, "rank", str(folder), *options])


def _align(folder: Path) -> Run:
    with tempfile.TemporaryDirectory() as out:
        return measured([*MICSCOUT, "align", str(folder), "--out", out])


def ranking() -> Iterator[Figure]:
    with written(eight_files, HOUR_S // 10) as folder:
        short = _rank(folder)
    with written(eight_files, HOUR_S) as folder:
        bare = [*_BARE, str(folder)]
        turns = [(_rank(folder), measured([*bare, "usual"]), measured(bare)) for _ in range(2)]
        whole, usual, single = (min(runs) for runs in zip(*turns, strict=True))
        yield from whole.figures("rank: an hour in eight files", _MOST_MB)
        yield Figure("  seconds of one channel a second", MICROPHONES * HOUR_S / whole.wall_s, "s/s", at_least=500)
        yield Figure("  time against a tenth of the length", whole.wall_s / short.wall_s, "x", at_most=11)
        yield Figure("  memory against a tenth of the length", whole.peak_mb / short.peak_mb, "x", at_most=1.15)
        for name, run in (("with NumPy's usual FFT", usual), ("all in single precision", single)):
            yield from run.figures(f"a bare STFT of them, {name}")
            yield Figure("  rank against it", whole.wall_s / run.wall_s, "x")
        yield from _rank(folder, "--align", "none").figures("rank --align none: the same files", _MOST_MB)
        yield from _align(folder).figures("align: the same files", _MOST_MB)
    with written(eight_channels, HOUR_S) as folder:
        yield from _rank(folder).figures("rank: an hour in one file of eight channels", _MOST_MB)
    with written(meeting_on_recorders, MEETING_S) as folder:
        yield from _rank(folder).figures("rank: 20 minutes on six drifting recorders at 48 kHz", _MOST_MB)
        yield from _align(folder).figures("align: the same files", _MOST_MB)
