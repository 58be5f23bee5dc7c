import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from . import options

if TYPE_CHECKING:
    from ..lab.datasets.references import OwnRecordings
    from ..lab.workers import Workers
    from ..scenarios.corpus import Corpus

_COLUMNS = {
    "trials": ("trials", "d"),
    "median PCC": ("median_pcc", ".3f"),
    "reversed": ("reversed", ".1%"),
    "hit": ("hit", ".2f"),
    "follows": ("follows", ".2f"),
    "turns": ("turns_right", ".2f"),
    "bit/s": ("bits_per_second", ".0f"),
}
_MIX_COLUMNS = {
    "ESTOI alone": ("estoi_alone", ".3f"),
    "overlapped": ("estoi_overlapped", ".3f"),
    "worst spread dB": ("worst_spread_db", ".1f"),
}
_PEOPLE_COLUMNS = {
    "ESTOI alone": ("estoi_alone", ".3f"),
    "overlapped": ("estoi_overlapped", ".3f"),
    "diarisation error": ("diarisation_error", ".1%"),
    "count right": ("count_right", ".0%"),
}


def _show(results: list[dict[str, Any]], subject: str, columns: dict[str, tuple[str, str]]) -> None:
    from ..lab.evaluation.report import number
    from ..lab.evaluation.trial import Condition
    from . import terminal

    rows = terminal.table("suite", "timing", subject, *columns, left=3)
    for row in results:
        words = (row["suite"], str(Condition(row["timing"], row["delay_ms"])).replace(" timing", ""), row[subject])
        rows.add_row(*map(terminal.plain, words), *(number(row.get(key), form) for key, form in columns.values()))
    terminal.show(rows)


def _live(
    kind: str, suites: list[str], corpus: "Corpus", out: Path, workers: "Workers", as_json: bool, rest: dict[str, Any]
) -> None:
    from ..lab.evaluation.live_study import study_live
    from ..scenarios.scene_file import load_scene
    from ..scenarios.suites import SUITES, suite_scenes
    from . import terminal

    scenes = {
        name: suite_scenes(name, corpus, rest["seed"], rest["trials"]) if name in SUITES else [load_scene(name)]
        for name in suites
    }
    with terminal.progress() as progress:
        trials, (heading, *lines) = study_live(kind, scenes, corpus, rest["asr"], out, workers, progress)
    if as_json:
        print(json.dumps(trials))
        return
    rows = terminal.table(*heading, left=1)
    for line in lines:
        rows.add_row(*map(terminal.plain, line))
    terminal.show(rows)
    terminal.show(terminal.plain(f"The results are in {out}"))


def _split(values: tuple[str, ...]) -> list[str]:
    """Repeated options and comma-separated lists both work. A path that exists keeps its commas."""
    whole = (Path(value.rpartition(":")[0] or value).is_file() for value in values)
    parts = (
        part
        for value, is_path in zip(values, whole, strict=True)
        for part in ([value] if is_path else value.split(","))
    )
    return list(dict.fromkeys(part.strip() for part in parts if part.strip()))


@click.command()
@click.option(
    "--suite",
    "suites",
    multiple=True,
    metavar="NAME,...",
    help="paper, household, measured, obstructed, faulty, turns, podcast, table, shared-table, phones, wake, "
    "or a scene file.  [default: all that the folders allow]",
)
@click.option(
    "--estimator",
    "estimators",
    multiple=True,
    metavar="NAME,...",
    help="Names of estimators, FILE.py:Class for your own, or model files.  [default: the usual ten]",
)
@click.option(
    "--protocol",
    type=click.Choice(["unseen", "paper"]),
    default="unseen",
    help="paper: score only the 30 % of the trials that `train --protocol paper` leaves out.",
)
@click.option("--model", type=options.PATH, metavar="FILE", help="A model file to use instead of the shipped one.")
@options.corpus
@options.recordings
@click.option(
    "--delay-ms",
    "delays_ms",
    type=options.Number(0, 1000),
    multiple=True,
    help="Give each microphone an unknown delay within this. Repeat it to compare several.  [default: 0]",
)
@options.timing(default=None, show_default="exact without a delay, else loose")
@click.option(
    "--mixes/--no-mixes", default=True, help="Also score mixes and `separate`, made with the first estimator."
)
@click.option(
    "--drift-ppm",
    type=options.Number(0, 300),
    default=0.0,
    help="Give `mix` each microphone as a recorder of its own, whose rate is off by up to this.",
)
@click.option(
    "--live",
    type=click.Choice(["gain", "rates", "sockets"]),
    help="Score `listen --combine` instead, on whole networks in virtual time: "
    "its gain over switching, its ESTOI against the bit rate, or the same runs over real sockets beside them.",
)
@click.option("--asr", type=options.FOLDER, metavar="MODEL_DIR", help="Count word errors with this Whisper model.")
@click.option(
    "--trials",
    type=click.IntRange(1, 10_000),
    metavar="N",
    help="How many trials of each suite to score.  [default: all]",
)
@options.seed
@click.option("--out", type=options.PATH, default="evaluation", metavar="DIR", help="Where the report goes.")
@options.as_json
@options.jobs
@options.scheduler
@options.cache
def command(
    suites: tuple[str, ...],
    estimators: tuple[str, ...],
    corpus: "Corpus",
    own: "OwnRecordings | None",
    delays_ms: tuple[float, ...],
    timing: Any,
    live: str | None,
    out: Path,
    as_json: bool,
    jobs: int | None,
    scheduler: str | None,
    cache: Path | None,
    **rest: Any,
) -> None:
    """Score estimators against the truth, and write a report.

    The same command resumes a run that was interrupted.
    """
    from ..lab.evaluation.report import write_report
    from ..lab.evaluation.study import USUAL_ESTIMATORS, Study, evaluate, possible_suites
    from ..lab.evaluation.trial import Condition
    from ..lab.workers import Workers
    from . import terminal

    if live:
        _live(live, _split(suites) or ["table"], corpus, out, Workers(jobs, scheduler), as_json, rest)
        return
    study = Study(
        _split(suites) or ([] if own else possible_suites(corpus, rest["protocol"])),
        _split(estimators) or USUAL_ESTIMATORS,
        [Condition(timing or ("loose" if ms or own else "exact"), ms) for ms in dict.fromkeys(delays_ms or [0.0])],
        corpus,
        own=own,
        **rest,
    )
    with terminal.progress() as progress:
        results = evaluate(study, out, Workers(jobs, scheduler), cache, progress)
    write_report(results, out)
    if as_json:
        print(json.dumps(results))
        return
    asked = {"word errors": ("word_errors", ".1%")} if study.asr else {}
    _show(results["results"], "estimator", _COLUMNS | asked)
    if results["mixes"]:
        terminal.show("")
        _show(results["mixes"], "mix", _MIX_COLUMNS | asked)
    if results["people"]:
        terminal.show("")
        _show(results["people"], "track", _PEOPLE_COLUMNS | ({"cpWER": ("cp_word_errors", ".1%")} if asked else {}))
    terminal.show(terminal.plain(f"On {results['speech']} speech. The report is {out / 'report.md'}"))
