"""Diarisation error, and word errors with the right speaker."""

import re
from collections.abc import Sequence
from importlib.util import find_spec

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...offline.writing.transcripts import Utterance, seglst


def matched(true: np.ndarray, found: np.ndarray) -> np.ndarray:
    """For each true talker the found person with most of their talk, one to one as far as there are enough.

    Both are `(people, blocks)`.
    """
    shared = true.astype(int) @ found.T
    best, (rows, columns) = shared.argmax(axis=1), linear_sum_assignment(-shared)
    best[rows] = columns
    return best


def diarisation_errors(true: np.ndarray, found: np.ndarray) -> dict[str, int]:
    """Blocks of talk that are missed, false or another's, with no collar and with overlaps, and those of true talk."""
    shared, real, named = true.astype(int) @ found.T, true.sum(axis=0), found.sum(axis=0)
    return {
        "missed": int((real - named).clip(0).sum()),
        "false": int((named - real).clip(0).sum()),
        "confused": int(np.minimum(real, named).sum() - shared[linear_sum_assignment(-shared)].sum()),
        "talk": int(real.sum()),
    }


def has_meeteval() -> bool:
    return find_spec("meeteval") is not None


def cp_word_errors(reference: Sequence[Utterance], heard: Sequence[Utterance]) -> list[int]:
    """The errors and the words of the concatenated minimum-permutation word error rate (cpWER), by MeetEval."""
    from meeteval.io import SegLST
    from meeteval.wer import cp_word_error_rate

    def plain(said: Sequence[Utterance]) -> SegLST:
        words = [own._replace(text=" ".join(re.findall(r"[\w']+", own.text.lower()))) for own in said]
        return SegLST(seglst(words or [Utterance(0, 0, "", "")], "trial"))

    rate = cp_word_error_rate(plain(reference), plain(heard))
    return [rate.errors, rate.length]
