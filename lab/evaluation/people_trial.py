"""Scores `separate` on one conversation, and sums trials up."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...common.grid import HOP_S, SAMPLE_RATE, Seconds
from ...mixing.diarisation import FRAME_S
from ...mixing.people import Person
from ...mixing.separator import MICROPHONES, Separator
from ...mixing.turns import bridged, runs
from ...offline.writing.cast import Cast
from ...offline.writing.mixdown import Mixdown
from ...offline.writing.recogniser import Recogniser
from ...offline.writing.transcripts import Utterance, utterances
from ...scenarios.simulate import Simulation
from ..metrics.mix_scores import TurnScorer
from ..metrics.people_scores import cp_word_errors, diarisation_errors, matched

OWN_MICROPHONE, MIX, SEPARATE = "each person's best microphone", "mix --combine 4", "separate"
Turns = Sequence[tuple[Seconds, Seconds]]


def in_true_time(signals: np.ndarray, late_s: Seconds, length: int) -> np.ndarray:
    """`(..., samples)` that start `late_s` after the scene, cut or padded to its `length`."""
    late = round(late_s * SAMPLE_RATE)
    padded = np.pad(signals, [(0, 0)] * (signals.ndim - 1) + [(max(late, 0), length)])
    return padded[..., max(-late, 0) :][..., :length]


def separated(mixdown: Mixdown, people: Sequence[Person], microphones: int = MICROPHONES) -> np.ndarray:
    """`(people, samples)`."""
    separator = Separator(people, mixdown.plan, mixdown.spans, mixdown.trims, mixdown.stft, microphones=microphones)
    return np.hstack(list(mixdown.rendered(separator, "combining", map)))


def _blocks(turns_s: Turns, count: int) -> np.ndarray:
    middles_s, talks = (np.arange(count) + 1) * HOP_S, np.zeros(count, bool)
    for start_s, end_s in turns_s:
        talks |= (middles_s >= start_s) & (middles_s < end_s)
    return talks


def _said(whisper: Any, tracks: Sequence[np.ndarray], turns_s: Sequence[Turns]) -> list[Utterance]:
    """As `separate --transcript` has it."""
    recogniser, said = Recogniser(whisper), list[Utterance]()

    def reader(track: np.ndarray) -> Callable[[Seconds, Seconds], np.ndarray]:
        level = 0.07 / (np.sqrt(np.mean(track[track != 0] ** 2)) if track.any() else 1)
        return lambda start_s, end_s: level * track[round(start_s * SAMPLE_RATE) : round(end_s * SAMPLE_RATE)]

    for i in sorted(range(len(tracks)), key=lambda i: -np.diff(turns_s[i]).sum() if turns_s[i] else 0):
        said += utterances(recogniser(turns_s[i], reader(tracks[i])), turns_s[i], str(i))
    return sorted(said)


def score_people(
    mixdown: Mixdown, late_s: Seconds, mix: np.ndarray, truth: Simulation, voices: Sequence[np.ndarray], whisper: Any
) -> dict[str, dict[str, Any]]:
    """The mixdown starts `late_s` after the scene, and `mix` is in the scene's time. `whisper` may be None."""
    scorer, true, people = (
        TurnScorer(voices, truth.talking),
        truth.talking.T,
        mixdown.people or Cast(mixdown).found(None, map),
    )
    tracks = in_true_time(separated(mixdown, people), late_s, len(mix))
    by_person = [[(max(a + late_s, 0), b + late_s) for a, b in p.turns_s() if b + late_s > FRAME_S] for p in people]
    by_microphone: dict[int, list[tuple[Seconds, Seconds]]] = {}
    for microphone, start_s, end_s in mixdown.plan.turns():
        by_microphone.setdefault(microphone, []).append((max(start_s + late_s, 0), end_s + late_s))
    best = [int(truth.quality[talks, i].sum(axis=0).argmax()) for i, talks in enumerate(true)]
    found = np.array([_blocks(turns_s, true.shape[1]) for turns_s in by_person])
    scores: dict[str, dict[str, Any]] = {
        OWN_MICROPHONE: scorer.of_each(list(truth.audio.T[best])),
        MIX: scorer(mix),
        SEPARATE: scorer.of_each(list(tracks[matched(true, found)])),
    }
    reference = None
    if whisper is not None:
        true_turns = [[(a * HOP_S, (b + 1) * HOP_S) for a, b in runs(bridged(own, round(1 / HOP_S)))] for own in true]
        reference = _said(whisper, voices, true_turns)
    for name, signals, turns_s in (
        (MIX, [mix] * len(by_microphone), list(by_microphone.values())),
        (SEPARATE, list(tracks), by_person),
    ):
        named = np.array([_blocks(own, true.shape[1]) for own in turns_s]).reshape(-1, true.shape[1])
        scores[name] |= diarisation_errors(true, named) | {"too_many": len(turns_s) - int(true.any(axis=1).sum())}
        if reference is not None:
            scores[name]["words"] = cp_word_errors(reference, _said(whisper, signals, turns_s))
    return scores


def summed_up_people(trials: Sequence[dict[str, dict[str, Any]]]) -> list[dict[str, Any]]:
    """A row for each way to get a person's voice."""
    rows = []
    for name in trials[0] if trials else ():
        own = [trial[name] for trial in trials]
        row: dict[str, Any] = {"track": name, "trials": len(own)}
        for key in ("alone", "overlapped"):
            values = [value for scores in own for value in scores[key]]
            row[f"estoi_{key}"] = float(np.mean(values)) if values else None
        if "talk" in own[0]:
            talk, extra = sum(scores["talk"] for scores in own) or 1, np.array([scores["too_many"] for scores in own])
            row |= {key: sum(scores[key] for scores in own) / talk for key in ("missed", "false", "confused")}
            row["diarisation_error"] = row["missed"] + row["false"] + row["confused"]
            row |= {"count_right": float((extra == 0).mean()), "count_too_high": float((extra > 0).mean())}
        errors, words = np.sum([scores.get("words", (0, 0)) for scores in own], axis=0).tolist()
        rows.append(row | {"cp_word_errors": errors / words if words else None})
    return rows
