"""Packages that only some commands need."""

import importlib.util
import shlex
import sys

from .errors import MicscoutError


def lacking(module: str, extra: str | None = None) -> MicscoutError:
    """Without an extra, the module is one that only the light installation leaves out."""
    # This Python's own pip finds the installed micscout, whether that came from a clone or from a wheel.
    install = shlex.join([sys.executable, "-m", "pip", "install", f"micscout[{extra}]" if extra else "micscout"])
    return MicscoutError(f"this needs {module}: run {install}")


def require(module: str, extra: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise lacking(module, extra)
