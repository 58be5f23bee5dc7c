"""The live ranking of `watch`, `demo` and `emulate`."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.live import Live

from ..access_point.client.messages import ranking_line, who_talks
from .terminal import bar, plain, shares, table

_STALE_S = 2.5


class LiveTable:
    """Redrawn in place on a terminal. Elsewhere it prints a line a second."""

    def __init__(self, console: Console, live: Live | None, waiting: str) -> None:
        self._console, self._live, self._waiting = console, live, waiting
        self._latest: dict[str, tuple[float, dict[str, Any]]] = {}
        self._drawn_at = 0.0
        self.note = ""

    def take(self, topic: str, values: dict[str, Any]) -> None:
        self._latest[topic] = time.monotonic(), values

    def _fresh(self, topic: str) -> dict[str, Any] | None:
        at, values = self._latest.get(topic, (0.0, {}))
        return values if values and time.monotonic() - at < _STALE_S else None

    def draw(self) -> None:
        if time.monotonic() - self._drawn_at < (0.2 if self._live else 1.0):
            return
        self._drawn_at = time.monotonic()
        if self._live is not None:
            self._live.update(self._render(), refresh=True)
        elif utility := self._fresh("utility"):
            self._console.print(plain(f"{ranking_line(utility)}  {self.note}".rstrip()), soft_wrap=True)

    def _render(self) -> RenderableType:
        stats, utility = self._fresh("stats"), self._fresh("utility")
        if stats is None and utility is None:
            return plain(self._waiting)
        nodes = stats["nodes"] if stats else {}
        values = dict(zip(utility["nodes"], utility["utility"], strict=True)) if utility else {}
        if not nodes and not values:
            return plain("No node has joined. Start one: micscout node --ap HOST --device NAME")
        lengths = dict(zip(values, shares(list(values.values())), strict=True))
        names = sorted(nodes.keys() | values.keys(), key=lambda name: (-values.get(name, -1e300), name))
        rows = table("", "microphone", "", "status", "utility", "bit/s", "ppm", "rtt ms", "lost", left=4)
        room = max(self._console.height - 5, 3)
        for name in names[:room]:
            node = nodes.get(name)
            status = node["status"] if node else ""
            figures = [] if node is None else [
                f"{node['bits_per_second']:.0f}", f"{node['drift_ppm']:+z.0f}", f"{node['rtt_ms']:.1f}",
                str(node["frames_lost"] + node["frames_late"]),
            ]  # fmt: skip
            selected = utility is not None and name in utility["selected"]
            rows.add_row(
                "*" if selected else "",
                plain(name, "bold" if selected else ""),
                bar(lengths.get(name, 0), 16),
                plain(status, "" if status == "ok" else "yellow"),
                f"{values[name]:.3f}" if name in values else "",
                *figures,
            )
        state = who_talks(utility) if utility else "nobody is talking"
        more = f"; {len(names) - room} more nodes" if len(names) > room else ""
        problem = (utility or {}).get("problem") or (stats or {}).get("problem")
        footer = plain(problem, "yellow") if problem else plain(f"* selected; {state}{more}", "dim")
        notice = [plain(stats["notice"], "yellow")] if stats and stats.get("notice") else []
        return Group(rows, footer, *notice, plain(self.note))


@contextmanager
def live_table(waiting: str, stderr: bool = False) -> Iterator[LiveTable]:
    console = Console(stderr=stderr, highlight=False)
    if not console.is_terminal:
        yield LiveTable(console, None, waiting)
        return
    with Live(plain(waiting), console=console, auto_refresh=False, transient=stderr) as live:
        yield LiveTable(console, live, waiting)
