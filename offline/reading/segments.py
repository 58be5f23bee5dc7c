"""Reads files that say who spoke when: RTTM, Audacity's labels, and CSV."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ...common.errors import MicscoutError
from ...common.grid import Seconds
from ...common.text import csv_cell, printable, read_text

MAX_SEGMENTS = 50_000
"""More than a day of lively talk has. The answer lists every microphone for each."""
MAX_TIME_S = 1_000_000
"""Over eleven days. A larger number is no time in a recording: it is a date, or a count of samples."""

_COLUMNS = (
    ("start_s", "start", "start_time", "begin", "onset"),
    ("end_s", "end", "end_time", "stop", "offset"),
    ("label", "speaker", "name"),
)
"""Each column's name, and what diarisers call it."""
_RTTM_TYPE = re.compile(
    r"(SPEAKER|SPKR-INFO|SEGMENT|NOSCORE|NO_RT_METADATA|LEXEME|NON-LEX|NON-SPEECH|FILLER|EDIT|IP|SU|CB|A/P)\s", re.I
)
RTTM_NOTHING = "<NA>"
_NUMBER = re.compile(r"(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?", re.I)
_GROUPED = re.compile(r"[1-9]\d{0,2}([ ,.'\u2019])\d{3}(\1\d{3})*(?!\1)[.,]\d+|[1-9]\d{0,2}([ '\u2019])\d{3}")
"""Thousands that cannot be taken for decimals: 1,234.5, 1.234,5 or 1 234."""
_CLOCK = re.compile(r"(?:(\d{1,4}):)?(\d{1,4}):([0-5]\d(?:\.\d*)?)")
_TIME = r'"?[-+]?[\d.][\d.,:\u00a0\u202f]{0,30}(?:[eE][-+]?\d+)?"?'
_TWO_TIMES = [re.compile(rf" *{_TIME}({gap}){_TIME}(?:{gap}|\s*$)") for gap in (r"\t+", "; *", r"(?<!,) +", ", *")]
"""How a line without a header begins. The group is the delimiter, and a comma is the last to be taken for one."""
_NO_CONTENT = re.compile(r'[\s,;"]*$|\s*(#(?![A-Z#])|;;)')
"""An empty row or a comment. A spreadsheet's errors, such as #REF! and ####, are none."""
_WHISPER_HEADER = re.compile(r"start([\t,;])end\1(speaker\1)?text")
_LEAST_WHISPER_MS = 200
"""Whisper's longest segment is longer than this in ms. A turn that somebody typed is shorter than this in seconds."""
_SHOWN_CHARACTERS = 40


class Segment(NamedTuple):
    """One person's turn to talk.

    Attributes:
        start_s: Where the turn starts, in seconds. `rank` takes the first file's time, and `mix` gives the time from
            the start of the mix.
        end_s: Where the turn ends, in the same time.
        label: Who talks. It is empty if that is not known.
    """

    start_s: Seconds
    end_s: Seconds
    label: str = ""


class _Row(NamedTuple):
    line: int
    start: str
    end: str
    label: str
    end_is_duration: bool = False
    per_second: int = 1


class _LineError(Exception):
    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line}: {problem}")


def segment_problem(start_s: Seconds, end_s: Seconds) -> str | None:
    """Why two times are no segment, if they are none."""
    for time_s in (start_s, end_s):
        if not abs(time_s) <= MAX_TIME_S:
            return f"{time_s:g} is no time in a recording: give seconds, up to {MAX_TIME_S:,}"
    return f"it ends at {end_s:g} s, before it starts at {start_s:g} s" if end_s < start_s else None


def read_segments(path: Path) -> list[Segment]:
    """Read RTTM, Audacity's labels, CSV or Whisper's TSV. The content tells which it is, whatever the name.

    Args:
        path: A text file of up to 4 MB and `MAX_SEGMENTS` segments.

    Returns:
        The segments, in the file's order.

    Raises:
        MicscoutError: If it cannot be read, or holds no segment. The message names the file and the line.
    """
    text = read_text(path).replace("\ufeff", "").rstrip("\x1a\0")  # joined files keep their marks; DOS ends with ^Z
    try:
        segments = list(_segments(_rows(text.split("\n"))))
    except _LineError as error:
        raise MicscoutError(f"{path}, {error}") from None
    if not segments:
        raise MicscoutError(f"{path} holds no segments")
    return segments


def _shown(text: str) -> str:
    return f"'{printable(text[:_SHOWN_CHARACTERS])}{'...' * (len(text) > _SHOWN_CHARACTERS)}'"


def _rows(lines: list[str]) -> Iterator[_Row]:
    """A header makes it a table, and may have a title above it. Otherwise the first line with times decides."""
    content = [(n, line) for n, line in enumerate(lines, 1) if not _NO_CONTENT.match(line)]
    for number, line in enumerate(lines, 1):
        if _RTTM_TYPE.match(line.strip()) and re.search(r"\s\d", line):
            return _rttm_rows(content)
        if times := next(filter(None, (form.match(line) for form in _TWO_TIMES)), None):
            if times[1].isspace():
                return _label_rows(content)
            if number == content[0][0]:  # below a header with other names, the second number may be a duration
                return _table_rows(lines, number, times[1].strip(), None)
            break
        if header := _header(line, number):
            if _WHISPER_HEADER.fullmatch(line.strip()):
                return _whisper_rows(lines, number, *header)
            return _table_rows(lines, number, *header)
    if content:
        raise _LineError(
            content[0][0],
            f"{_shown(content[0][1])} is not RTTM, an Audacity label, or the CSV header start_s,end_s,label",
        )
    return iter(())


def _header(line: str, number: int) -> tuple[str, list[int | None]] | None:
    """The delimiter, and where each of the columns is, if the line names them."""
    line = re.sub(r'"[^"]*"', lambda quoted: re.sub(r"\W", "_", quoted[0]), line)
    delimiter = max(",;\t|", key=line.count)
    names = [re.sub(r"[\W_]+", "_", cell.lower()).strip("_") for cell in line.split(delimiter)]
    found = [next((name for name in known if name in names), None) for known in _COLUMNS]
    if None in found[:2]:
        return None
    if twice := [name for name in found if name and names.count(name) > 1]:
        raise _LineError(number, f"two columns are named {twice[0]}")
    return delimiter, [None if name is None else names.index(name) for name in found]


def _table_rows(lines: list[str], first: int, delimiter: str, columns: list[int | None] | None) -> Iterator[_Row]:
    """From line `first` on, which is the header. Without `columns` there is none, and they are in the usual order."""
    rows = csv.reader(io.StringIO("\n".join(lines[first - 1 :])), delimiter=delimiter, skipinitialspace=True)
    line = first
    try:
        header = [cell.strip() for cell in next(rows)] if columns else [names[0] for names in _COLUMNS]
        line = first + rows.line_num
        for row in rows:
            cells = [cell.strip() for cell in row]
            if re.search(rf"\n[\d.,]+{re.escape(delimiter)}", "".join(cells)):
                raise _LineError(line, "a quotation mark is not closed")
            if any(cells) and cells != header and not (cells[0].startswith("#") and not any(cells[1:])):
                if any(cells[len(header) :]):
                    raise _LineError(
                        line, f"it has more cells than {len(header)}; put quotes round one with {delimiter!r}"
                    )
                start, end, label = (cells[i] if i is not None and i < len(cells) else "" for i in columns or range(3))
                yield _Row(line, start, end, label[1:] if csv_cell(label[1:]) == label else label)
            line = first + rows.line_num
    except csv.Error as error:
        raise _LineError(line, str(error)) from None


def _whisper_rows(lines: list[str], first: int, delimiter: str, columns: list[int | None]) -> Iterator[_Row]:
    """Whisper's TSV and whisper.cpp's CSV count whole milliseconds. Their text is dropped: its quotes do not pair."""
    kept = lines[first - 1].count(delimiter)
    timed = [delimiter.join(line.split(delimiter)[:kept]) for line in lines]
    times = [line.split(delimiter)[:2] for line in timed[first:] if not _NO_CONTENT.match(line)]
    whole = all(len(pair) == 2 and re.fullmatch(r"\d{1,12} \d{1,12}", " ".join(pair)) for pair in times)
    if whole and any(int(end) - int(start) >= _LEAST_WHISPER_MS for start, end in times):
        return (row._replace(per_second=1000) for row in _table_rows(timed, first, delimiter, columns))
    return _table_rows(lines, first, delimiter, columns)


def _label_rows(content: list[tuple[int, str]]) -> Iterator[_Row]:
    for number, line in content:
        if not line.lstrip(' "').startswith("\\"):  # the frequencies of the label above it
            # An editor may have turned the tabs into spaces, and a spreadsheet may have put quotes round the cells.
            cells = re.split(r"\t+" if "\t" in line else " +", line.strip(), maxsplit=2)
            start, end, label = [*(_unquoted(cell.strip()) for cell in cells), "", ""][:3]
            yield _Row(number, start, end, label)


def _unquoted(cell: str) -> str:
    quoted = re.fullmatch(r'"((?:[^"]|"")*)"', cell)
    return quoted[1].replace('""', '"') if quoted else cell


def _rttm_rows(content: list[tuple[int, str]]) -> Iterator[_Row]:
    recording = None
    for number, line in content:
        fields = line.split()
        if not _RTTM_TYPE.match(line.lstrip()) or (fields[0].upper() == "SPEAKER" and len(fields) < 8):
            raise _LineError(number, f"{_shown(line)} is not RTTM: SPEAKER FILE 1 START DURATION <NA> <NA> LABEL")
        if fields[0].upper() == "SPEAKER":
            if (recording := recording or fields[1]) != fields[1]:
                raise _LineError(
                    number,
                    f"it is about the recording {_shown(fields[1])}, and the lines above it about {_shown(recording)}; "
                    "keep the lines of one",
                )
            if fields[5].replace(".", "").isdecimal():
                raise _LineError(number, "the fields are out of place: the recording's name must have no spaces")
            # Two fields follow the name, or one in older files. People put spaces in names.
            words = [fields[7], *(word for word in fields[8 : max(len(fields) - 2, 8)] if word != RTTM_NOTHING)]
            yield _Row(number, fields[3], fields[4], "" if words == [RTTM_NOTHING] else " ".join(words), True)


def _segments(rows: Iterable[_Row]) -> Iterator[Segment]:
    marks: dict[str, tuple[int, str]] = {}
    for count, row in enumerate(rows):
        if count == MAX_SEGMENTS:
            raise _LineError(row.line, f"a file is limited to {MAX_SEGMENTS:,} segments")
        start_s, end_s = (_seconds(text, row.line, marks) / row.per_second for text in (row.start, row.end))
        end_s = round(start_s + end_s, 9) if row.end_is_duration else end_s
        if problem := segment_problem(start_s, end_s):
            raise _LineError(row.line, problem)
        yield Segment(start_s, end_s, row.label)


def _seconds(text: str, line: int, marks: dict[str, tuple[int, str]]) -> Seconds:
    """`marks` holds the first use of each decimal mark. With both in one file, 1,234 may be either of two numbers."""
    plain = re.sub(r"\s", " ", text).replace("\u2212", "-").removeprefix("'").removesuffix("s").strip()
    sign, plain = (-1, plain[1:]) if plain.startswith("-") else (1, plain.removeprefix("+"))
    if grouped := _GROUPED.fullmatch(plain):
        plain = plain.replace(grouped[1] or grouped[3], "")
    for mark in set(plain) & {".", ","}:
        marks.setdefault(mark, (line, text))
    plain = plain.replace(",", ".")
    if clock := _CLOCK.fullmatch(plain):
        value = 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3])
    elif not _NUMBER.fullmatch(plain) or math.isinf(value := float(plain)):
        raise _LineError(line, f"{_shown(text)} is not a time in seconds" if text else "a start or an end is missing")
    if len(marks) > 1:
        other_line, other = next(iter(marks.values()))
        raise _LineError(
            line, f"{_shown(text)} has another decimal mark than {_shown(other)} in line {other_line}; use one of them"
        )
    return sign * value + 0.0
