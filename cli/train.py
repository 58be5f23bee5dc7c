from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..common.extras import require
from . import options

if TYPE_CHECKING:
    from ..lab.datasets.references import OwnRecordings
    from ..scenarios.corpus import Corpus


@click.command()
@click.argument("kind", type=click.Choice(["scout", "ml", "hybrid"]))
@click.option(
    "--out",
    required=True,
    type=options.PATH,
    metavar="MODEL.npz",
    help="The model file to write. A plot of its learning curve goes beside it.",
)
@options.corpus
@click.option(
    "--regime",
    type=click.Choice(["sim", "tuned", "joint", "varied"]),
    default="joint",
    help="For ml and hybrid: simulated rooms, fine-tuning on measured ones, or both at once, as in the paper. "
    "varied adds households, and is how the best weights were made.",
)
@click.option(
    "--protocol",
    type=click.Choice(["unseen", "paper"]),
    default="unseen",
    help="For ml and hybrid. unseen: each scene has a layout of its own. paper: 70 % of the trials of the suites "
    "paper and obstructed, whose microphones stay in place.",
)
@click.option(
    "--loss",
    type=click.Choice(["mse", "correlation"]),
    help="For ml and hybrid.  [default: mse, as in the paper; correlation for varied and for your recordings]",
)
@options.recordings
@click.option("--from", "start", type=options.PATH, metavar="FILE", help="The model to start from.")
@click.option(
    "--scenes",
    type=click.IntRange(2, 100_000),
    metavar="N",
    help="How many scenes to simulate.  [default: as for the shipped model]",
)
@click.option(
    "--steps",
    type=click.IntRange(1),
    metavar="N",
    help="How many steps to train for.  [default: as for the shipped model]",
)
@options.seed
@options.jobs
@options.cache
def command(
    out: Path,
    corpus: "Corpus",
    own: "OwnRecordings | None",
    start: Path | None,
    jobs: int | None,
    cache: Path | None,
    **plan: Any,
) -> None:
    """Train a model, or fine-tune one on your recordings.

    The same command resumes a run that was interrupted.
    """
    require("torch", "train")

    from ..common.text import printable
    from ..lab.datasets.cache import cache_folder
    from ..lab.training.plans import Plan
    from ..lab.training.run import train
    from ..lab.workers import Workers
    from . import terminal

    with terminal.progress() as progress:
        curve = train(Plan(**plan), out, corpus, cache_folder(cache), Workers(jobs), progress, start, own)
    scores = ", ".join(f"{curve[-1][key]:.3f} with {key} timing" for key in ("exact", "loose") if key in curve[-1])
    print(printable(f"{out}: median PCC on validation scenes {scores}; the curve is in {out.with_suffix('.png')}"))
