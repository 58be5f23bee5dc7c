from builders import noise
from micscout.access_point.web.metrics import ViewCollector
from micscout.access_point.web.view import View
from virtual_network import VirtualNetwork

RELEASED = (
    "bytes_total audio_bytes_total frames_total frames_lost_total frames_late_total messages_rejected_total "
    "overruns_total bits_per_second drift_ppm round_trip_seconds lag_seconds"
)


def samples(view):
    return {sample.name: sample.value for family in ViewCollector(view).collect() for sample in family.samples}


def test_every_figure_of_stats_is_a_metric_and_the_released_names_stay():
    network, view = VirtualNetwork("loudest"), View()
    assert samples(view)["micscout_nodes"] == 0
    network.add("a", noise(16_000))
    network.inject(b"stranger", b"\xc1")
    view.take("stats", network.run(3).published["stats"][-1] | {"problem": "why"})
    found, node = samples(view), network.stats["a"]
    per_node = {name.removeprefix("micscout_node_") for name in found if name.startswith("micscout_node_")}
    assert len(per_node) == len(node) and per_node >= set(RELEASED.split())
    assert found["micscout_node_round_trip_seconds"] == node["rtt_ms"] * 0.001
    assert found["micscout_node_frames_total"] == node["frames"] > 0
    assert [found[f"micscout_{name}"] for name in ("problem", "messages_rejected_total", "wait_seconds")] == [
        1,
        1,
        0.25,
    ]
