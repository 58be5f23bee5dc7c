"""A simulated scene as files."""

import csv
import io
from pathlib import Path

import numpy as np

from ..common.audio_out import wav_writer
from ..common.errors import MicscoutError
from ..common.files import check_output, make_folder, replacing
from ..common.grid import SAMPLE_RATE, block_end_s
from ..common.text import csv_cell
from .corpus import Corpus
from .scene import Scene
from .simulate import Simulation, delayed, simulate

TRUTH_FOLDER = "truth"


def write_wav(path: Path, signal: np.ndarray) -> None:
    """As floats, which keep quiet microphones exact and can hold a NaN."""
    with wav_writer(path, SAMPLE_RATE, "FLOAT") as write:
        write(signal)


def export(scene: Scene, corpus: Corpus, folder: Path) -> Simulation:
    """`NAME.wav` for each microphone, `truth/dry.wav` and `truth/coherence.csv`."""
    paths = [folder / f"{name}.wav" for name in scene.names]
    truth = folder / TRUTH_FOLDER
    if not (truth / "coherence.csv").exists() and (taken := next((p for p in paths if p.exists()), None)):
        raise MicscoutError(f"{taken} exists and is not from a simulation; choose another folder")
    for path in filter(Path.exists, (*paths, truth / "dry.wav")):
        check_output(path, untagged="FLOAT")
    material = corpus.material(scene)
    make_folder(truth)
    simulation = simulate(scene, material)
    text = io.StringIO()
    rows = csv.writer(text, lineterminator="\n")
    rows.writerow(["time_s", *map(csv_cell, scene.names)])
    rows.writerows([f"{block_end_s(k):.3f}", *(f"{x:.5f}" for x in row)] for k, row in enumerate(simulation.coherence))
    with replacing(truth / "coherence.csv") as file:
        file.write(text.getvalue().encode())
    write_wav(truth / "dry.wav", simulation.dry)
    audio = delayed(simulation.audio, np.array([microphone.delay_ms for microphone in scene.microphone]))
    for path, signal in zip(paths, audio.T, strict=True):
        write_wav(path, signal)
    return simulation
