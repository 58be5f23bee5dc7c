"""Word errors by a Whisper model, against its own transcript of the dry speech."""

import re
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...common.dsp.stft import moving_mean
from ...common.grid import HOP, HOP_S, split_blocks
from ...offline.writing.recogniser import load_whisper

_UTTERANCE_S = 7.0
_MOST_TOKENS = 100
"""Three times what an utterance holds. In noise, Whisper may repeat a phrase until it is stopped."""


@cache
def whisper(folder: Path) -> Any:
    return load_whisper(folder, threads=1)


class Transcript(NamedTuple):
    words: list[str]
    """In lower case."""
    language: str


def transcribe(folder: Path, signal: np.ndarray, language: str | None = None) -> Transcript:
    """Of up to 30 s at 16 kHz. The same audio always gives the same words. Without a `language`, the model guesses."""
    signal = np.nan_to_num(signal)
    segments, found = whisper(folder).transcribe(
        (0.08 * signal / (signal.std() + 1e-20)).astype(np.float32),
        language=language,
        beam_size=1,
        temperature=0,
        without_timestamps=True,
        no_speech_threshold=None,
        max_new_tokens=_MOST_TOKENS,
    )
    return Transcript(re.findall(r"[\w']+", " ".join(segment.text for segment in segments).lower()), found.language)


def word_errors(reference: Sequence[str], heard: Sequence[str]) -> int:
    """Substitutions, insertions and deletions, but no more than there are words, lest one runaway decide a mean."""
    costs = list(range(len(heard) + 1))
    for i, word in enumerate(reference, 1):
        before, costs = costs, [i]
        for j, other in enumerate(heard):
            costs.append(min(before[j + 1] + 1, costs[j] + 1, before[j] + (word != other)))
    return min(costs[-1], len(reference))


def utterances(dry: np.ndarray) -> list[slice]:
    """Stretches of about 7 s, cut where the talk is quietest. Those without speech are left out."""
    powers = moving_mean(split_blocks(dry).var(axis=1), 3)
    count = max(round(len(powers) * HOP_S / _UTTERANCE_S), 1)
    reach = len(powers) // count // 4
    middles = np.arange(1, count) * len(powers) // count
    cuts = [0, *(k - reach + int(powers[k - reach : k + reach].argmin()) for k in middles.tolist()), len(powers)]
    return [slice(a * HOP, b * HOP) for a, b in pairwise(cuts) if powers[a:b].max() > 0.01 * powers.max()]


class Recogniser:
    def __init__(self, folder: Path, dry: np.ndarray) -> None:
        self._folder, self.whisper, self.utterances = folder, whisper(folder), utterances(dry)
        self._references = [transcribe(folder, dry[utterance]) for utterance in self.utterances]
        self._known: dict[tuple[int, bytes], int] = {}

    def __call__(self, signals: Sequence[np.ndarray]) -> list[int]:
        """The errors and the words, given a whole signal to take each utterance from."""
        errors = 0
        for i, (utterance, signal) in enumerate(zip(self.utterances, signals, strict=True)):
            if (key := (i, signal[utterance].tobytes())) not in self._known:  # estimators often pick alike
                # In a reverberant room, a multilingual model may guess another language, and so miss every word.
                words, language = self._references[i]
                self._known[key] = word_errors(words, transcribe(self._folder, signal[utterance], language).words)
            errors += self._known[key]
        return [errors, sum(len(reference.words) for reference in self._references)]
