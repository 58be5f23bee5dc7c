from typing import Any

import click

from ..common import defaults
from .emulate import emulate, run_options


@click.command()
@click.option("--headless", is_flag=True, help="Do not open the dashboard in a browser.")
@run_options(defaults.LISTEN, defaults.PUBLISH, defaults.HTTP)
def command(headless: bool, **arguments: Any) -> None:
    """Watch ten nodes follow a talker round a simulated room.

    It starts an access point and ten nodes on this computer, and opens the dashboard. After about half a minute it
    stops, and says how well the ranking matched the truth.
    """
    emulate("demo", browser=not headless, **arguments)
