import runpy
import sys
import time

import pytest

from builders import ROOT


@pytest.mark.parametrize(("platform", "expected"), [("win32", time.perf_counter), ("linux", time.monotonic)])
def test_windows_gets_its_fine_clock(monkeypatch, platform, expected):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        found = runpy.run_path(str(ROOT / "common" / "clock.py"))["monotonic"]
    assert found is expected


def test_what_keeps_the_grid_reads_no_other_clock():
    files = [*ROOT.glob("node/**/*.py"), *ROOT.glob("scenarios/emulator/*.py"), ROOT / "access_point" / "process.py"]
    assert len(files) > 20 and not [path for path in files if "time.monotonic" in path.read_text(encoding="utf-8")]
