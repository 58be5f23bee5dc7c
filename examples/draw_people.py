"""Separate a folder of recordings, and draw the microphones above each person's track.

micscout simulate meeting meeting
python examples/draw_people.py meeting conversation.png
"""

import sys
import tempfile
from itertools import chain, cycle
from pathlib import Path

import numpy as np
import soundfile
from matplotlib.figure import Figure
from PIL import Image

from micscout.offline import align, separate

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
POINTS = 500
GAP = 0.6
"""Above the people, in rows."""


def outline(path: Path) -> np.ndarray:
    """The peaks of a track, scaled to fill its row."""
    peaks = np.array([np.abs(part).max() for part in np.array_split(soundfile.read(path)[0], POINTS)])
    return 0.48 * peaks / (peaks.max() or 1)


def draw(folder: str, picture: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        found, tracks = separate(folder, Path(scratch, "people")), align(folder, Path(scratch, "tracks"))
        names = [microphone.name for microphone in found.microphones]
        outlines = [outline(tracks.paths[name]) for name in names] + [outline(person.path) for person in found.people]

    figure = Figure(figsize=(6, 4.48), layout="constrained")
    axes, time_s = figure.subplots(), np.linspace(0, found.duration_s, POINTS)
    rows = [row + GAP * (row >= len(names)) for row in range(len(outlines))]
    for row, peaks, colour in zip(rows, outlines, chain(["#b0b6be"] * len(names), cycle(COLOURS)), strict=False):
        axes.fill_between(time_s, row - peaks, row + peaks, color=colour, linewidth=0)

    axes.axhline(len(names) - (1 - GAP) / 2, color="#555555", linewidth=0.8)
    axes.set_yticks(rows, [*names, *(person.label for person in found.people)])
    axes.set(xlim=(0, found.duration_s), ylim=(rows[-1] + 0.6, -0.6))
    axes.set_xlabel("seconds", fontsize=12)
    axes.set_title("The microphones, and a track for each person", fontsize=13)
    axes.tick_params(left=False, labelsize=12)
    axes.spines[["top", "right", "left"]].set_visible(False)
    figure.savefig(picture, dpi=150)
    Image.open(picture).convert("RGB").quantize(64).save(picture)  # a palette makes the file far smaller


if __name__ == "__main__":
    draw(*sys.argv[1:])
