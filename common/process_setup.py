"""What each micscout process does first."""

import contextlib
import logging
import os

from .text import printable

ONE_BLAS_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def one_blas_thread() -> None:
    """Call before NumPy is imported. The matrices are small, and idle BLAS threads spin."""
    os.environ.update(ONE_BLAS_THREAD)


def fill_standard_descriptors() -> None:
    """Opens the null device on those of 0, 1 and 2 that are closed.

    Otherwise the next file to be opened takes that number, and gets what a library prints or a child is piped.
    """
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def keep_freed_memory() -> None:
    """Spares a page fault for every 4 kB of every large temporary array.

    glibc gives freed memory back to the system, unless it is under twice the size of the largest block that it has
    freed so far, up to 32 MiB: see M_MMAP_THRESHOLD in mallopt(3). This block is never touched, so it costs nothing.
    """
    bytes(31 << 20)


def allow_many_files() -> None:
    """Each connection is an open file, and the usual soft limit is 1024 or fewer."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 10_240 if hard < 0 else min(hard, 10_240)), hard))


class _OneLine(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        return f"micscout: {level}{printable(record.getMessage())}"


def log_to_stderr() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine())
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("micscout").setLevel(logging.INFO)
