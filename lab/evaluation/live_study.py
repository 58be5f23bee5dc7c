"""`listen --combine` on whole networks in virtual time: its gain over switching, and what each bit rate buys."""

import json
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ...access_point.client.listener import Listener
from ...access_point.ranking.estimators.registry import find_recipe
from ...common.audio_io.files import make_folder, replacing
from ...common.defaults import ESTIMATOR, MOST_COMBINED
from ...common.grid import RAW_BITS_PER_SECOND
from ...scenarios.corpus import Corpus, Material
from ...scenarios.emulator.ear import Ear
from ...scenarios.emulator.run import Emulation, Options
from ...scenarios.emulator.virtual_run import run_virtually
from ...scenarios.scene import LinkQuality, Node, Scene
from ...scenarios.simulate import delayed, simulate
from ..metrics.live_scores import LiveScorer
from ..metrics.recognition import Recogniser
from ..workers import Progress, Workers
from .figures import save

Row = dict[str, Any]
_SELECTED = 4
_COUNTS = (1, 2, 3, 4, 6, 10)
_CHOOSERS = ("scout", "model-kf", "envelope-variance", "chance")


class _Trial(NamedTuple):
    suite: str
    scene: Scene
    material: Material
    asr: Path | None


def with_bad_clocks(scene: Scene) -> Scene:
    """Nodes that the scene leaves perfect drift by up to ±150 ppm, behind links with 20 ms of jitter."""
    rng, link = np.random.default_rng(scene.seed), LinkQuality(delay_ms=2, jitter_ms=20)
    boards = (Node(drift_ppm=rng.uniform(-150, 150), clock_ppm=rng.uniform(-50, 50)) for _ in scene.microphone)
    microphones = (
        own.model_copy(update={"node": board, "link": link}) if own.node == Node() else own
        for own, board in zip(scene.microphone, boards, strict=True)
    )
    return scene.model_copy(update={"microphone": tuple(microphones)})


def heard(
    scene: Scene, audio: np.ndarray, estimator: str, select: int, listeners: Sequence[Listener]
) -> tuple[list[np.ndarray], float]:
    """Each listener's output on the scene's time line, and all the traffic in bit/s."""
    ears, nodes = [Ear(listener, scene.duration_s) for listener in listeners], dict[str, Any]()
    logging.disable(logging.WARNING)  # what a node or the access point would log is no news here
    try:
        for _, topic, values in run_virtually(scene, audio, find_recipe(estimator), select):
            nodes = values["nodes"] if topic == "stats" else nodes
            for ear in ears:
                ear.take(topic, values)
    finally:
        logging.disable(logging.NOTSET)
    return [ear.sound for ear in ears], 8 * sum(
        n["bytes"] + n["audio_bytes"] for n in nodes.values()
    ) / scene.duration_s


def _played(trial: _Trial) -> tuple[np.ndarray, LiveScorer]:
    truth = simulate(trial.scene, trial.material)
    audio = delayed(truth.audio, np.array([microphone.delay_ms for microphone in trial.scene.microphone]))
    return audio, LiveScorer(trial.material.speech, truth.talking, trial.scene.duration_s)


def _gain(trial: _Trial) -> list[Row]:
    audio, scorer = _played(trial)
    sounds = heard(with_bad_clocks(trial.scene), audio, ESTIMATOR, _SELECTED, [Listener(), Listener(_SELECTED)])[0]
    sounds += heard(trial.scene, audio, ESTIMATOR, _SELECTED, [Listener(_SELECTED)])[0]
    row: Row = dict(zip(("switching", "combined", "perfect_clocks"), map(scorer, sounds), strict=True))
    if trial.asr and len(trial.scene.talker) == 1:
        count = Recogniser(trial.asr, trial.material.speech[0][scorer.samples])
        row["word_errors"] = [count([sound[scorer.samples]] * len(count.utterances)) for sound in sounds[:2]]
    return [{"suite": trial.suite, "seed": trial.scene.seed} | row] if row["combined"] is not None else []


def _rates(trial: _Trial) -> list[Row]:
    """By chance, the network has only so many of the microphones, drawn at random, and all of them are selected."""
    (audio, scorer), scene, rows = _played(trial), with_bad_clocks(trial.scene), []
    order = np.random.default_rng(scene.seed).permutation(len(scene.microphone))
    for count in (count for count in _COUNTS if count <= len(order)):
        for chooser in _CHOOSERS:
            kept = np.sort(order[:count] if chooser == "chance" else order)
            own = scene.model_copy(update={"microphone": tuple(scene.microphone[i] for i in kept)})
            estimator, listener = ESTIMATOR if chooser == "chance" else chooser, Listener(min(count, MOST_COMBINED))
            [sound], rate = heard(own, audio[:, kept], estimator, count, [listener])
            rows.append({"chooser": chooser, "selected": count, "estoi": scorer(sound), "bits_per_second": rate})
    return [row for row in rows if row["estoi"] is not None]


def _sockets(corpus: Corpus, trial: _Trial) -> list[Row]:
    (audio, scorer), scene = _played(trial), with_bad_clocks(trial.scene)
    with Emulation(scene, corpus, Options(combine=_SELECTED)) as emulation:
        emulation.run()
    assert emulation.ear is not None
    sounds = [*heard(scene, audio, ESTIMATOR, _SELECTED, [Listener(), Listener(_SELECTED)])[0], emulation.ear.sound]
    row: Row = dict(zip(("switching", "combined", "over_sockets"), map(scorer, sounds), strict=True))
    return [{"suite": trial.suite} | row] if row["combined"] is not None else []


def _socket_table(rows: list[Row]) -> Iterator[list[str]]:
    yield ["suite", "switching", "combined", "over sockets"]
    yield from ([suite, *(f"{score:.3f}" for score in scores)] for suite, *scores in map(dict.values, rows))


def _gain_table(rows: list[Row]) -> Iterator[list[str]]:
    yield ["suite", "trials", "switching", "combined", "gain", "worst gain", "loss to clocks", "word errors"]
    for suite in dict.fromkeys(row["suite"] for row in rows):
        own = [row for row in rows if row["suite"] == suite]
        one, many, best = (np.array([row[key] for row in own]) for key in ("switching", "combined", "perfect_clocks"))
        counts = np.sum([row.get("word_errors", np.zeros((2, 2))) for row in own], axis=0)
        words = " to ".join(f"{errors / total:.1%}" for errors, total in counts if total) or "-"
        changes = (f"{value:+.3f}" for value in ((many - one).mean(), (many - one).min(), (best - many).mean()))
        yield [suite, str(len(own)), f"{one.mean():.3f}", f"{many.mean():.3f}", *changes, words]


def _rate_table(rows: list[Row], path: Path) -> Iterator[list[str]]:
    figure, counts = Figure(figsize=(7, 4), layout="constrained"), sorted({row["selected"] for row in rows})
    trials = [sum(row["selected"] == count for row in rows) for count in counts]
    counts = counts[: trials.count(trials[0])] if rows else []  # only those for which every scene has the microphones
    panel = figure.subplots()
    yield ["ESTOI, with so many selected", *map(str, counts)]
    for chooser, marker in zip(_CHOOSERS, "osD^", strict=True):
        groups = [[row for row in rows if (row["chooser"], row["selected"]) == (chooser, n)] for n in counts]
        rates, scores = ([np.mean([r[key] for r in own]) for own in groups] for key in ("bits_per_second", "estoi"))
        panel.plot(np.array(rates) / 1000, scores, marker=marker, label=chooser)
        yield [chooser, *(f"{score:.3f}" for score in scores)]
    top = panel.secondary_xaxis("top")
    top.set_xticks([count * RAW_BITS_PER_SECOND / 1000 for count in counts], list(map(str, counts)))
    top.set_xlabel("the raw audio of so many microphones")
    panel.set(xlabel="all traffic (kbit/s)", ylabel="ESTOI of the live output")
    panel.legend(title="chosen by")
    panel.grid(alpha=0.3)
    save(figure, path)


def study_live(
    kind: str,
    scenes: dict[str, list[Scene]],
    corpus: Corpus,
    asr: Path | None,
    out: Path,
    workers: Workers,
    tell: Progress,
) -> tuple[list[Row], list[list[str]]]:
    """The trials' rows, which also go to `live.json`, and a table with its heading. `kind` is that of `--live`."""
    make_folder(out)
    trials = (_Trial(suite, scene, corpus.material(scene), asr) for suite, own in scenes.items() for scene in own)
    rows: list[Row] = []
    if kind == "sockets":  # in real time, so one by one
        results: Iterator[list[Row]] = (_sockets(corpus, trial) for trial in trials)
    else:
        results = workers.map(_gain if kind == "gain" else _rates, trials)
    for done, new in enumerate(results, 1):
        rows += new
        tell("running networks", done, sum(map(len, scenes.values())))
        with replacing(out / "live.json") as file:
            file.write(json.dumps(rows).encode())
    tables = {"gain": _gain_table(rows), "rates": _rate_table(rows, out / "live-rates.png")}
    return rows, list(tables.get(kind, _socket_table(rows)))
