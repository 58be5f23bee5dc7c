"""The benchmarks' checks can fail. Nothing here is timed."""

import subprocess
import sys

import msgpack
import pytest

from micscout.access_point import Stats
from micscout.access_point.network.members import MAX_NODES
from micscout.lab.bench.harness import measured
from micscout.lab.bench.load import Load, figures, find_limit, used_share
from micscout.lab.bench.network import fault_figures
from network import next_message


def fault(kind, marked_after_s, back_after_s=1.0):
    return {"who": "a", "kind": kind, "marked_after_s": marked_after_s, "back_after_s": back_after_s}


@pytest.mark.parametrize(
    ("faults", "met"),
    [
        ([fault("off", 1.0), fault("overrun", None), fault("late start", None)], [True, True]),
        ([fault("off", 1.0), fault("blackout", None)], [False, True]),
        ([fault("off", 1.0, None)], [True, False]),
        ([], [False, False]),
    ],
)
def test_a_node_that_is_never_marked_or_never_returns_fails_the_soak(faults, met):
    assert [figure.met for figure in fault_figures({"faults": faults, "longest_gap_s": 0.3})] == [True, *met]


def test_an_access_point_that_falls_behind_fails():
    good = Load(0.3, 0.1, 1.0, 60.0, 0.0, 100.0)
    assert good.kept_up and not good._replace(used_share=0.9).kept_up and not good._replace(latency_growth=0.05).kept_up
    for load, met in ((good, True), (good._replace(used_share=0.9, latency_ms=700.0), False)):
        assert [figure.met for figure in figures("scout", 500, load, True)] == [None, met, met]


def test_frames_that_are_late_lost_or_never_sent_count_as_unused():
    def node(*counts):
        return dict(zip(("frames", "frames_late", "frames_lost"), counts, strict=True))

    last = {"all": node(15, 1, 1), "late": node(15, 6, 1), "lost": node(10, 1, 6), "mute": node(5, 1, 1)}
    assert used_share(dict.fromkeys(last, node(5, 1, 1)), last, 5) == pytest.approx((1 + 0.5 + 0.5) / 5)


@pytest.mark.parametrize("capacity", [0, 300, 1900, 4050, 9999])
def test_the_search_finds_the_limit_in_few_runs(capacity):
    tried = []
    limit = find_limit(lambda count: tried.append(count) or count <= capacity)
    assert 0 <= min(capacity, MAX_NODES) - limit <= 125 and len(tried) <= 8


def test_the_swarms_own_framing_is_understood_by_a_real_access_point(network, tmp_path):
    access_point = network.access_point("--estimator", "loudest")
    (tmp_path / "features").write_bytes(msgpack.packb([[b"\x06\xa1\x20"]]))
    network.launch(
        [sys.executable, "-Pm", "micscout.lab.bench.swarm", access_point.listen, 3, 4, tmp_path / "features"]
    )
    stats = next_message(
        network.subscriber(access_point), Stats, lambda stats: [n.status for n in stats.nodes.values()] == ["ok"] * 3
    )
    assert stats.messages_rejected == 0 and not any(node.messages_rejected for node in stats.nodes.values())


def test_the_memory_of_a_command_includes_that_of_its_children():
    child = "import time; held = b'x' * 100_000_000; time.sleep(1)"
    assert (
        measured(
            [sys.executable, "-c", f"import subprocess, sys; subprocess.run([sys.executable, '-c', {child!r}])"]
        ).peak_mb
        > 100
    )


def test_the_benchmarks_import_without_the_resource_module():
    code = "import psutil, sys; sys.modules['resource'] = None; import micscout.lab.bench.parts"
    result = subprocess.run([sys.executable, "-Pc", code], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
