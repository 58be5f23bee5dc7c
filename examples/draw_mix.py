"""Mix a folder of recordings, and draw which microphone each turn was taken from.

micscout simulate meeting meeting
python examples/draw_mix.py meeting conversation.png
"""

import sys
import tempfile
from itertools import cycle
from pathlib import Path

import numpy as np
import soundfile
from matplotlib.figure import Figure
from PIL import Image

from micscout.offline import align, mix

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
POINTS = 500
MIX_ROW = 0.6
"""The gap above the mix, in rows."""


def outline(path: Path) -> np.ndarray:
    """The peaks of a track, scaled to fill its row."""
    peaks = np.array([np.abs(part).max() for part in np.array_split(soundfile.read(path)[0], POINTS)])
    return 0.48 * peaks / (peaks.max() or 1)


def draw(folder: str, picture: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        mixed = mix(folder, Path(scratch, "mix.wav"))
        tracks = align(folder, Path(scratch, "tracks"))
        names = [microphone.name for microphone in mixed.microphones]
        outlines, whole = [outline(tracks.paths[name]) for name in names], outline(mixed.path)

    figure = Figure(figsize=(6, 4.48), layout="constrained")
    axes, time_s, bottom = figure.subplots(), np.linspace(0, mixed.duration_s, POINTS), len(names) + MIX_ROW

    def fill(row: float, peaks: np.ndarray, colour: str, start_s: float = 0, end_s: float = np.inf) -> None:
        during = (time_s >= start_s) & (time_s <= end_s)
        axes.fill_between(time_s[during], row - peaks[during], row + peaks[during], color=colour, linewidth=0)

    for row, peaks in [*enumerate(outlines), (bottom, whole)]:
        fill(row, peaks, "#c4c9d0")
    colours = dict(zip(names, cycle(COLOURS), strict=False))
    for start_s, end_s, name in mixed.turns:
        fill(names.index(name), outlines[names.index(name)], colours[name], start_s, end_s)
        fill(bottom, whole, colours[name], start_s, end_s)

    axes.axhline(bottom - (1 + MIX_ROW) / 2, color="#555555", linewidth=0.8)
    axes.set_yticks([*range(len(names)), bottom], [*names, "the mix"])
    axes.get_yticklabels()[-1].set_fontweight("bold")
    axes.set(xlim=(0, mixed.duration_s), ylim=(bottom + 0.6, -0.6))
    axes.set_xlabel("seconds", fontsize=12)
    axes.set_title("Colour marks the microphone chosen for each turn", fontsize=13)
    axes.tick_params(left=False, labelsize=12)
    axes.spines[["top", "right", "left"]].set_visible(False)
    figure.savefig(picture, dpi=150)
    Image.open(picture).convert("RGB").quantize(64).save(picture)  # a palette makes the file far smaller


if __name__ == "__main__":
    draw(*sys.argv[1:])
