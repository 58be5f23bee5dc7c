from pathlib import Path

import click

from . import options


@click.command()
@click.argument("folder", type=options.PATH, metavar="DIR")
@click.argument("nodes", nargs=-1, metavar="[NODE]...")
@click.option(
    "--viewer",
    "viewers",
    multiple=True,
    metavar="NAME",
    help="Also make a key for `watch`, `listen` or a program. It may be repeated.",
)
def command(folder: Path, nodes: tuple[str, ...], viewers: tuple[str, ...]) -> None:
    """Make the keys that encrypt the network's traffic.

    It writes keys for the access point and for each named NODE into the folder DIR. Give each node its own
    node-NAME.secret and access-point.public, and no other key. Run it again to add nodes: it never replaces a key.

    \b
    Example:
      micscout keys keys kitchen hall
    """
    from ..common.net.keys import make_keys
    from ..common.text import printable

    made = make_keys(folder, nodes, viewers)
    for path in made:
        print(printable(str(path)))
    if not made:
        click.echo("micscout: these keys exist already", err=True)
