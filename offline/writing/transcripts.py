"""Who said what, as subtitles, as text, or as MeetEval's SegLST."""

import html
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ...common.audio_io.files import check_output, replacing
from ...common.errors import MicscoutError
from ...common.grid import Seconds
from ...common.text import printable
from .recogniser import Word

_LONGEST_S, _LONGEST_CHARACTERS = 7.0, 84
"""Of a subtitle: two lines."""
_SHORTEST_S = 0.2


class Utterance(NamedTuple):
    """Some words of one turn.

    Attributes:
        start_s: Where they start, in seconds from the start of the tracks.
        end_s: Where they end, in the same time.
        label: The label of the person who says them.
        text: What the recogniser heard.
    """

    start_s: Seconds
    end_s: Seconds
    label: str
    text: str


def utterances(words: Iterable[Word], turns_s: Sequence[tuple[Seconds, Seconds]], label: str) -> Iterator[Utterance]:
    """Each lies within its turn, and is short enough for a subtitle."""
    groups: list[list[Word]] = []
    for word in words:
        group = groups[-1] if groups else [word]
        fits = sum(len(own.text) for own in (*group, word)) <= _LONGEST_CHARACTERS
        if groups and fits and word.turn == group[0].turn and word.end_s - group[0].start_s <= _LONGEST_S:
            group.append(word)
        else:
            groups.append([word])
    for group in groups:
        first_s, last_s = turns_s[group[0].turn]
        start_s = max(min(group[0].start_s, last_s - _SHORTEST_S), first_s)
        end_s = min(max(group[-1].end_s, start_s + _SHORTEST_S), last_s)
        if any(map(str.isalnum, text := " ".join("".join(word.text for word in group).split()))):
            yield Utterance(round(start_s, 3), round(end_s, 3), label, text)


def _clock(time_s: Seconds, mark: str = ".") -> str:
    seconds, ms = divmod(round(time_s * 1000), 1000)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{mark}{ms:03}"


def _srt(said: Sequence[Utterance], _: str) -> str:
    # SubRip has no escapes, and players take what is in angle brackets or braces for markup.
    harmless = str.maketrans("<>{}", "\u2039\u203a()")
    return "".join(
        f"{number}\n{_clock(start_s, ',')} --> {_clock(end_s, ',')}\n"
        f"{printable(f'{label}: {text}').translate(harmless)}\n\n"
        for number, (start_s, end_s, label, text) in enumerate(said, 1)
    )


def _vtt(said: Sequence[Utterance], _: str) -> str:
    def escaped(text: str) -> str:
        return html.escape(printable(text), quote=False)

    cues = (f"{_clock(a)} --> {_clock(b)}\n<v {escaped(label)}>{escaped(text)}\n" for a, b, label, text in said)
    return "\n".join(["WEBVTT\n", *cues])


def _text(said: Sequence[Utterance], _: str) -> str:
    return "".join(f"[{_clock(start_s)[:-4]}] {printable(f'{label}: {text}')}\n" for start_s, _, label, text in said)


def seglst(said: Sequence[Utterance], session: str) -> list[dict[str, object]]:
    return [
        {"session_id": session, "speaker": label, "start_time": start_s, "end_time": end_s, "words": text}
        for start_s, end_s, label, text in said
    ]


_WRITERS: dict[str, Callable[[Sequence[Utterance], str], str]] = {
    ".srt": _srt,
    ".vtt": _vtt,
    ".txt": _text,
    ".json": lambda said, session: json.dumps(seglst(said, session), indent=2) + "\n",
}


def check_transcript_path(path: Path, coming: Path) -> None:
    """The folder `coming` will be made."""
    if path.suffix.lower() not in _WRITERS:
        raise MicscoutError(f"cannot write {path}: end its name in one of {', '.join(_WRITERS)}")
    check_output(path, role=None, coming=coming)


def write_transcript(path: Path, said: Sequence[Utterance], session: str) -> None:
    with replacing(path) as file:
        file.write(_WRITERS[path.suffix.lower()](said, session).encode(errors="backslashreplace"))
