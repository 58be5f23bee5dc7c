from pathlib import Path
from typing import TYPE_CHECKING

import click

from . import options

if TYPE_CHECKING:
    from ..scenarios.corpus import Corpus


@click.command()
@click.argument("scene")
@click.argument("out_dir", type=options.PATH)
@options.corpus
@click.option(
    "--seed", type=options.SEED, metavar="N", help="Another seed gives other speech and noise.  [default: the scene's]"
)
def command(scene: str, out_dir: Path, corpus: "Corpus", seed: int | None) -> None:
    """Simulate a room, and write its recordings.

    SCENE is a TOML file, or one of the presets demo, paper, home, meeting and rough. OUT_DIR gets one WAV file for each
    microphone. Its folder `truth` gets the dry speech, and how well each microphone truly hears it.

    \b
    Example:
      micscout simulate meeting meeting
    """
    from ..common.text import printable
    from ..scenarios.export import export
    from ..scenarios.scene_file import load_scene

    loaded = load_scene(scene)
    if seed is not None:
        loaded = loaded.model_copy(update={"seed": seed})
    export(loaded, corpus, out_dir)
    voice = "synthetic speech" if corpus.speech is None else f"speech from {corpus.speech}"
    print(
        printable(
            f"{out_dir}: {len(loaded.names)} microphones, {loaded.duration_s:g} s of {voice}; the truth is in truth/"
        )
    )
