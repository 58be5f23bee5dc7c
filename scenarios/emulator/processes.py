"""Starting, killing and restarting the emulator's processes on schedule."""

import contextlib
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from ...common.errors import MicscoutError
from ...common.grid import Seconds
from ..scene import Process


class Actor:
    def __init__(self, label: str, role: str, schedule: Process, log: Path) -> None:
        self._label, self._role, self._schedule, self._log = label, role, schedule, log
        self.part: dict[str, Any] = {}
        self.process: subprocess.Popen[bytes] | None = None
        self._playing = False

    def is_on(self, true_s: Seconds) -> bool:
        started = not self._schedule.start_s or true_s >= self._schedule.start_s
        return started and not any(start <= true_s < end for start, end in self._schedule.off_s)

    def spawn(self) -> None:
        with self._log.open("ab") as log:
            # -P keeps a user's files in the current folder from shadowing modules. A session of its own
            # keeps Ctrl-C from reaching the child before the emulator has stopped it in good order.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.child", self._role],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                start_new_session=True,
            )

    def wait_until_loaded(self) -> None:
        if self.process is not None and self.process.stdout is not None:
            self.process.stdout.readline()

    def follow_schedule(self, true_s: Seconds) -> None:
        if not self.is_on(true_s):
            self.stop(at_once=True)
            return
        if self.process is None:
            self.spawn()
        assert self.process is not None and self.process.stdin is not None
        if self.process.poll() is not None:
            last_words = [
                *self._log.read_text(errors="replace").strip().splitlines()[-1:],
                "no reason given",
            ][0]
            raise MicscoutError(f"{self._label} stopped: {last_words.removeprefix('micscout: error: ')}")
        if not self._playing:
            self._playing = True
            with contextlib.suppress(BrokenPipeError):  # the next call reports why
                self.process.stdin.write(json.dumps(self.part).encode() + b"\n")
                self.process.stdin.flush()

    def ask_to_stop(self) -> None:
        if self.process is not None:
            self.process.terminate()

    def stop(self, at_once: bool = False) -> None:
        if self.process is None:
            return
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(0 if at_once else 2)
        self.process.kill()
        self.process.communicate()
        self.process, self._playing = None, False
