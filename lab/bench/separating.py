"""The speed and memory of `separate`, its speed against a textbook GSS, and what choosing the microphones gives."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.util import find_spec

import numpy as np

from ...access_point.ranking.estimators.registry import find_recipe
from ...common.grid import HOP_S, SAMPLE_RATE
from ...mixing.diarisation import FRAME_S, Talk
from ...mixing.people import Person
from ...mixing.separator import MICROPHONES
from ...offline.ranking.job import Job
from ...offline.reading.recording import Recording
from ...offline.writing.cast import Cast
from ...offline.writing.mixdown import Mixdown
from ...scenarios.corpus import Corpus
from ...scenarios.layouts import household_device, place
from ...scenarios.scene import Microphone, Scene
from ...scenarios.scene_file import load_scene
from ...scenarios.simulate import simulate
from ...scenarios.suites import table_scene
from ..evaluation.people_trial import in_true_time, separated
from ..metrics.mix_scores import TurnScorer
from ..metrics.people_scores import matched
from .harness import MICSCOUT, Figure, measured, side_by_side
from .plain_gss import plain_gss
from .recordings import meeting_on_recorders, written

_SHORT_S = 126
_TRIALS, _SCATTERED = 6, 16


def _planned(audio: np.ndarray, estimator: str = "scout") -> Mixdown:
    job = Job(
        [Recording.from_array(audio, SAMPLE_RATE, list(map(str, range(audio.shape[1]))))],
        find_recipe(estimator),
        "none",
        "loose",
    )
    return Mixdown(job.related, job.of_related(), SAMPLE_RATE, None)


def _crowded(scene: Scene, count: int) -> Scene:
    """With household devices all over the room, up to so many microphones in all, and with simulated noise."""
    rng, size_m = np.random.default_rng(scene.seed), scene.room.size_m
    assert size_m is not None
    more = (
        Microphone(name=f"more{i}", position_m=place(size_m, (0.5, 2.0), 0.2, rng), **household_device(rng))
        for i in range(count - len(scene.microphone))
    )
    noise = tuple(own.model_copy(update={"sound": "pink"}) for own in scene.noise)
    return scene.model_copy(update={"microphone": (*scene.microphone, *more), "noise": noise})


def _whole_commands() -> Iterator[Figure]:
    peaks_mb = []
    for seconds in (_SHORT_S, 10 * _SHORT_S):
        with written(meeting_on_recorders, seconds) as folder, tempfile.TemporaryDirectory() as out:
            run = measured([*MICSCOUT, "separate", str(folder), "--out", out])
        peaks_mb.append(run.peak_mb)
    yield from run.figures(f"separate: {seconds // 60} minutes on six recorders at 48 kHz", most_mb=600)
    yield Figure("  seconds separated in one", seconds / run.wall_s, "s/s", at_least=6)
    yield Figure("  memory against a tenth of the length", peaks_mb[1] / peaks_mb[0], "x", at_most=1.15)


def _against_the_textbook() -> Iterator[Figure]:
    scene = load_scene("meeting")
    truth = simulate(scene, Corpus().material(scene))
    mixdown = _planned(truth.audio)
    ours_s, theirs_s = side_by_side(
        lambda: separated(mixdown, Cast(mixdown).found(None, map)),
        lambda: plain_gss(truth.audio, truth.talking),
        rounds=2,
    )
    yield Figure("finding and separating four people at 16 kHz, on one core", ours_s / scene.duration_s, "s/s")
    yield Figure("  nara_wpe and a plain cACGMM, given the turns, take", theirs_s / ours_s, "x", at_least=3)


def _with_utilities(people: Sequence[Person], utilities: np.ndarray) -> list[Person]:
    """The same people, with their microphones in the order of other utilities. Each keeps its own values."""
    ranks = np.argsort(np.argsort(utilities, axis=1), axis=1)
    return [replace(person, utility=np.sort(person.utility)[own]) for person, own in zip(people, ranks, strict=True)]


def _choices() -> Iterator[Figure]:
    scores: dict[str, list[float]] = {}
    costs_s: dict[str, float] = {}
    for trial in range(_TRIALS):
        scene = _crowded(table_scene(trial, 0, Corpus()), _SCATTERED)
        truth = simulate(scene, material := Corpus().material(scene))
        mixdown, rival = _planned(truth.audio), _planned(truth.audio, "envelope-variance")
        people, scorer = Cast(mixdown).found(None, map), TurnScorer(material.speech, truth.talking)
        total, blocks = np.sum([person.talking for person in people], axis=0), np.arange(len(truth.talking))
        found = np.array([person.talking[np.rint((blocks + 1) * HOP_S / FRAME_S).astype(int)] for person in people])
        theirs = [Person.of(Talk(p.talking, p.talking), total > p.talking, p.room, rival.plan).utility for p in people]
        for name, chosen, count in (
            ("six by scout", people, MICROPHONES),
            ("six by envelope variance", _with_utilities(people, np.array(theirs)), MICROPHONES),
            (
                "six at random",
                _with_utilities(people, np.random.default_rng(trial).random(np.shape(theirs))),
                MICROPHONES,
            ),
            (f"all {_SCATTERED}", [replace(p, utility=p.utility + p.utility.max()) for p in people], _SCATTERED),
        ):
            start_s = time.process_time()
            tracks = in_true_time(separated(mixdown, chosen, count), 0, len(truth.audio))
            costs_s[name] = costs_s.get(name, 0) + (time.process_time() - start_s) / scene.duration_s / _TRIALS
            scores.setdefault(name, []).extend(
                scorer.of_each(list(tracks[matched(truth.talking.T, found)]))["overlapped"]
            )
    for name, own in scores.items():
        yield Figure(f"ESTOI of overlapped turns, with {name}", float(np.mean(own)), "")
        yield Figure("  processor time", costs_s[name], "s/s")


def _growth() -> Iterator[Figure]:
    costs_s = []
    for count in (8, 64):
        scene = _crowded(load_scene("meeting"), count)
        mixdown, start_s = _planned(simulate(scene, Corpus().material(scene)).audio), time.process_time()
        separated(mixdown, Cast(mixdown).found(None, map))
        costs_s.append(time.process_time() - start_s)
    yield Figure("finding and separating with 64 microphones, against 8", costs_s[1] / costs_s[0], "x", at_most=1.5)


def separating() -> Iterator[Figure]:
    yield from _whole_commands()
    yield from _against_the_textbook() if find_spec("nara_wpe") else ()
    yield from _growth()
    yield from _choices()
