import sys

import pytest

from micscout.common.errors import MicscoutError
from micscout.common.text import printable
from micscout.lab.workers import Workers
from network import free_port, wait_for


@pytest.mark.parametrize("lacking", ["scheduler", "worker"])
def test_a_cluster_without_micscout_is_named(network, tmp_path, lacking):
    (tmp_path / "hide.py").write_text("import sys; sys.modules['micscout'] = None")
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--host", "127.0.0.1"]
    for role, arguments in (("scheduler", ["--port", port]), ("worker", [address, "--nthreads", 1, "--no-nanny"])):
        hide = ["--preload", tmp_path / "hide.py"] * (role == lacking)
        last = network.launch([sys.executable, "-m", "dask", role, *arguments, *quiet, *hide], cwd=tmp_path)
    wait_for(lambda: "Registered to" in last.log(), 90, "the cluster")
    with pytest.raises(MicscoutError, match=f"the Dask {lacking} .*cannot import micscout"):
        list(Workers(scheduler=address).map(printable, ["a"]))
