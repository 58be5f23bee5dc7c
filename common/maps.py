"""How work that can be done side by side is handed out."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

Map: TypeAlias = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
"""The built-in `map`, or a thread pool's, which starts on all the work at once."""
