"""The files that `rank` writes while it streams. Each takes its place only when the run succeeds."""

import csv
import io
import math
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ...access_point.ranking.ranker import Ranking
from ...common.audio_io.audio_out import audio_writer, check_audio_suffix
from ...common.audio_io.files import check_output, replacing
from ...common.errors import MicscoutError
from ...common.grid import SAMPLE_RATE
from ...common.text import csv_cell, printable
from ..ranking.job import Job
from .following import RecordingMixer

Sink: TypeAlias = Callable[[Ranking], None]
_PLOT_POINTS = 1500
_PLOT_LINES = 8


def check_paths(inputs: list[Path], frames: Path | None, plot: Path | None, mix: Path | None) -> None:
    """Refuse now what would otherwise fail, or destroy a recording, after a long run."""
    if plot is not None and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise MicscoutError(f"cannot draw {plot}: use .png, .svg or .pdf")
    if mix is not None:
        check_audio_suffix(mix)
    paths = [path for path in (frames, plot, mix) if path is not None]
    for path in paths:
        if path.exists() and any(path.samefile(source) for source in inputs):
            raise MicscoutError(f"{path} is one of the recordings to rank, and will not be overwritten")
        if path is mix:
            check_output(path, untagged="PCM_16", role="mix")
        else:
            check_output(path, role=None)
        if not path.is_char_device() and sum(os.path.realpath(path) == os.path.realpath(p) for p in paths) > 1:
            raise MicscoutError(f"{path} is named for two outputs")


@contextmanager
def frames_csv(path: Path, job: Job) -> Iterator[Sink]:
    with replacing(path) as raw:
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(["time_s", *map(csv_cell, job.names)])
        raw.write(header.getvalue().encode())

        def write(ranking: Ranking) -> None:
            for time_s, row in zip(job.times_s(ranking).tolist(), ranking.utility.tolist(), strict=True):
                cells = ("" if math.isnan(value) else f"{value:.6g}" for value in row)
                raw.write(f"{time_s:.3f},{','.join(cells)}\n".encode())

        yield write


@contextmanager
def mix_audio(path: Path, job: Job) -> Iterator[Sink]:
    """The mix is on the first file's time line: it starts where that file does."""
    mixer, early = RecordingMixer(job.recordings), round(-job.start_s * SAMPLE_RATE)
    with replacing(path) as raw, audio_writer(raw, path) as put:

        def write(samples: np.ndarray) -> None:
            nonlocal early
            put(samples[early:])
            early = max(early - len(samples), 0)

        yield lambda ranking: write(mixer.take(ranking))
        write(mixer.flush())


@contextmanager
def utility_plot(path: Path, job: Job) -> Iterator[Sink]:
    """Lines for the best few microphones, over a map of all."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4.5 + 0.17 * min(len(job.names), 40)), layout="constrained")
    step_s = max(job.duration_s / _PLOT_POINTS, 0.128)
    bins: dict[int, np.ndarray] = {}

    def add(ranking: Ranking) -> None:
        slots = ((job.times_s(ranking) - job.start_s) / step_s).astype(int)
        for slot in np.unique(slots).tolist():
            rows = ranking.utility[slots == slot]
            bins[slot] = bins.get(slot, 0) + np.stack([np.nansum(rows, axis=0), (~np.isnan(rows)).sum(axis=0)])

    with replacing(path) as raw:
        yield add
        sums, counts = np.stack([bins.get(i, np.zeros((2, len(job.names)))) for i in range(max(bins) + 1)], axis=1)
        utility = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
        unit, per = ("minutes", 60) if job.duration_s > 600 else ("s", 1)
        edges = (job.start_s + step_s * np.arange(len(utility) + 1)) / per
        order = [job.names.index(microphone.name) for microphone in job.summary()[0]]
        shown = [f"{name} ({label})" if label else name for name, label in zip(job.names, job.labels, strict=True)]
        labels = [printable(shown[i])[-40:].replace("$", r"\$") for i in order]
        top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1 + 0.15 * min(len(order), 40)])
        colours = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999"]
        lines = [top.plot(edges[1:], utility[:, i], color=c, lw=1.3)[0] for i, c in zip(order, colours, strict=False)]
        top.legend(
            lines,
            labels[:_PLOT_LINES],
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            title="best first",
        )
        top.set(ylabel="utility")
        mesh = bottom.pcolormesh(edges, np.arange(len(order) + 1), utility[:, order].T, rasterized=True)
        every = -(-len(order) // 40)
        bottom.set_yticks(np.arange(len(order))[::every] + 0.5, labels[::every], fontsize=8)
        bottom.set(xlabel=f"time in the first file ({unit})", ylim=(len(order), 0))
        figure.colorbar(mesh, cax=bottom.inset_axes((1.02, 0, 0.015, 1)), label="utility")
        with warnings.catch_warnings(action="ignore"):  # a glyph that the font lacks is drawn as a box
            figure.savefig(raw, format=path.suffix.lower().lstrip("."), dpi=120)
