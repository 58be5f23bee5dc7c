"""The access point's state in Prometheus's terms."""

from collections.abc import Iterator
from dataclasses import fields
from typing import Any

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ..client.messages import NodeStats, Stats
from .view import View


def _exported(record: type, prefix: str, labels: list[str], rows: dict[tuple[str, ...], Any]) -> Iterator[Metric]:
    """A metric for each field of the record that asks for one. `rows` leads from label values to published maps."""
    for field in fields(record):
        if export := field.metadata.get("export"):
            kind = CounterMetricFamily if export.kind == "counter" else GaugeMetricFamily
            family = kind(prefix + (export.name or field.name), export.description, labels=labels)
            for label_values, values in rows.items():
                family.add_metric(label_values, values[field.name] * export.scale)
            yield family


class ViewCollector(Collector):
    def __init__(self, view: View) -> None:
        self._view = view

    def collect(self) -> Iterator[Metric]:
        stats, latest = self._view.stats, self._view.utility
        nodes = stats["nodes"]
        yield GaugeMetricFamily("micscout_problem", "1 while `stats` names a problem.", bool(stats.get("problem")))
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
        yield from _exported(Stats, "micscout_", [], {(): stats} if "time" in stats else {})
        yield from _exported(NodeStats, "micscout_node_", ["node"], {(name,): node for name, node in nodes.items()})
