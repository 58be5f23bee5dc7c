"""Turns a person's track into timed words, with Whisper through faster-whisper."""

import bisect
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common.errors import MicscoutError
from ...common.extras import require
from ...common.grid import SAMPLE_RATE, Seconds

_MODEL_FILES = ("model.bin", "tokenizer.json")
"""Without the second, faster-whisper would fetch one from the internet."""
_CHUNK_S = 28.0
"""Whisper takes 30 s at a time, at the same cost however little of that is filled."""
_MARGIN_S, _GAP_S = 0.2, 0.3
"""A turn is heard with so much around it, and so much silence before the next."""
_SURE_LANGUAGE, _SURE_S = 0.8, 8.0
"""A person's language is taken from their own talk if it is this likely after so long, and else from the others'."""
_MOST_COMPRESSIBLE = 2.4
"""Text that zlib shrinks by more repeats itself, as Whisper does where it is lost."""
_WORDS_A_SECOND = 8
"""Nobody says more, so decoding stops there."""


class Word(NamedTuple):
    start_s: Seconds
    end_s: Seconds
    text: str
    """With the space before it, in a language that has those."""
    turn: int


def check_model_folder(folder: Path) -> None:
    for name in _MODEL_FILES:
        if not (folder / name).is_file():
            raise MicscoutError(f"{folder} has no {name}: --asr takes the folder of a model in faster-whisper's format")


def load_whisper(model: str | os.PathLike[str], threads: int) -> Any:
    """From a folder, or by a name that faster-whisper or the Hugging Face Hub knows. That is fetched once."""
    is_folder = Path(model).is_dir()
    if is_folder or isinstance(model, os.PathLike) or str(model).startswith((".", os.sep)):
        check_model_folder(Path(model))
    require("faster_whisper", "asr")
    from faster_whisper import WhisperModel

    try:
        return WhisperModel(str(model), "cpu", compute_type="int8", cpu_threads=threads, local_files_only=is_folder)
    except Exception as error:  # its tokenizer and its downloads raise plain exceptions
        advice = "" if is_folder else "; --asr takes a model's name, which needs the internet once, or its folder"
        raise MicscoutError(
            f"cannot load the recogniser '{model}': {str(error).partition(chr(10))[0]}{advice}"
        ) from None


class _Piece(NamedTuple):
    turn: int
    start_s: Seconds
    audio: np.ndarray


def _pieces(
    turns_s: Sequence[tuple[Seconds, Seconds]], read: Callable[[Seconds, Seconds], np.ndarray]
) -> Iterator[_Piece]:
    """The turns, with those that are too long for a chunk cut at their quietest."""
    done_s, tenth = 0.0, SAMPLE_RATE // 10
    for turn, (start_s, end_s) in enumerate(turns_s):
        start_s, done_s = max(start_s - _MARGIN_S, done_s), end_s + _MARGIN_S
        while done_s - start_s > _CHUNK_S:
            audio = read(start_s, start_s + _CHUNK_S)
            tenths = audio[: len(audio) // tenth * tenth].reshape(-1, tenth).var(axis=1)
            cut = (len(tenths) // 2 + int(tenths[len(tenths) // 2 :].argmin())) * tenth + tenth // 2
            yield _Piece(turn, start_s, audio[:cut])
            start_s += cut / SAMPLE_RATE
        yield _Piece(turn, start_s, read(start_s, done_s))


class Recogniser:
    """It hears only turns, laid end to end, so it has no silence to make words up in."""

    def __init__(self, whisper: Any) -> None:
        self._whisper = whisper
        self._usual_language: str | None = None if whisper.model.is_multilingual else "en"

    def _language(self, audio: np.ndarray) -> str:
        if self._usual_language and not (self._whisper.model.is_multilingual and len(audio) > _SURE_S * SAMPLE_RATE):
            return self._usual_language
        language, likelihood, _ = self._whisper.detect_language(audio)
        self._usual_language = self._usual_language or language
        return language if likelihood > _SURE_LANGUAGE else self._usual_language

    def _words(self, pieces: list[_Piece], audio: np.ndarray, language: str) -> Iterator[Word]:
        starts_s = np.cumsum([0, *(len(piece.audio) / SAMPLE_RATE + _GAP_S for piece in pieces[:-1])]).tolist()
        segments, _ = self._whisper.transcribe(
            audio,
            language=language,
            temperature=0,
            word_timestamps=True,
            condition_on_previous_text=False,
            max_new_tokens=min(round(1.5 * _WORDS_A_SECOND * len(audio) / SAMPLE_RATE) + 16, 400),
        )
        for segment in (segment for segment in segments if segment.compression_ratio < _MOST_COMPRESSIBLE):
            for word in segment.words:
                # The first word after a pause is given that pause too, so a word is placed by its end.
                i = max(bisect.bisect(starts_s, word.end - min(word.end - word.start, _GAP_S) / 2) - 1, 0)
                times_s = np.clip(
                    [word.start - starts_s[i], word.end - starts_s[i]], 0, len(pieces[i].audio) / SAMPLE_RATE
                )
                yield Word(*(pieces[i].start_s + times_s).tolist(), word.word, pieces[i].turn)  # type: ignore[call-arg]

    def __call__(
        self, turns_s: Sequence[tuple[Seconds, Seconds]], read: Callable[[Seconds, Seconds], np.ndarray]
    ) -> Iterator[Word]:
        """One person's words. `read` gives their track between two times, at 16 kHz. Take the most talkative first."""

        def chunks() -> Iterator[list[_Piece]]:
            chunk: list[_Piece] = []
            for piece in (piece for piece in _pieces(turns_s, read) if piece.audio.any()):
                if chunk and sum(len(own.audio) / SAMPLE_RATE + _GAP_S for own in (*chunk, piece)) > _CHUNK_S:
                    yield chunk
                    chunk = []
                chunk.append(piece)
            yield from [chunk] if chunk else []

        language = None
        for chunk in chunks():
            audio = np.concatenate([np.pad(piece.audio, (0, round(_GAP_S * SAMPLE_RATE))) for piece in chunk])
            audio = audio[: -round(_GAP_S * SAMPLE_RATE)].astype(np.float32)
            yield from self._words(chunk, audio, language := language or self._language(audio))
