"""Uses the other cores. NumPy, soxr and the decoders let go of Python's lock while they work."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from ..common.maps import Map
from ..common.process_setup import keep_freed_memory

THREADS = min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, 4)
"""No more, since each takes some 40 MB while it combines."""


@contextmanager
def threaded_map() -> Iterator[Map]:
    keep_freed_memory()
    with ThreadPoolExecutor(THREADS) as pool:
        yield pool.map
