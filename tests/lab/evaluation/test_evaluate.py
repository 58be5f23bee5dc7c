import json
import os
import sys

import numpy as np
import pytest

from builders import ROOT, small_room, write_files
from micscout.common.protocol.streams import FEATURES
from micscout.lab.datasets import cache
from micscout.lab.evaluation import study as evaluation
from micscout.lab.evaluation.study import Study, evaluate
from micscout.lab.evaluation.trial import Condition
from micscout.lab.workers import Workers
from micscout.scenarios.corpus import Corpus
from network import assert_refused, cli, free_port

EXAMPLE = f"{ROOT / 'examples' / 'modulation.py'}:Modulation"
STUDY = [
    "--suite",
    "paper",
    "--trials",
    "2",
    "--estimator",
    f"scout,pairwise-cdr,{EXAMPLE}",
    "--delay-ms",
    "0",
    "--delay-ms",
    "64",
    "--no-mixes",
]


def results_in(folder):
    return json.loads((folder / "results.json").read_text())["results"]


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    result = cli("evaluate", *STUDY, "--jobs", 2, "--out", folder)
    assert result.returncode == 0, result.stderr
    return folder


def test_the_report_has_its_tables_and_figures(local):
    rows = {(row["estimator"], row["delay_ms"]): row for row in results_in(local)}
    scout = rows["scout", 0]
    assert scout["median_pcc"] > max(rows[EXAMPLE, 0]["median_pcc"], rows["scout", 64]["median_pcc"])
    assert rows[EXAMPLE, 0]["median_pcc"] > 0.3 and rows["scout", 64]["timing"] == "loose"
    assert scout["estoi_chosen"] > scout["estoi_random"] and np.shape(scout["pcc_quartiles"]) == (3, 874)
    report = (local / "report.md").read_text()
    assert "| 0.427 |" in report and "synthetic speech" in report
    for figure in ("rate.png", "paper-exact-0.png", "paper-loose-64.png"):
        assert f"({figure})" in report and (local / figure).read_bytes().startswith(b"\x89PNG")


def test_a_dask_cluster_with_no_shared_folder_gives_the_local_results(local, network, tmp_path):
    address = f"tcp://127.0.0.1:{free_port()}"
    dask = [sys.executable, "-m", "dask"]
    quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--host", "127.0.0.1"]
    network.launch([*dask, "scheduler", "--port", address.rpartition(":")[2], *quiet])
    for name in "ab":
        (tmp_path / name).mkdir()
        environment = os.environ | {"MICSCOUT_CACHE": str(tmp_path / name)}
        network.launch(
            [*dask, "worker", address, "--nthreads", 1, "--no-nanny", *quiet], env=environment, cwd=tmp_path / name
        )
    from distributed import Client

    with Client(address, timeout=60) as client:
        client.wait_for_workers(2, timeout=60)
    result = cli("evaluate", *STUDY, "--scheduler", address, "--out", tmp_path / "out")
    assert result.returncode == 0, result.stderr
    assert results_in(tmp_path / "out") == results_in(local)
    assert len(list(tmp_path.glob("[ab]/trials/*.npz"))) == 2


def test_an_interrupted_run_resumes_and_trials_are_simulated_once(tmp_path, monkeypatch):
    study = Study(["paper"], ["loudest"], [Condition("exact", 0)], Corpus(), trials=2)
    runs, real = [], evaluation.run_trial

    def counted(job):
        if len(runs) == 1:
            runs.append("stopped")
            raise KeyboardInterrupt
        runs.append(job.scene)
        return real(job)

    def run(out):
        return evaluate(study, tmp_path / out, Workers(1), tmp_path / "cache", lambda *_: None)

    monkeypatch.setattr(evaluation, "run_trial", counted)
    with pytest.raises(KeyboardInterrupt):
        run("first")
    resumed = run("first")
    assert len(runs) == 3
    monkeypatch.setattr(cache, "simulate", None)
    assert run("second") == resumed


def test_a_users_recordings_are_scored_against_their_reference(tmp_path):
    room = small_room(12)
    (tmp_path / "in").mkdir()
    write_files(tmp_path / "in", np.column_stack([room.dry, room.audio]), names=["headset", *"abcd"])
    arguments = [
        "evaluate",
        "--recordings",
        tmp_path / "in",
        "--estimator",
        "scout,ml",
        "--jobs",
        1,
        "--out",
        tmp_path / "out",
    ]
    assert cli(*arguments, "--reference", "headset").returncode == 0
    scout, ml = results_in(tmp_path / "out")
    assert scout["median_pcc"] > 0.9 and scout["hit_snr"] is None and (ml["trials"], ml["skipped"]) == (0, 1)
    assert_refused(cli(*arguments, "--reference", "lapel"), "lapel", "headset")


def test_a_missing_folder_is_named_before_any_work(tmp_path):
    assert_refused(cli("evaluate", "--suite", "paper,household", "--out", tmp_path / "out"), "--noise")
    assert not (tmp_path / "out").exists()


def test_select_features(tmp_path):
    result = json.loads(cli("select-features", "--trials", 2, "--jobs", 1, "--json", "--out", tmp_path).stdout)
    kept = np.count_nonzero(list(result["weights"].values()), axis=0)
    assert list(result["weights"]) == list(FEATURES) and kept[0] < len(result["selected"]) < kept[-1]
    assert (tmp_path / "features.png").exists()
