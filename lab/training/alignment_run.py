"""Trains the networks for lining up: `python -m micscout.lab.training.alignment_run`."""

import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from ...common.audio_io.files import replacing
from ...common.errors import MicscoutError
from ...common.nn.models import Model
from ..datasets.alignment_sets import Sounds, Take, write_set
from ..workers import Progress, Workers
from . import attack_examples, risk_examples
from .attack_task import AttackTask
from .gatherings import write_gathering
from .loop import Task, fit
from .risk_task import RiskTask

_SEED = 77
"""Not the benchmark's, so that the rooms differ too."""


def _household(folder: Path, sounds: Sounds, index: int) -> tuple[list[Take], bool]:
    """Also says whether it has a still talker, as one set in six does. Most of the others have music."""
    still = index % 6 == 0
    return write_set(folder, sounds, _SEED, index, still, 0.85 if index % 2 else 0.4), still


def _attack_example(folder: Path, sounds: Sounds, index: int) -> np.ndarray:
    return attack_examples.example(*_household(folder, sounds, index))


def _risk_example(folder: Path, sounds: Sounds, index: int) -> np.ndarray:
    """Two sets in seven are gatherings."""
    takes = (
        write_gathering(folder, sounds, _SEED, index) if index % 7 in (1, 4) else _household(folder, sounds, index)[0]
    )
    return risk_examples.example(takes, index)


class Recipe(NamedTuple):
    example: Callable[[Path, Sounds, int], np.ndarray]
    task: Callable[[Sequence[Path]], Task]
    sets: int
    steps: int


RECIPES = {
    "attacks": Recipe(_attack_example, AttackTask, 1760, 12_000),
    "risk": Recipe(_risk_example, RiskTask, 2700, 13_000),
}


def _write_example(name: str, sounds: Sounds, path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, replacing(path) as file:
        np.save(file, RECIPES[name].example(Path(folder), sounds, int(path.stem)))


def train(
    name: str, sounds: Sounds, folder: Path, sets: int, steps: int, workers: Workers, progress: Progress
) -> Model:
    """The examples and a checkpoint are kept in the folder, so that a run can go on after a break."""
    (folder := folder / name).mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{index}.npy" for index in range(sets)]
    missing = [path for path in paths if not path.exists()]
    for done, _ in enumerate(workers.map(partial(_write_example, name, sounds), missing), 1):
        progress("simulating", done, len(missing))
    task = RECIPES[name].task(paths)
    curve = fit(task, steps, 0, folder / f"{sets}-{steps}.pt", progress)
    return Model(name, task.kind, task.weights(), {"sets": sets, "steps": steps, "curve": curve})


def _show(label: str, done: int, total: int) -> None:
    if done % 100 == 0 or done == total:
        click.echo(f"{label}: {done} of {total}", err=True)


@click.command()
@click.argument("name", type=click.Choice(list(RECIPES)))
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def main(name: str, data: Path, folder: Path) -> None:
    """Train on the `train` sounds of DATA, and write attacks.npz or risk.npz into FOLDER."""
    try:
        sounds, recipe = Sounds.find(data, "train"), RECIPES[name]
        train(name, sounds, folder, recipe.sets, recipe.steps, Workers(), _show).save(folder / f"{name}.npz")
    except MicscoutError as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
