from typing import TYPE_CHECKING, Any

import click

from ..common import defaults
from . import options

if TYPE_CHECKING:
    from ..scenarios.corpus import Corpus


def run_options(listen: str, publish: str, http: str) -> Any:
    return options.stacked(
        click.option(
            "--duration",
            "duration_s",
            type=options.Number(1, 14_400),
            metavar="S",
            help="How many seconds to run. The sound repeats if need be.  [default: the scene's length]",
        ),
        options.as_json,
        options.corpus,
        options.estimator(),
        options.timing(),
        options.select(),
        options.combine_live,
        click.option("--share-audio", is_flag=True, help="Let the selected nodes send audio, for `micscout listen`."),
        click.option(
            "--listen",
            default=listen,
            metavar="ENDPOINT",
            help="The address that the nodes connect to. Port 0 takes a free one.",
        ),
        click.option(
            "--publish",
            default=publish,
            metavar="ENDPOINT",
            help="The address at which `watch`, `listen` and your programs get the ranking.",
        ),
        click.option("--http", default=http, metavar="HOST:PORT|off", help="The address of the dashboard."),
    )


def emulate(
    scene: str,
    browser: bool,
    as_json: bool,
    corpus: "Corpus",
    listen: str,
    publish: str,
    http: str,
    **rest: Any,
) -> None:
    from ..common.net.endpoints import Endpoint
    from ..scenarios.emulator.run import Options
    from ..scenarios.scene_file import load_scene
    from .emulation import play

    settings = Options(
        listen=Endpoint.parse(listen),
        publish=Endpoint.parse(publish, defaults.PUBLISH_PORT),
        http=None if http == "off" else Endpoint.parse(http.removeprefix("http://"), defaults.HTTP_PORT),
        **rest,
    )
    play(load_scene(scene), corpus, settings, as_json, browser)


@click.command()
@click.argument("scene")
@run_options("tcp://127.0.0.1:0", "tcp://127.0.0.1:0", "off")
@click.option("--secure", is_flag=True, help="Encrypt the traffic, with keys that are made for the run.")
@click.option(
    "--clock-correction/--no-clock-correction",
    default=True,
    help="Whether the nodes correct for their drift. Switch it off to see what that is worth.",
)
def command(**arguments: Any) -> None:
    """Run a live network with bad clocks and links, and score it.

    SCENE is a TOML file, or one of the presets demo, paper, home, meeting and rough. Each of its microphones becomes a
    node process on this computer, with the drift, delays and outages that the scene gives it.

    \b
    Example:
      micscout emulate rough --duration 20
    """
    emulate(browser=False, **arguments)
