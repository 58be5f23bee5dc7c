import click

from ..common.extras import require
from .options import from_environment as env


@click.command()
@click.option(
    "--listen",
    required=True,
    metavar="URI",
    help="The gate's own address, which Home Assistant connects to, or a Wyoming satellite's --wake-uri names.",
    **env("LISTEN"),
)
@click.option("--satellite", metavar="URI", help="The --host and --port of linux-voice-assistant.", **env("SATELLITE"))
@click.option("--events", metavar="URL", help="Its peripheral API, such as ws://127.0.0.1:6055.", **env("EVENTS"))
@click.option("--wake", metavar="URI", help="The address of a Wyoming wake-word service.", **env("WAKE"))
@click.option(
    "--ap",
    required=True,
    metavar="URL",
    help="The address of the access point's dashboard, such as http://hub.local:8080.",
    **env("AP"),
)
@click.option(
    "--name", required=True, help="The name of the node that shares this satellite's microphone.", **env("NAME")
)
@click.option(
    "--token", metavar="TEXT", help="The text of the access point's dashboard.token, if it has one.", **env("TOKEN")
)
@click.option(
    "--insecure",
    is_flag=True,
    help="Allow a --listen address that anyone on the network can connect to.",
    **env("INSECURE"),
)
def command(
    listen: str,
    satellite: str | None,
    events: str | None,
    wake: str | None,
    ap: str,
    name: str,
    token: str | None,
    insecure: bool,
) -> None:
    """Let only the nearest voice satellite answer a wake word.

    With --satellite and --events, the gate stands between Home Assistant and linux-voice-assistant. With --wake, it
    stands between a Wyoming satellite and its wake-word service. It passes a wake word on unless the access point says
    that another satellite answers. A URI is tcp://HOST:PORT or unix://PATH.
    """
    from ..common.stopping import stop_on_signals

    stop = stop_on_signals()
    if (satellite is None) == (wake is None) or (satellite is None) != (events is None):
        raise click.UsageError("give --satellite and --events for linux-voice-assistant, or else --wake for Wyoming")

    import asyncio
    from collections.abc import Callable
    from functools import partial

    from ..common.net.endpoints import Endpoint
    from ..common.protocol.wire import name_problem
    from ..common.text import from_system
    from ..node.wake_gate.addresses import leads_back, parse_address
    from ..node.wake_gate.claims import Claimant, parse_url
    from ..node.wake_gate.process import Proxy, run_gate

    make_proxy: Callable[[Claimant], Proxy]
    if events is not None:
        from ..node.wake_gate.lva_events import parse_events_url
        from ..node.wake_gate.lva_proxy import LvaProxy

        flag, make_proxy = "--satellite", partial(LvaProxy, parse_events_url(events))
    else:
        require("wyoming", "home")
        from ..node.wake_gate.wyoming_proxy import WyomingProxy

        flag, make_proxy = "--wake", WyomingProxy

    own, upstream = parse_address(listen, "--listen"), parse_address(satellite or wake or "", flag)
    if problem := name_problem(name := from_system(name)):
        raise click.UsageError(f"{problem}: check --name")
    if token is not None and not (token := token.strip()).isprintable():
        raise click.UsageError("--token must be one line of text")
    if isinstance(own, Endpoint) and not (insecure or own.is_loopback()):
        raise click.UsageError(
            f"{own.address} is open to the network, and a gate has no keys: listen on 127.0.0.1, or pass --insecure"
        )
    if leads_back(upstream, own):
        raise click.UsageError(f"{flag} leads back to --listen: the gate needs an address of its own")
    asyncio.run(run_gate(own, upstream, make_proxy, parse_url(ap), name, token, stop))
