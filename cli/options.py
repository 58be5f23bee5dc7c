"""Options that several commands share."""

import functools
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
            help="The method that ranks the microphones: scout, envelope-variance, loudest, model-kf, model-smooth, "
            "hybrid, ml, or your own as FILE.py:Class.",
            **from_environment("ESTIMATOR") if environment else {},
        ),
        click.option(
            "--model",
            type=PATH,
            metavar="FILE",
            help="A model from `micscout train`, to use instead of the shipped one.",
            **from_environment("MODEL") if environment else {},
        ),
    )


def timing(default: str | None = "loose", **more: Any) -> Callable[[Command], Command]:
    return click.option(
        "--timing",
        type=click.Choice(["exact", "loose"]),
        default=default,
        help="Choose exact only if every microphone's delay is known within 1 ms. The estimator then also uses which "
        "one hears a sound first.",
        **more,
    )


def select(**more: Any) -> Callable[[Command], Command]:
    return click.option(
        "--select",
        type=click.IntRange(1, 1024),
        default=1,
        metavar="N",
        help="How many of the best microphones to select. Only selected nodes share their audio.",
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
    from ..lab.datasets.references import OwnRecordings

    if bool(paths) != (reference is not None):
        raise click.UsageError("--recordings and --reference go together")
    if reference is None:
        return None
    return OwnRecordings(
        [*paths, *([Path(reference)] if Path(reference).is_file() else [])], reference, align == "auto"
    )


as_json = click.option("--json", "as_json", is_flag=True, help="Print the results as JSON, for a program.")
keys = click.option(
    "--keys", type=FOLDER, metavar="DIR", help="A folder with keys from `micscout keys`.", **from_environment("KEYS")
)
corpus = stacked(
    click.option(
        "--speech",
        type=FOLDER,
        multiple=True,
        metavar="DIR",
        help="A folder of speech to simulate with, instead of the synthetic voices. It may be repeated.",
    ),
    click.option("--noise", type=FOLDER, metavar="DIR", help="A folder of noise, for scenes with recorded noise."),
    click.option(
        "--rooms",
        type=FOLDER,
        metavar="DIR",
        help="A folder of measured impulse responses, with one file for each room.",
    ),
    click.option("--music", type=FOLDER, metavar="DIR", help="A folder of music, for scenes with a loudspeaker."),
    click.option("--television", type=FOLDER, metavar="DIR", help="A folder of talk, for scenes with a television."),
    _gathered("corpus", ("speech", "noise", "rooms", "music", "television"), _corpus),
)
jobs = click.option(
    "--jobs", type=click.IntRange(1, 256), metavar="N", help="How many processes to run.  [default: one for each core]"
)
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster instead of local processes.")
cache = click.option(
    "--cache",
    type=PATH,
    metavar="DIR",
    help="Where simulated scenes are kept for the next run.  [default: $MICSCOUT_CACHE, or ~/.cache/micscout]",
)
recordings = stacked(
    click.option(
        "--recordings",
        type=PATH,
        multiple=True,
        metavar="FILE|DIR",
        help="Your own recordings of one event. They need --reference.",
    ),
    click.option(
        "--reference",
        metavar="NAME",
        help="The close-talk microphone among the recordings, by the name that `rank` gives it.",
    ),
    click.option(
        "--align",
        type=click.Choice(["auto", "none"]),
        default="none",
        help="With auto, the recordings are lined up by their sound first.",
    ),
    _gathered("own", ("recordings", "reference", "align"), _own_recordings),
)
seed = click.option("--seed", type=SEED, default=0, metavar="N", help="The same seed gives the same result.")


combine_live = click.option(
    "--combine",
    type=click.IntRange(1, defaults.MOST_COMBINED),
    default=1,
    metavar="N",
    help="Combine up to N selected microphones for each talker, which takes out reverberation and noise.",
)
