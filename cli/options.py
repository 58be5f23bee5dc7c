"""Options that several commands share."""

import functools
import importlib.util
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

from ..common import defaults

Command = TypeVar("Command", bound=Callable[..., Any])

PATH = click.Path(path_type=Path)
FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
SEED = click.IntRange(0, 2**31)


class Number(click.FloatRange):
    """A range that NaN, which compares as inside every range, cannot enter."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value} is not a number.", param, ctx)
        return number


def stacked(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def apply(function: Command) -> Command:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def from_environment(name: str) -> dict[str, Any]:
    return {"envvar": f"MICSCOUT_{name}", "show_envvar": True}


def estimator(environment: bool = False) -> Callable[[Command], Command]:
    return stacked(
        click.option(
            "--estimator",
            default=defaults.ESTIMATOR,
            metavar="NAME",
            help="scout, model-kf, model-smooth, hybrid, ml, envelope-variance, loudest, or your own FILE.py:Class.",
            **from_environment("ESTIMATOR") if environment else {},
        ),
        click.option(
            "--model",
            type=PATH,
            metavar="FILE",
            help="A model file to use instead of the shipped one.",
            **from_environment("MODEL") if environment else {},
        ),
    )


def timing(default: str | None = "loose", **more: Any) -> Callable[[Command], Command]:
    return click.option(
        "--timing",
        type=click.Choice(["exact", "loose"]),
        default=default,
        help="exact: every microphone's delay is known within 1 ms, so arrival times are used.",
        **more,
    )


def select(**more: Any) -> Callable[[Command], Command]:
    return click.option(
        "--select",
        type=click.IntRange(1, 1024),
        default=1,
        metavar="N",
        help="How many microphones to select.",
        **more,
    )


def _gathered(name: str, parts: tuple[str, ...], make: Callable[..., object]) -> Callable[[Any], Any]:
    """Hand a command one object in place of several options."""

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def run(**arguments: Any) -> Any:
            made = make(*(arguments.pop(part) for part in parts))
            return command(**arguments, **{name: made})

        return run

    return decorate


def _corpus(speech: tuple[Path, ...], *others: Path | None) -> object:
    from ..scenarios.corpus import Corpus

    noise, rooms, music, television = others
    return Corpus(speech[0] if speech else None, noise, rooms, music, television, speech[1:])


def _own_recordings(paths: tuple[Path, ...], reference: str | None, align: str) -> object:
    from ..lab.references import OwnRecordings

    if bool(paths) != (reference is not None):
        raise click.UsageError("--recordings and --reference go together")
    if reference is None:
        return None
    return OwnRecordings(
        [*paths, *([Path(reference)] if Path(reference).is_file() else [])], reference, align == "auto"
    )


as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
keys = click.option("--keys", type=FOLDER, metavar="DIR", help="A folder of keys.", **from_environment("KEYS"))
corpus = stacked(
    click.option(
        "--speech",
        type=FOLDER,
        multiple=True,
        metavar="DIR",
        help="Recordings of speech, instead of the synthetic ones. Repeat it for more.",
    ),
    click.option("--noise", type=FOLDER, metavar="DIR", help="Recordings of noise."),
    click.option("--rooms", type=FOLDER, metavar="DIR", help="Measured impulse responses, one file a room."),
    click.option("--music", type=FOLDER, metavar="DIR", help="Music, for loudspeakers."),
    click.option("--television", type=FOLDER, metavar="DIR", help="Recordings of talk, for loudspeakers."),
    _gathered("corpus", ("speech", "noise", "rooms", "music", "television"), _corpus),
)
jobs = click.option("--jobs", type=click.IntRange(1, 256), metavar="N", help="Local processes.  [default: one a core]")
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster instead of local processes.")
cache = click.option("--cache", type=PATH, metavar="DIR", help="[default: $MICSCOUT_CACHE, or ~/.cache/micscout]")
recordings = stacked(
    click.option(
        "--recordings", type=PATH, multiple=True, metavar="FILE|DIR", help="Your own recordings of one event."
    ),
    click.option("--reference", metavar="NAME", help="Which of them is the close-talk microphone, as rank names it."),
    click.option("--align", type=click.Choice(["auto", "none"]), default="none", help="Line the recordings up first."),
    _gathered("own", ("recordings", "reference", "align"), _own_recordings),
)
seed = click.option("--seed", type=SEED, default=0, metavar="N", help="The same seed gives the same result.")


def require(module: str, extra: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise click.ClickException(f"this needs {module}: in micscout's folder, run pip install '.[{extra}]'")
