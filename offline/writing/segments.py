"""Writes who spoke when, as RTTM, Audacity's labels or CSV."""

import csv
import io
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from ...common.audio_io.files import check_output, replacing
from ...common.errors import MicscoutError
from ...common.text import csv_cell, printable
from ..reading.segments import RTTM_NOTHING, Segment


def _rttm(segments: Iterable[Segment], stem: str) -> str:
    def field(text: str) -> str:
        return printable(re.sub(r"\s", "_", text)) or RTTM_NOTHING

    # The duration is that between the rounded times, so that turns which touch still do.
    return "".join(
        f"SPEAKER {field(stem)} 1 {start_s:.3f} {round(end_s, 3) - round(start_s, 3):.3f} <NA> <NA> {field(label)} "
        "<NA> <NA>\n"
        for start_s, end_s, label in segments
    )


def _labels(segments: Iterable[Segment], stem: str) -> str:
    return "".join(f"{start_s:.3f}\t{end_s:.3f}\t{printable(label)}\n" for start_s, end_s, label in segments)


def _table(segments: Iterable[Segment], stem: str) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(Segment._fields)
    writer.writerows((f"{a:.3f}", f"{b:.3f}", csv_cell(label)) for a, b, label in segments)
    return text.getvalue()


_WRITERS: dict[str, Callable[[Iterable[Segment], str], str]] = {".rttm": _rttm, ".txt": _labels, ".csv": _table}


def check_segments_path(path: Path, coming: Path | None = None) -> None:
    """Refuse, before the work begins, a `path` that `write_segments` would refuse. The folder `coming` will be made."""
    if path.suffix.lower() not in _WRITERS:
        raise MicscoutError(f"cannot write {path}: use .rttm, .txt (Audacity's labels) or .csv")
    check_output(path, role=None, coming=coming)


def write_segments(path: Path, segments: Iterable[Segment], audio: Path | None = None) -> None:
    """Write segments as UTF-8, with times to the millisecond.

    Args:
        path: Its suffix chooses the format: `.rttm`, `.txt` for Audacity's labels, or `.csv`.
        segments: They are written in this order. Control characters in labels are spelled out, spaces become `_` in
            RTTM, and in CSV a label that a spreadsheet would run as a formula gets a `'` in front.
        audio: The file that the times are in. RTTM names its recording by that file's stem, or else by its own.

    Raises:
        MicscoutError: If the suffix is another, or the file cannot be written.
    """
    check_segments_path(path)
    text = _WRITERS[path.suffix.lower()](segments, (audio or path).stem)
    with replacing(path) as file:
        file.write(text.encode())
