import json
import math

import click

from . import options

USUAL = ("compute", "node", "traffic", "clocks", "load", "rank", "simulate")


@click.command()
@click.argument(
    "parts",
    nargs=-1,
    type=click.Choice([*USUAL, "align", "mix", "separate", "claims", "listen", "soak"]),
    metavar="[PART]...",
)
@options.as_json
def command(parts: tuple[str, ...], as_json: bool) -> None:
    """Measure speed, memory and traffic against their targets.

    With no PART it runs compute, node, traffic, clocks, load, rank and simulate, which take about 12 minutes and 3 GB
    of temporary files. The other parts are align, mix, separate, claims, listen and the 30-minute soak. Leave the
    machine idle meanwhile.
    """
    from ..lab.bench.parts import PARTS
    from ..lab.machine import hardware

    figures = []
    if not as_json:
        print(hardware())
    for part in parts or USUAL:
        for figure in PARTS[part]():
            value = figure.value if math.isfinite(figure.value) else None
            figures.append(
                {"part": part, **figure._asdict(), "name": figure.name.strip(), "value": value, "met": figure.met}
            )
            target = f"at least {figure.at_least}" if figure.at_most is None else f"at most {figure.at_most}"
            verdict = "" if figure.met is None else f"{target}: {'met' if figure.met else 'MISSED'}"
            shown = f"{figure.value:.0f}" if figure.value >= 100 else f"{figure.value:.3g}"
            click.echo(f"{figure.name:58} {shown:>6} {figure.unit:12} {verdict}".rstrip(), err=as_json)
    if as_json:
        print(json.dumps({"hardware": hardware(), "figures": figures}, indent=2))
