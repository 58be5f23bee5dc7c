from pathlib import Path
from typing import Any

import click

from ..common import defaults
from . import options
from .options import from_environment as env


@click.command()
@click.option(
    "--listen",
    default=defaults.LISTEN,
    metavar="ENDPOINT",
    help="The address that nodes connect to. tcp://*:5555 opens it to the network.",
    **env("LISTEN"),
)
@click.option(
    "--publish",
    default=defaults.PUBLISH,
    metavar="ENDPOINT",
    help="The address at which `watch`, `listen` and your programs get the ranking.",
    **env("PUBLISH"),
)
@click.option(
    "--http",
    default=defaults.HTTP,
    metavar="HOST:PORT|off",
    help="The address of the dashboard, which also answers `wake-gate`.",
    **env("HTTP"),
)
@options.estimator(environment=True)
@options.timing(**env("TIMING"))
@options.select(**env("SELECT"))
@click.option(
    "--batch-ms",
    type=options.Number(32, 512),
    default=defaults.BATCH_MS,
    help="How many milliseconds each message of a node covers. More saves traffic, and delays the ranking.",
    **env("BATCH_MS"),
)
@click.option(
    "--record",
    type=options.PATH,
    metavar="FILE",
    help="Save the nodes' features, for `micscout replay`.",
    **env("RECORD"),
)
@options.keys
@click.option(
    "--token",
    metavar="TEXT",
    help="The dashboard's password, of 16 characters or more. A dashboard that is open to the network takes "
    "dashboard.token from --keys by default.",
    **env("TOKEN"),
)
@click.option(
    "--insecure",
    is_flag=True,
    help="Allow addresses that are open to the network without keys or a token.",
    **env("INSECURE"),
)
def command(listen: str, publish: str, http: str, estimator: str, model: Path | None, **rest: Any) -> None:
    """Run the access point, which ranks the nodes that join it.

    By default only this computer can reach it. For nodes elsewhere, make keys with `micscout keys`, and listen on the
    network. It runs until you press Ctrl-C.

    \b
    Example:
      micscout ap --listen 'tcp://*:5555' --keys keys
    """
    from ..common.stopping import stop_on_signals

    stop = stop_on_signals()

    from ..access_point.process import Settings, run_access_point
    from ..access_point.ranking.estimators.registry import find_recipe
    from ..common.net.endpoints import Endpoint

    if rest["keys"] is not None and rest["insecure"]:
        raise click.UsageError("give either --keys or --insecure, not both")
    settings = Settings(
        find_recipe(estimator, model),
        Endpoint.parse(listen),
        Endpoint.parse(publish, defaults.PUBLISH_PORT),
        http=None if http == "off" else Endpoint.parse(http.removeprefix("http://"), defaults.HTTP_PORT),
        **rest,
    )
    run_access_point(settings, stop)
