"""Uses the other cores. NumPy, soxr and the decoders let go of Python's lock while they work."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from ..common.maps import Map

THREADS = min(os.cpu_count() or 1, 4)
"""No more, since each takes some 40 MB while it combines."""


def _keep_freed_memory() -> None:
    """Spares a page fault for every 4 kB of every temporary array.

    glibc gives freed memory back to the system, unless it is under twice the size of the largest block that it has
    freed so far, up to 32 MiB: see M_MMAP_THRESHOLD in mallopt(3). This block is never touched, so it costs nothing.
    """
    np.empty(31 << 20, np.uint8)


@contextmanager
def threaded_map() -> Iterator[Map]:
    _keep_freed_memory()
    with ThreadPoolExecutor(THREADS) as pool:
        yield pool.map
