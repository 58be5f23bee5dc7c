import socket
from pathlib import Path
from typing import TYPE_CHECKING

import click

from . import options
from .options import from_environment as env

if TYPE_CHECKING:
    from ..node.sources.base import Source


@click.command()
@click.option("--ap", required=True, metavar="HOST[:PORT]", help="The access point.", **env("AP"))
@click.option("--name", help="[default: the key's name, the file's stem, or the host name]", **env("NAME"))
@click.option("--device", metavar="NAME|PORT|INDEX", help="A sound card from `micscout devices`.", **env("DEVICE"))
@click.option("--file", type=options.PATH, help="Play a file in real time; - reads a WAV pipe.", **env("FILE"))
@click.option("--channel", type=click.IntRange(0), help="From 0.  [default: the first live one]", **env("CHANNEL"))
@click.option(
    "--start-at",
    type=options.Number(0, 1e11),
    metavar="UNIX_TIME",
    help="When the file starts.",
    **env("START_AT"),
)
@click.option("--loop", is_flag=True, help="Play the file over and over.", **env("LOOP"))
@click.option(
    "--emulate-drift",
    type=options.Number(-1000, 1000),
    metavar="PPM",
    help="Play the file as a sound card with this clock error would hear it.",
    **env("EMULATE_DRIFT"),
)
@click.option(
    "--latency-ms",
    type=options.Number(-1000, 1000),
    default=0.0,
    help="The sound card's delay.",
    **env("LATENCY_MS"),
)
@click.option("--share-audio", is_flag=True, help="Send audio while this node is selected.", **env("SHARE_AUDIO"))
@click.option("--model", type=options.PATH, help="The access point's model file, if it has one.", **env("MODEL"))
@options.keys
def command(
    ap: str,
    name: str | None,
    device: str | None,
    file: Path | None,
    channel: int | None,
    start_at: float | None,
    loop: bool,
    emulate_drift: float | None,
    latency_ms: float,
    share_audio: bool,
    model: Path | None,
    keys: Path | None,
) -> None:
    """Run a node, which sends the features of one microphone."""
    from ..common.stopping import stop_on_signals

    stop = stop_on_signals()

    from ..common.endpoints import Endpoint
    from ..common.keys import ClientKeys
    from ..common.models import load_model
    from ..common.text import from_system
    from ..common.wire import name_problem
    from ..node.process import run_node
    from ..node.session import Identity

    if (file is None) == (device is None):
        raise click.UsageError("give either --device (see `micscout devices`) or --file")
    on_disk = file is not None and str(file) != "-"
    if not on_disk and (loop or start_at is not None or emulate_drift is not None):
        raise click.UsageError("--start-at, --loop and --emulate-drift need a --file on disk")
    name = name and from_system(name)
    client_keys = None if keys is None else ClientKeys.load(keys, "node", name)
    if client_keys is not None:
        name = name or client_keys.own.name
    elif name is None and file is not None and on_disk:
        name = from_system(file.stem if channel is None else f"{file.stem}:{channel}")
    elif name is None:
        name = socket.gethostname()
    if problem := name_problem(name):
        raise click.UsageError(f"{problem}: choose another with --name")
    address = Endpoint.parse(ap)
    identity = Identity(name, latency_ms, share_audio, None if model is None else load_model(model))
    source = _source(device and from_system(device), file, channel, start_at, loop, emulate_drift)
    run_node(source, address, identity, stop, client_keys)


def _source(
    device: str | None,
    file: Path | None,
    channel: int | None,
    start_at: float | None,
    loop: bool,
    ppm: float | None,
) -> "Source":
    if file is None:
        from ..node.sources.sound_card import DeviceSource

        return DeviceSource(device or "", channel)
    if str(file) == "-":
        from ..node.sources.pipe import PipeSource

        return PipeSource(0, channel)
    if ppm is not None:
        from ..scenarios.emulator.board import drifting_file

        return drifting_file(file, channel, start_at, loop, ppm)
    from ..node.sources.files import FileSource

    return FileSource(file, channel, start_at, loop)
