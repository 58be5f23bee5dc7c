"""Uses the other cores. NumPy, soxr and the decoders let go of Python's lock while they work."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from ..mixing.combining import Map

THREADS = min(os.cpu_count() or 1, 4)
"""No more, since each takes some 40 MB while it combines."""


@contextmanager
def threaded_map() -> Iterator[Map]:
    with ThreadPoolExecutor(THREADS) as pool:
        yield pool.map
