"""Packages that only some commands need."""

import importlib.util
import shlex
import sys

from .errors import MicscoutError


def require(module: str, extra: str) -> None:
    if importlib.util.find_spec(module) is None:
        # This Python's own pip finds the installed micscout, whether that came from a clone or from a wheel.
        install = shlex.join([sys.executable, "-m", "pip", "install", f"micscout[{extra}]"])
        raise MicscoutError(f"this needs {module}: run {install}")
