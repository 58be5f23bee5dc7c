import json
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..common.extras import require
from . import options

if TYPE_CHECKING:
    from ..scenarios.corpus import Corpus


@click.command()
@click.option("--suite", default="paper", metavar="NAME", help="The suite of scenes to fit on.")
@options.corpus
@click.option(
    "--trials",
    type=click.IntRange(1, 10_000),
    metavar="N",
    help="How many of the suite's trials to use.  [default: all]",
)
@options.seed
@click.option(
    "--out", type=options.PATH, default="features", metavar="DIR", help="The folder for the weights and their plot."
)
@options.as_json
@options.jobs
@options.scheduler
@options.cache
def command(
    suite: str,
    corpus: "Corpus",
    trials: int | None,
    seed: int,
    out: Path,
    as_json: bool,
    jobs: int | None,
    scheduler: str | None,
    cache: Path | None,
) -> None:
    """Choose among the paper's 18 features with its LASSO."""
    require("sklearn", "train")

    from ..common.text import printable
    from ..lab.paper.feature_selection import PAPER_DELTA, select_features
    from ..lab.workers import Workers
    from ..scenarios.suites import suite_scenes
    from . import terminal

    scenes = suite_scenes(suite, corpus, seed, trials)
    with terminal.progress() as progress:
        results = select_features(scenes, corpus, out, Workers(jobs, scheduler), cache, progress)
    if as_json:
        print(json.dumps(results))
        return
    print(f"In order of entry:  {', '.join(results['order'])}")
    print(f"At delta = {PAPER_DELTA}:   {', '.join(results['selected']) or 'none'}")
    print(f"The paper's choice: {', '.join(results['paper'])}")
    print(printable(f"The plot is {out / 'features.png'}"))
