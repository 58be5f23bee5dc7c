"""Tables and progress bars. Text from users and from the network goes through `plain`."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.progress import Progress, TaskID
from rich.table import Table
from rich.text import Text

from ..common.text import printable

_LOG_EVERY_S = 15.0


def plain(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


def bar(share: float, width: int = 20) -> Text:
    eighths = round(min(max(share, 0), 1) * width * 8)
    return Text(("█" * (eighths // 8) + " ▏▎▍▌▋▊▉"[eighths % 8]).ljust(width)[:width], "blue")


def shares(values: Sequence[float]) -> list[float]:
    """Bar lengths: from 0, or from the lowest value where there are negative ones."""
    low, high = min([0.0, *values]), max([0.0, *values])
    return [(value - low) / (high - low or 1) for value in values]


def table(*headers: str, left: int = 1) -> Table:
    """The first `left` columns are text, and the rest numbers."""
    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for i, header in enumerate(headers):
        made.add_column(header, justify="left" if i < left else "right", overflow="fold")
    return made


def show(*things: object) -> None:
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 160
    console.print(*things)


@contextmanager
def progress() -> Iterator[Callable[[str, float, float], None]]:
    """Bars on a terminal; elsewhere a line now and then."""
    console = Console(stderr=True)
    tasks: dict[str, TaskID] = {}
    logged_at = time.monotonic()
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bars:

        def update(label: str, done: float, total: float) -> None:
            nonlocal logged_at
            if label not in tasks:
                tasks[label] = bars.add_task(label)
            bars.update(tasks[label], completed=done, total=total or None)
            if not console.is_terminal and total and time.monotonic() - logged_at > _LOG_EVERY_S:
                logged_at = time.monotonic()
                console.print(plain(f"micscout: {label}: {done / total:.0%}"))

        yield update
