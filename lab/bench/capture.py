"""Counts the real packets of one of our own ports on loopback, with tcpdump."""

import os
import re
import shutil
import subprocess
import tempfile

_ETHERNET_HEADER = 14


def can_capture() -> bool:
    return shutil.which("tcpdump") is not None and hasattr(os, "geteuid") and os.geteuid() == 0


class PacketCapture:
    def __init__(self, port: int) -> None:
        self._lines = tempfile.TemporaryFile("w+")  # noqa: SIM115 - closed by `close`
        command = [
            "tcpdump",
            "-i",
            "lo",
            "-nqettl",
            "--immediate-mode",
            "-s",
            "96",
            f"host 127.0.0.1 and port {port}",
        ]
        self._process = subprocess.Popen(command, stdout=self._lines, stderr=subprocess.DEVNULL)

    def rates(self, start: float, end: float) -> tuple[float, float]:
        """Bits at IP level and packets, each second, both ways, between two Unix times."""
        self._lines.seek(0)
        packets = re.findall(r"^([\d.]+) .*? length (\d+):", self._lines.read(), re.MULTILINE)
        sizes = [int(size) - _ETHERNET_HEADER for at, size in packets if start <= float(at) < end]
        return 8 * sum(sizes) / (end - start), len(sizes) / (end - start)

    def close(self) -> None:
        self._process.terminate()
        self._process.wait()
        self._lines.close()
