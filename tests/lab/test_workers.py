import os
import sys
import time

import pytest

from micscout.common.errors import MicscoutError
from micscout.common.text import printable
from micscout.lab import workers
from micscout.lab.workers import Workers
from network import free_port, wait_for


def test_a_job_that_kills_a_local_worker_is_named():
    with pytest.raises(MicscoutError, match=r"a worker process died.*try fewer --jobs"):
        list(Workers(jobs=2).map(os._exit, [1]))


def test_a_local_job_that_fails_ends_the_others_quietly(capfd, caplog):
    with pytest.raises(ValueError, match="non-negative"):
        list(Workers(jobs=2).map(time.sleep, [-1, *[600] * 8]))
    assert not capfd.readouterr().err and not caplog.records


def cluster(network, tmp_path, *, scheduler=(), worker=()):
    """Its address, and its two processes by their roles."""
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--host", "127.0.0.1"]
    roles = {"scheduler": ["--port", port, *scheduler], "worker": [address, "--nthreads", 1, "--no-nanny", *worker]}
    processes = {
        role: network.launch([sys.executable, "-m", "dask", role, *arguments, *quiet], cwd=tmp_path)
        for role, arguments in roles.items()
    }
    wait_for(lambda: "Registered to" in processes["worker"].log(), 90, "the cluster")
    return address, processes


@pytest.mark.parametrize("lacking", ["scheduler", "worker"])
def test_a_cluster_without_micscout_is_named(network, tmp_path, lacking):
    (tmp_path / "hide.py").write_text("import sys; sys.modules['micscout'] = None")
    address, _ = cluster(network, tmp_path, **{lacking: ["--preload", tmp_path / "hide.py"]})
    with pytest.raises(MicscoutError, match=f"the Dask {lacking} .*cannot import micscout"):
        list(Workers(scheduler=address).map(printable, ["a"]))


def test_a_job_that_kills_its_worker_is_named(network, tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    with pytest.raises(MicscoutError, match="killed the Dask worker at tcp"):
        list(Workers(scheduler=cluster(network, tmp_path)[0]).map(os._exit, [1]))


@pytest.mark.parametrize(("role", "words"), [("worker", "has no workers"), ("scheduler", "has gone away")])
def test_a_cluster_that_dies_part_way_is_named(network, tmp_path, monkeypatch, capfd, role, words):
    monkeypatch.setattr(workers, "_CONNECT_TIMEOUT_S", 1.5)
    address, processes = cluster(network, tmp_path)
    results = Workers(scheduler=address).map(time.sleep, [0.2] * 20)
    next(results)
    processes[role].kill()
    with pytest.raises(MicscoutError, match=words):
        list(results)
    assert "Traceback" not in capfd.readouterr().err
