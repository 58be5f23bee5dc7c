from typing import Any

import click

from ..common import defaults
from .emulate import emulate, run_options


@click.command()
@click.option("--headless", is_flag=True, help="Do not open the dashboard in a browser.")
@run_options(defaults.LISTEN, defaults.PUBLISH, defaults.HTTP)
def command(headless: bool, **arguments: Any) -> None:
    """Watch ten nodes follow a talker round a simulated room."""
    emulate("demo", browser=not headless, **arguments)
