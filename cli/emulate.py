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
            help="[default: the scene's]",
        ),
        options.as_json,
        options.corpus,
        options.estimator(),
        options.timing(),
        options.select(),
        click.option("--share-audio", is_flag=True, help="Let the selected nodes send audio, for `micscout listen`."),
        click.option("--listen", default=listen, metavar="ENDPOINT", help="Port 0 takes a free one."),
        click.option("--publish", default=publish, metavar="ENDPOINT", help="Where results go."),
        click.option("--http", default=http, metavar="HOST:PORT|off", help="The dashboard."),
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
    from ..common.endpoints import Endpoint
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
@click.option("--secure", is_flag=True, help="Use CURVE, with keys made for the run.")
@click.option("--clock-correction/--no-clock-correction", default=True, help="Switch it off to see what it is worth.")
def command(**arguments: Any) -> None:
    """Run a scene as real processes, with bad clocks and links.

    SCENE is a TOML file, or a preset: demo, paper, home, meeting, rough.
    """
    emulate(browser=False, **arguments)
