import socket
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from . import options
from .options import from_environment as env

if TYPE_CHECKING:
    from ..node.sources.base import WholeSource
    from ..node.sources.channels import Channel


class _Channel(click.ParamType):
    name = "channel"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> "Channel":
        if value == "all":
            return "all"
        try:
            return click.IntRange(0).convert(value, param, ctx)
        except click.BadParameter:
            self.fail(f"'{value}' is neither a number from 0 nor 'all'.", param, ctx)


@click.command()
@click.option(
    "--ap", required=True, metavar="HOST[:PORT]", help="The computer on which `micscout ap` runs.", **env("AP")
)
@click.option(
    "--name",
    help="What the ranking calls this microphone.  [default: the key's name, the file's stem, or the host name]",
    **env("NAME"),
)
@click.option(
    "--device",
    metavar="NAME|PORT|INDEX",
    help="The sound card to listen to, as `micscout devices` lists it.",
    **env("DEVICE"),
)
@click.option(
    "--file",
    type=options.PATH,
    metavar="FILE",
    help="Play this file in real time instead. With -, read WAV from standard input.",
    **env("FILE"),
)
@click.option(
    "--channel",
    type=_Channel(),
    metavar="N|all",
    help="The channel to use, counted from 0. With all, each channel is a microphone named NAME:N.  "
    "[default: the first that has sound]",
    **env("CHANNEL"),
)
@click.option(
    "--start-at",
    type=options.Number(0, 1e11),
    metavar="UNIX_TIME",
    help="When the file starts to play. Give several nodes the same time to play their files together.",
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
    help="The sound card's delay in milliseconds, if you know it.",
    **env("LATENCY_MS"),
)
@click.option(
    "--share-audio",
    is_flag=True,
    help="Send audio while this node is selected, for `micscout listen`.",
    **env("SHARE_AUDIO"),
)
@click.option(
    "--model",
    type=options.PATH,
    metavar="FILE",
    help="The model file, if the access point was given one with --model.",
    **env("MODEL"),
)
@options.keys
def command(
    ap: str,
    name: str | None,
    device: str | None,
    file: Path | None,
    channel: "Channel",
    start_at: float | None,
    loop: bool,
    emulate_drift: float | None,
    latency_ms: float,
    share_audio: bool,
    model: Path | None,
    keys: Path | None,
) -> None:
    """Run a node, which listens to one microphone.

    It sends the access point a few numbers that describe the sound, and no audio unless you add --share-audio. Give
    it either --device or --file. It waits for an access point that is not running yet.

    \b
    Example:
      micscout node --ap hub.local --device USB --keys keys
    """
    from ..common.stopping import stop_on_signals

    stop = stop_on_signals()

    from ..common.net.endpoints import Endpoint
    from ..common.net.keys import ClientKeys
    from ..common.nn.models import load_model
    from ..common.process_setup import allow_many_files
    from ..common.protocol.wire import channel_name, name_problem
    from ..common.text import from_system
    from ..node.process import count_channels, run_node
    from ..node.session import Identity

    if (file is None) == (device is None):
        raise click.UsageError("give either --device (see `micscout devices`) or --file")
    on_disk = file is not None and str(file) != "-"
    if not on_disk and (loop or start_at is not None or emulate_drift is not None):
        raise click.UsageError("--start-at, --loop and --emulate-drift need a --file on disk")
    name = name and from_system(name)
    if not name and keys is not None:
        name = ClientKeys.load(keys, "node", name).own.name
    elif name is None and file is not None and on_disk:
        name = from_system(channel_name(file.stem, channel) if isinstance(channel, int) else file.stem)
    elif name is None:
        name = socket.gethostname()

    def keys_for(own: str) -> ClientKeys | None:
        if problem := name_problem(name) or name_problem(own):
            raise click.UsageError(f"{problem}: choose another with --name")
        return None if keys is None else ClientKeys.load(keys, "node", own)

    keys_for(channel_name(name, 0) if channel == "all" else name)  # a mistake shows before a card is opened
    address, own_model = Endpoint.parse(ap), None if model is None else load_model(model)
    with closing(_source(device and from_system(device), file, channel, start_at, loop, emulate_drift)) as source:
        names = [name]
        if channel == "all":
            allow_many_files()
            names = [channel_name(name, number) for number in range(count_channels(source, stop))]
        if names:
            identities = [Identity(own, latency_ms, share_audio, own_model) for own in names]
            run_node(source, address, identities, stop, [keys_for(own) for own in names])


def _source(
    device: str | None,
    file: Path | None,
    channel: "Channel",
    start_at: float | None,
    loop: bool,
    ppm: float | None,
) -> "WholeSource":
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
