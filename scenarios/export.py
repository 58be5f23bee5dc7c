"""A simulated scene as files."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..common.audio_io.audio_out import wav_writer
from ..common.audio_io.files import check_output, make_folder, replacing
from ..common.errors import MicscoutError
from ..common.grid import SAMPLE_RATE, block_end_s
from ..common.text import csv_cell, to_file_name
from .corpus import Corpus
from .scene import Scene
from .simulate import Simulation, delayed, simulate

TRUTH_FOLDER = "truth"


def write_wav(path: Path, signal: np.ndarray) -> None:
    """As floats, which keep quiet microphones exact and can hold a NaN."""
    with wav_writer(path, SAMPLE_RATE, "FLOAT") as write:
        write(signal)


def _write_table(path: Path, header: list[str], rows: Iterable[tuple[int, list[int], np.ndarray]]) -> None:
    """Each row is a block, any cells that follow its time, and the microphones' coherences."""
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(["time_s", *header])
    table.writerows([f"{block_end_s(k):.3f}", *cells, *(f"{x:.5f}" for x in row)] for k, cells, row in rows)
    with replacing(path) as file:
        file.write(text.getvalue().encode())


def export(scene: Scene, corpus: Corpus, folder: Path) -> Simulation:
    """`NAME.wav` for each microphone, and `dry.wav`, `coherence.csv` and `talkers.csv` in `truth/`."""
    paths = [folder / to_file_name(f"{name}.wav") for name in scene.names]
    truth = folder / TRUTH_FOLDER
    if not (truth / "coherence.csv").exists() and (taken := next((p for p in paths if p.exists()), None)):
        raise MicscoutError(f"{taken} exists and is not from a simulation; choose another folder")
    for path in filter(Path.exists, (*paths, truth / "dry.wav")):
        check_output(path, untagged="FLOAT")
    material = corpus.material(scene)
    make_folder(truth)
    simulation = simulate(scene, material)
    names = list(map(csv_cell, scene.names))
    by_talker = ((k, [who + 1], simulation.quality[k, who]) for k, who in np.argwhere(simulation.talking).tolist())
    _write_table(truth / "coherence.csv", names, ((k, [], row) for k, row in enumerate(simulation.coherence)))
    _write_table(truth / "talkers.csv", ["talker", *names], by_talker)
    write_wav(truth / "dry.wav", simulation.dry)
    audio = delayed(simulation.audio, np.array([microphone.delay_ms for microphone in scene.microphone]))
    for path, signal in zip(paths, audio.T, strict=True):
        write_wav(path, signal)
    return simulation
