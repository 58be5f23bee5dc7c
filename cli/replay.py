import json
from pathlib import Path

import click

from . import options


@click.command()
@click.argument("file", type=options.PATH)
@click.option(
    "--estimator", metavar="NAME", help="Another estimator that takes the same features.  [default: the one that ran]"
)
@click.option("--model", type=options.PATH, metavar="FILE", help="The model file that the access point ran.")
@click.option("--json", is_flag=True, expose_value=False, help="Accepted, as in `watch`: the output is always JSON.")
def command(file: Path, estimator: str | None, model: Path | None) -> None:
    """Rank the features that an access point saved.

    FILE comes from `micscout ap --record`. The utilities are printed as `watch --json` prints them.
    """
    from ..access_point.ranking.replay import replay

    for values in replay(file, estimator, model):
        print(json.dumps({"topic": "utility", **values}))
