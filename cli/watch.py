import json
import logging
from pathlib import Path

import click

from ..common import defaults
from . import options


@click.command()
@click.argument("endpoint", default=defaults.PUBLISH)
@options.as_json
@options.keys
def command(endpoint: str, as_json: bool, keys: Path | None) -> None:
    """Show the live ranking of an access point.

    ENDPOINT is the access point's --publish address, which is tcp://127.0.0.1:5556 by default.
    """
    from ..access_point import Subscriber
    from ..common.stopping import stop_on_signals
    from .live_table import live_table

    stop, waiting = stop_on_signals(), f"Waiting for an access point at {endpoint}"
    with Subscriber(endpoint, keys=keys) as subscriber:
        if (message := subscriber.receive_map(0.5)) is None:
            logging.getLogger(__name__).info("%s", waiting[0].lower() + waiting[1:])
        if as_json:
            while not stop.is_set():
                if message is not None:
                    print(json.dumps({"topic": message[0], **message[1]}), flush=True)
                message = subscriber.receive_map(0.2)
            return
        with live_table(waiting) as table:
            while not stop.is_set():
                if message := subscriber.receive_map(0.2):
                    table.take(*message)
                table.draw()
