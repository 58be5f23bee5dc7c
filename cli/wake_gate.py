import click

from ..common.extras import require
from .options import from_environment as env


@click.command()
@click.option(
    "--listen",
    required=True,
    metavar="URI",
    help="The gate's own address, which becomes the satellite's --wake-uri.",
    **env("LISTEN"),
)
@click.option("--wake", required=True, metavar="URI", help="The address of the wake-word service.", **env("WAKE"))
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
def command(listen: str, wake: str, ap: str, name: str, token: str | None, insecure: bool) -> None:
    """Let only the nearest voice satellite answer a wake word.

    The gate stands between a Wyoming satellite and its wake-word service. It passes a detection on unless the access
    point says that another satellite answers. A URI is tcp://HOST:PORT or unix://PATH.
    """
    from ..common.stopping import stop_on_signals

    stop = stop_on_signals()
    require("wyoming", "home")

    import asyncio

    from ..common.net.endpoints import Endpoint
    from ..common.protocol.wire import name_problem
    from ..common.text import from_system
    from ..node.wake_gate.addresses import leads_back, parse_address
    from ..node.wake_gate.claims import parse_url
    from ..node.wake_gate.proxy import run_gate

    own, service, name = parse_address(listen, "--listen"), parse_address(wake, "--wake"), from_system(name)
    if problem := name_problem(name):
        raise click.UsageError(f"{problem}: check --name")
    if token is not None and not (token := token.strip()).isprintable():
        raise click.UsageError("--token must be one line of text")
    if isinstance(own, Endpoint) and not (insecure or own.is_loopback()):
        raise click.UsageError(
            f"{own.address} is open to the network, and Wyoming has no keys: listen on 127.0.0.1, or pass --insecure"
        )
    if leads_back(service, own):
        raise click.UsageError(
            "--wake leads back to --listen: the gate and the service each need an address of their own"
        )
    asyncio.run(run_gate(own, service, parse_url(ap), name, token, stop))
