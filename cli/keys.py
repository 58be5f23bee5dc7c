from pathlib import Path

import click

from . import options


@click.command()
@click.argument("folder", type=options.PATH, metavar="DIR")
@click.argument("nodes", nargs=-1, metavar="[NODE]...")
@click.option("--viewer", "viewers", multiple=True, metavar="NAME", help="A key for watch, listen or a program.")
def command(folder: Path, nodes: tuple[str, ...], viewers: tuple[str, ...]) -> None:
    """Make keys for an access point and the named nodes.

    Run it again to add more: it never replaces a key. Give each node its own node-NAME.secret and
    access-point.public, and nothing else.
    """
    from ..common.keys import make_keys
    from ..common.text import printable

    made = make_keys(folder, nodes, viewers)
    for path in made:
        print(printable(str(path)))
    if not made:
        click.echo("micscout: these keys exist already", err=True)
