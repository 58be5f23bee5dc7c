"""Reading text that users wrote, and showing it safely."""

import codecs
import csv
import io
import os
import re
from collections.abc import Iterator
from pathlib import Path

from .errors import MicscoutError

MAX_TEXT_BYTES = 4_000_000

_UNSAFE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufeff\ufffe\uffff]")
"""Controls, line separators, overrides of the writing direction, and what UTF-8 or XML cannot hold.

`str.isprintable` also refuses the spaces and joiners of ordinary names, and emoji that are newer than Python.
"""


def read_text(path: Path) -> str:
    """Decode UTF-8, or UTF-16 or UTF-32 with a byte-order mark, with any line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise MicscoutError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_TEXT_BYTES:
        raise MicscoutError(f"{path} is larger than the {MAX_TEXT_BYTES // 10**6} MB limit for text files")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        return data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise MicscoutError(
            f"{path}, line {line}: byte 0x{data[error.start]:02x} is not Unicode text; save the file as UTF-8"
        ) from None


def read_table(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    """A CSV file's rows, with their line numbers, however a spreadsheet separated them. Keys are lower case."""
    text = read_text(path)
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    rows, header = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True), None
    try:
        for cells in ([cell.strip() for cell in row] for row in rows):
            if header is not None and any(cells):
                yield rows.line_num, dict(zip(header, cells, strict=False))
            elif any(cells) and not cells[0].startswith("sep="):
                header = [cell.lower() for cell in cells]
    except csv.Error as error:
        raise MicscoutError(f"{path}, line {rows.line_num}: {error}") from None


def check_version(found: object, newest: int, source: object, kind: str) -> None:
    """Every version up to the newest is read."""
    if not isinstance(found, int | float):
        raise MicscoutError(
            f"{source}: the version must be a number without quotes, such as {newest} (it is {found!r})"
        )
    if found not in range(1, newest + 1):
        known = "version 1" if newest == 1 else f"versions 1 to {newest}"
        raise MicscoutError(f"{source} is a version {found} {kind}; this micscout reads {known}")


def to_file_name(text: str) -> str:
    """A name that the system takes in any locale. Where the locale cannot spell it, its bytes are UTF-8."""
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        return os.fsdecode(text.encode())
    return text


def from_system(text: str) -> str:
    """A file's name or an argument as text. Bytes that the locale could not read are read as UTF-8."""
    return text.encode(errors="surrogateescape").decode(errors="surrogateescape")


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot steer a terminal or begin a line."""
    return _UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def csv_cell(text: str) -> str:
    """`printable`, and with a `'` in front of what a spreadsheet would run as a formula."""
    text = printable(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
