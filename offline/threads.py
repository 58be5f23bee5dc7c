"""Uses the other cores. NumPy, soxr and the decoders let go of Python's lock while they work."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from ..mixing.combining import Map

_MOST_THREADS = 4
"""Each takes some 40 MB while it combines."""


@contextmanager
def threaded_map() -> Iterator[Map]:
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        yield pool.map
