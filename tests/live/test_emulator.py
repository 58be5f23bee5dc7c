import json
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil
import pytest

from builders import small_scene
from micscout.common.net.endpoints import Endpoint
from micscout.scenarios.corpus import Corpus
from micscout.scenarios.emulator.links import Relays
from micscout.scenarios.emulator.run import Emulation, Options
from micscout.scenarios.scene import LinkQuality
from network import ANY, status_is, wait_for

WALK = [{"path": [{"time_s": 7, "position_m": [0.9, 1, 1.5]}, {"time_s": 9, "position_m": [3.4, 2.2, 1.5]}]}]
FREE_PORTS = ["--listen", ANY, "--publish", ANY, "--http", "127.0.0.1:0"]


def emulate(scene, **options):
    with Emulation(scene, Corpus(), Options(**options)) as emulation:
        return emulation.run()


def test_bad_clocks_cost_nothing_unless_correction_is_switched_off():
    boards = {
        name: {
            "node": {"drift_ppm": ppm, "clock_offset_s": offset_s, "wall_jumps_s": [[5, -9e5]]},
            "link": {"jitter_ms": 20},
        }
        for name, ppm, offset_s in zip("abcd", (200, -200, 200, -200), (3.5, -2.2, 0.9, 0), strict=True)
    }
    impaired = small_scene(16, boards, talker=WALK)
    with ThreadPoolExecutor() as pool:
        runs = [pool.submit(emulate, small_scene(16, talker=WALK)), pool.submit(emulate, impaired)]
        runs.append(pool.submit(emulate, impaired, clock_correction=False))
    clean, corrected, naive = (run.result() for run in runs)
    floor = clean["accuracy"]["median_pcc"] - 0.02
    assert naive["accuracy"]["median_pcc"] < floor < corrected["accuracy"]["median_pcc"] and floor > 0.9
    for node in corrected["nodes"].values():
        assert node["alignment_error_ms"]["median"] < 3 and node["rtt_ms"] > 5


def test_the_network_recovers_from_every_fault():
    faults = {
        "a": {"link": {"delay_ms": 5, "blackouts_s": [[2, 5]], "bits_per_second": 50_000}},
        "b": {"node": {"off_s": [[6, 9]]}},
        "c": {"node": {"start_s": 3, "overruns_s": [[9, 11]]}},
    }
    report = emulate(small_scene(22, faults, access_point={"off_s": [[15, 17]]}), secure=True)
    assert [(f["who"], f["kind"]) for f in report["faults"]] == [
        ("c", "late start"), ("a", "blackout"), ("b", "off"), ("c", "overrun"), ("access point", "off"),
    ]  # fmt: skip
    assert all(fault["back_after_s"] < 3 for fault in report["faults"]), report["faults"]
    assert all(fault["marked_after_s"] is not None for fault in report["faults"][1:3])
    assert {node["status"] for node in report["nodes"].values()} == {"ok"}
    assert report["nodes"]["c"]["overruns"] >= 1 and report["nodes"]["a"]["frames_lost"] > 10


def test_a_node_joins_through_a_tunnel_with_a_long_round_trip(network, room_files):
    access_point = network.access_point()
    relays = network.enter_context(closing(Relays(Endpoint.parse(access_point.listen), time.monotonic)))
    network.node(str(relays.add(LinkQuality(delay_ms=280))), room_files[0], "--loop")
    assert status_is(network.subscriber(access_point), "a", "ok").frames


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL], ids=lambda number: number.name)
def test_the_demo_leaves_no_process_behind(network, ending):
    demo = network.start("demo", "--headless", "--json", *FREE_PORTS, stdout=subprocess.PIPE)
    wait_for(lambda: "[4 s" in demo.log() or "[5 s" in demo.log(), 60)
    children = psutil.Process(demo.pid).children(recursive=True)
    demo.send_signal(ending)
    output = demo.stdout.read()
    assert len(children) == 11

    def gone(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(gone, children)))
    if ending == signal.SIGINT:
        report = json.loads(output)
        assert len(report["nodes"]) == 10 and report["accuracy"]["median_pcc"] > 0.8 and report["speech"] == "synthetic"
