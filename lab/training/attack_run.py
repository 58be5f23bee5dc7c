"""Trains the networks that hear the direct sound for lining up: `python -m micscout.lab.training.attack_run`."""

import tempfile
from functools import partial
from pathlib import Path

import click
import numpy as np

from ...common.errors import MicscoutError
from ...common.files import replacing
from ...common.models import Model
from ..alignment_sets import Sounds, write_set
from ..workers import Progress, Workers
from .attack_examples import example
from .attack_task import AttackTask
from .loop import fit

SETS, STEPS = 1760, 12_000
_SEED = 77
"""Not the benchmark's, so that the rooms differ too."""


def _write_example(sounds: Sounds, path: Path) -> None:
    """One set in six has a still talker, and most of the others have music."""
    index = int(path.stem)
    still, musical = index % 6 == 0, 0.85 if index % 2 else 0.4
    with tempfile.TemporaryDirectory() as folder, replacing(path) as file:
        np.save(file, example(write_set(Path(folder), sounds, _SEED, index, still, musical), still))


def train(sounds: Sounds, folder: Path, sets: int, steps: int, workers: Workers, progress: Progress) -> Model:
    """The examples and a checkpoint are kept in the folder, so that a run can go on after a break."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{index}.npy" for index in range(sets)]
    missing = [path for path in paths if not path.exists()]
    for done, _ in enumerate(workers.map(partial(_write_example, sounds), missing), 1):
        progress("simulating", done, len(missing))
    task = AttackTask(paths)
    curve = fit(task, steps, 0, folder / f"{sets}-{steps}.pt", progress)
    return Model(task.kind, task.kind, task.weights(), {"sets": sets, "steps": steps, "curve": curve})


def _show(label: str, done: int, total: int) -> None:
    if done % 100 == 0 or done == total:
        click.echo(f"{label}: {done} of {total}", err=True)


@click.command()
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def main(data: Path, folder: Path) -> None:
    """Train on the `train` sounds of DATA, and write attacks.npz into FOLDER."""
    try:
        train(Sounds.find(data, "train"), folder, SETS, STEPS, Workers(), _show).save(folder / "attacks.npz")
    except MicscoutError as error:
        raise click.ClickException(str(error)) from None


if __name__ == "__main__":
    main()
