"""Tables and progress bars. Text from users and from the network goes through `plain`."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console, ConsoleOptions, RenderableType, RenderResult
from rich.measure import Measurement
from rich.progress import Progress, TaskID
from rich.table import Table
from rich.text import Text

from ..common.text import printable

_LOG_EVERY_S = 15.0


def plain(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


class _Bar:
    def __init__(self, share: float, width: int) -> None:
        self._length, self._width = min(max(share, 0), 1) * width, width

    def __rich_measure__(self, console: Console, options: ConsoleOptions) -> Measurement:
        return Measurement(self._width, self._width)

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        whole, eighths = divmod(round(self._length * 8), 8)
        drawn = "#" * round(self._length) if options.ascii_only else "█" * whole + " ▏▎▍▌▋▊▉"[eighths]
        yield Text(drawn.ljust(self._width)[: self._width], "blue")


def bar(share: float, width: int = 20) -> RenderableType:
    """Of blocks, or of `#` where the output is not UTF-8."""
    return _Bar(share, width)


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
