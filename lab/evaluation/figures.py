"""The figures of an evaluation."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...common.audio_io.files import replacing
from ...common.grid import block_end_s
from ...common.text import printable

Row = dict[str, Any]
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_MARKERS = "osD^vPX"


def label(text: str) -> str:
    """Without the folder of a user's file, and with nothing that matplotlib would read as a formula."""
    return printable(Path(text).name).replace("$", r"\$")


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=100)


def pcc_over_time(rows: list[Row], walks_s: list[list[float]], title: str, path: Path) -> None:
    """The paper's figures 9 and 10: one panel an estimator."""
    columns = min(len(rows), 3 if len(rows) != 4 else 2)
    lines = -(-len(rows) // columns)
    figure = Figure(figsize=(max(3.7 * columns, 7), 0.8 + 1.9 * lines), layout="constrained")
    panels = figure.subplots(lines, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for panel, row in zip(panels, rows, strict=False):
        lower, median, upper = row["pcc_quartiles"]
        time_s = block_end_s(np.arange(len(median)))
        for start_s, end_s in walks_s:
            panel.axvspan(start_s, end_s, color="#e3e3e3", lw=0)
        panel.fill_between(time_s, lower, upper, color=_COLOURS[0], alpha=0.3, lw=0)
        panel.plot(time_s, median, color=_COLOURS[0], lw=1.2)
        panel.set_title(f"{label(row['estimator'])}: {row['median_pcc']:.3f}", fontsize=10)
        panel.set(ylim=(-0.25, 1.03), xlim=(0, time_s[-1]))
        panel.grid(axis="y", alpha=0.3)
    for i in range(len(rows), len(panels)):
        panels[i].remove()
        panels[i - columns].tick_params(labelbottom=True)
    figure.suptitle(f"{title}: median and quartiles over trials" + "; walks in grey" * bool(walks_s), fontsize=11)
    figure.supxlabel("time (s)", fontsize=10)
    figure.supylabel("PCC with the true coherence", fontsize=10)
    save(figure, path)


def accuracy_against_rate(groups: dict[str, list[Row]], path: Path) -> None:
    columns = min(len(groups), 3)
    lines = -(-len(groups) // columns)
    figure = Figure(figsize=(2.2 + 3.3 * columns, 0.6 + 3.2 * lines), layout="constrained")
    panels = figure.subplots(lines, columns, sharex=True, sharey=True, squeeze=False).ravel()
    names = list(dict.fromkeys(row["estimator"] for rows in groups.values() for row in rows))
    handles = {}
    for panel, (title, rows) in zip(panels, groups.items(), strict=False):
        for row in rows:
            i = names.index(row["estimator"])
            style = {"color": _COLOURS[i % 7], "marker": _MARKERS[(i + i // 7) % 7], "mfc": "none" if i >= 7 else None}
            (handles[label(names[i])],) = panel.plot(row["bits_per_second"], row["median_pcc"], ls="", ms=8, **style)
        panel.set_title(title, fontsize=10)
        panel.set(xscale="log", xlim=(100, 5e5))
        panel.grid(alpha=0.3)
    for i in range(len(groups), len(panels)):
        panels[i].remove()
        panels[i - columns].tick_params(labelbottom=True)
    figure.legend(handles.values(), handles.keys(), loc="outside right center", frameon=False)
    figure.supxlabel("payload of one node (bit/s)", fontsize=10)
    figure.supylabel("median PCC", fontsize=10)
    save(figure, path)
