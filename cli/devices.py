import json

import click

from . import options


@click.command()
@options.as_json
def command(as_json: bool) -> None:
    """List the sound cards that a node can listen to."""
    from ..common.errors import MicscoutError
    from ..node.sources.devices import input_devices, portaudio
    from . import terminal

    devices = input_devices(portaudio())
    if as_json:
        print(json.dumps([device._asdict() for device in devices], indent=2))
        return
    if not devices:
        raise MicscoutError("no input device was found: is one plugged in, free, and are you in the `audio` group?")
    rows = terminal.table("index", "name", "port", "channels", "rate Hz", left=3)
    for device in devices:
        name, port = terminal.plain(device.name), terminal.plain(device.port or "")
        rows.add_row(str(device.number), name, port, str(device.channels), str(device.rate))
    terminal.show(rows)
