"""What a figure was measured on."""

import os
import platform
from pathlib import Path

import numpy as np


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    named = [line.partition(":")[2].strip() for line in lines if line.startswith(("model name", "Model"))]
    processor = named[0] if named else platform.processor() or platform.machine()
    software = f"{platform.system()}, Python {platform.python_version()}, NumPy {np.__version__}"
    return f"{processor}, {os.cpu_count()} cores, {software}"
