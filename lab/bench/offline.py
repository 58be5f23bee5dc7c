"""The speed and memory of `rank` and `align`, as whole commands."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from .harness import MICSCOUT, Figure, Run, run_to_end
from .recordings import HOUR_S, MEETING_S, MICROPHONES, eight_channels, eight_files, meeting_on_recorders, written

_BARE = (sys.executable, "-P", "-m", f"{__package__}.bare_stft")
_MOST_MB = 400


def _rank(folder: Path, *options: str) -> Run:
    return run_to_end([*MICSCOUT, "rank", str(folder), *options])


def _align(folder: Path) -> Run:
    with tempfile.TemporaryDirectory() as out:
        return run_to_end([*MICSCOUT, "align", str(folder), "--out", out])


def _figures(name: str, run: Run) -> Iterator[Figure]:
    yield Figure(name, run.wall_s, "s")
    yield Figure("  peak memory", run.peak_mb, "MB", at_most=_MOST_MB)


def ranking() -> Iterator[Figure]:
    with written(eight_files, HOUR_S // 10) as folder:
        short = _rank(folder)
    with written(eight_files, HOUR_S) as folder:
        bare = [*_BARE, str(folder)]
        turns = [(_rank(folder), run_to_end([*bare, "usual"]), run_to_end(bare)) for _ in range(2)]
        whole, usual, single = (min(runs) for runs in zip(*turns, strict=True))
        yield from _figures("rank: an hour in eight files", whole)
        yield Figure("  seconds of one channel a second", MICROPHONES * HOUR_S / whole.wall_s, "s/s", at_least=500)
        yield Figure("  time against a tenth of the length", whole.wall_s / short.wall_s, "x", at_most=11)
        yield Figure("  memory against a tenth of the length", whole.peak_mb / short.peak_mb, "x", at_most=1.15)
        for name, run in (("with NumPy's usual FFT", usual), ("all in single precision", single)):
            yield Figure(f"a bare STFT of them, {name}", run.wall_s, "s")
            yield Figure("  rank against it", whole.wall_s / run.wall_s, "x", at_most=3)
        yield from _figures("rank --align none: the same files", _rank(folder, "--align", "none"))
        yield from _figures("align: the same files", _align(folder))
    with written(eight_channels, HOUR_S) as folder:
        yield from _figures("rank: an hour in one file of eight channels", _rank(folder))
    with written(meeting_on_recorders, MEETING_S) as folder:
        yield from _figures("rank: 20 minutes on six drifting recorders at 48 kHz", _rank(folder))
        yield from _figures("align: the same files", _align(folder))
