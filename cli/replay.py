import json
from pathlib import Path

import click

from . import options


@click.command()
@click.argument("file", type=options.PATH)
@click.option("--estimator", metavar="NAME", help="Another estimator of the same features.")
@click.option("--model", type=options.PATH, metavar="FILE", help="The model file that the access point ran.")
@click.option("--json", is_flag=True, expose_value=False, help="Accepted, as in `watch`: the output is always JSON.")
def command(file: Path, estimator: str | None, model: Path | None) -> None:
    """Compute the utilities of an `ap --record` file again.

    They are printed as `watch --json` prints them.
    """
    from ..access_point.ranking.replay import replay

    for values in replay(file, estimator, model):
        print(json.dumps({"topic": "utility", **values}))
