"""Draw how the lag between two recordings is followed, for docs/alignment.md.

python examples/draw_lags.py lags.png
"""

import io
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from micscout.offline.alignment.lineup import line_up
from micscout.offline.alignment.onset_weighting import RATE
from micscout.offline.alignment.overlay import Overlay
from micscout.offline.alignment.sketch import sketches_of
from micscout.offline.alignment.slices import CELL, SLICE, Slice, count_slices
from micscout.offline.reading.recording import Recording
from micscout.offline.reading.time_map import TimeMap
from micscout.scenarios.corpus import Corpus
from micscout.scenarios.scene_file import load_scene
from micscout.scenarios.simulate import simulate

SIMULATED_RATE, LOST_AT_S, LOST_S = 16_000, 22.0, 0.03


def draw(out: Path) -> None:
    """Two phones at either end of the simulated meeting's table. The second loses some samples."""
    scene = load_scene("meeting")
    tracks = dict(zip(scene.names, simulate(scene, Corpus().material(scene)).audio.T, strict=True))
    lost = slice(round(LOST_AT_S * SIMULATED_RATE), round((LOST_AT_S + LOST_S) * SIMULATED_RATE))
    signals = {"west": tracks["west"], "east": np.delete(tracks["east"], lost)}
    recordings = [Recording.from_array(signal[:, None], SIMULATED_RATE, [name]) for name, signal in signals.items()]

    west, east = sketches_of(recordings, io.BytesIO(), lambda _: None)
    reference = Overlay([(west, TimeMap(np.array([[0, 0], [west.recording.duration_s] * 2])))])
    comparisons = [Slice(east, number).compare(reference, 0) for number in range(count_slices(east))]
    pieces = line_up(recordings)[0][1].pieces

    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.subplots()
    times_s, lags_ms = (
        (np.arange(len(comparisons)) + 0.5) * SLICE / RATE,
        (comparisons[0].cells + 0.5) * CELL / RATE * 1e3,
    )
    mesh = axes.pcolormesh(
        times_s, lags_ms, np.transpose([own.wave_z for own in comparisons]), cmap="Greys", vmin=2, vmax=20
    )
    edges_s = [*(piece.start_s for piece in pieces), east.recording.duration_s]
    axes.stairs(
        [-1e3 * piece.offset_s for piece in pieces], edges_s, baseline=None, color="#d55e00", label="the fitted clock"
    )
    axes.set(xlabel="time (s)", ylabel="lag (ms)", ylim=(-25, 55), xlim=(0, edges_s[-1]))
    axes.legend(loc="upper left", frameon=False)
    figure.colorbar(mesh, label="GCC-PHAT (z-score)")
    figure.savefig(out, dpi=110)


if __name__ == "__main__":
    draw(Path(sys.argv[1]))
