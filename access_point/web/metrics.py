"""The access point's state in Prometheus's terms."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from .view import View

_PER_NODE: tuple[tuple[type[CounterMetricFamily | GaugeMetricFamily], str, str, float, str], ...] = (
    (CounterMetricFamily, "bytes", "bytes", 1, "Message bytes both ways, without audio."),
    (CounterMetricFamily, "audio_bytes", "audio_bytes", 1, "Message bytes of audio and its requests."),
    (CounterMetricFamily, "frames", "frames", 1, "Frames received."),
    (CounterMetricFamily, "frames_lost", "frames_lost", 1, "Frames that never came."),
    (CounterMetricFamily, "frames_late", "frames_late", 1, "Frames that came too late to use."),
    (
        CounterMetricFamily,
        "messages_rejected",
        "messages_rejected",
        1,
        "Messages that were malformed or too many.",
    ),
    (CounterMetricFamily, "overruns", "overruns", 1, "Gaps in the node's capture."),
    (GaugeMetricFamily, "bits_per_second", "bits_per_second", 1, "Traffic both ways, without audio."),
    (GaugeMetricFamily, "drift_ppm", "drift_ppm", 1, "Sample rate against the access point's clock."),
    (GaugeMetricFamily, "round_trip_seconds", "rtt_ms", 0.001, "Median round trip of the clock probes."),
    (GaugeMetricFamily, "lag_seconds", "lag_ms", 0.001, "Measured delay of the sound card."),
)


class ViewCollector(Collector):
    def __init__(self, view: View) -> None:
        self._view = view

    def collect(self) -> Iterator[Metric]:
        nodes, latest = self._view.stats["nodes"], self._view.utility
        yield GaugeMetricFamily(
            "micscout_nodes", "Nodes that are not lost.", sum(n["status"] != "lost" for n in nodes.values())
        )
        yield GaugeMetricFamily("micscout_active", "1 while someone is talking.", bool(latest and latest["active"]))
        utility = GaugeMetricFamily("micscout_utility", "The latest utility.", labels=["node"])
        selected = GaugeMetricFamily("micscout_selected", "1 for a selected node.", labels=["node"])
        if latest is not None:
            for name, value in zip(latest["nodes"], latest["utility"], strict=True):
                utility.add_metric([name], value)
                selected.add_metric([name], name in latest["selected"])
        status = GaugeMetricFamily("micscout_node_status", "1 for the node's status.", labels=["node", "status"])
        for name, node in nodes.items():
            status.add_metric([name, node["status"]], 1)
        yield from (utility, selected, status)
        for kind, metric, key, scale, description in _PER_NODE:
            family = kind(f"micscout_node_{metric}", description, labels=["node"])
            for name, node in nodes.items():
                family.add_metric([name], node[key] * scale)
            yield family
