"""What the access point publishes: as maps on the wire, and as typed records in Python."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np

from ...common.grid import HOP, block_end_s
from ..ranking.ranker import Ranking

VERSION = 1
Record = TypeVar("Record")


def utility_maps(ranking: Ranking, selected: list[list[str]], grid_origin: float) -> Iterator[dict[str, Any]]:
    """`grid_origin` is the Unix time of grid time 0."""
    rows = zip(ranking.frames.tolist(), ranking.utility, ranking.active.tolist(), selected, strict=True)
    for frame, utility, active, chosen in rows:
        known = np.flatnonzero(~np.isnan(utility))
        nodes = [ranking.names[i] for i in known.tolist()]
        yield {
            "v": VERSION,
            "frame": frame,
            "time": grid_origin + block_end_s(frame),
            "nodes": nodes,
            "utility": utility[known].tolist(),
            "best": nodes[int(utility[known].argmax())],
            "selected": chosen,
            "active": active,
        }


@dataclass(frozen=True)
class Utility:
    """One estimate. `nodes` and `utility` are in the same order; higher is better."""

    frame: int
    time: float
    nodes: list[str]
    utility: list[float]
    best: str
    selected: list[str]
    active: bool

    def ranked(self) -> list[tuple[str, float]]:
        """Names with their utilities, best first."""
        return sorted(zip(self.nodes, self.utility, strict=True), key=lambda pair: -pair[1])


@dataclass(frozen=True)
class NodeStats:
    status: str
    bits_per_second: float
    audio_bits_per_second: float
    ip_bits_per_second: float
    raw_bits_per_second: float
    bytes: int
    audio_bytes: int
    frames: int
    frames_lost: int
    frames_late: int
    messages_rejected: int
    overruns: int
    drift_ppm: float
    rtt_ms: float
    lag_ms: float
    shares_audio: bool


@dataclass(frozen=True)
class Stats:
    time: float
    estimator: str
    nodes: dict[str, NodeStats]


@dataclass(frozen=True)
class Audio:
    """A selected node's audio at 16 kHz. Its first sample is sample `512 * frame` of the grid."""

    node: str
    frame: int
    samples: np.ndarray


def _record(kind: type[Record], values: dict[str, Any]) -> Record:
    return kind(**{field.name: values[field.name] for field in fields(kind)})  # type: ignore[arg-type]


def typed(topic: str, values: dict[str, Any]) -> Utility | Stats | Audio | None:
    """None for a topic that this release does not know. Unknown keys are ignored."""
    if topic == "utility":
        return _record(Utility, values)
    if topic == "stats":
        nodes = {name: _record(NodeStats, node) for name, node in values["nodes"].items()}
        return _record(Stats, values | {"nodes": nodes})
    if topic == "audio":
        samples = np.frombuffer(values["data"], "<i2").reshape(-1, HOP).ravel().astype(np.float32)
        return Audio(values["node"], values["frame"], samples * np.float32(values["peak"] / 32767))
    return None


def ranking_line(utility: dict[str, Any]) -> str:
    """The top of a `utility` map on one line, for a log."""
    ranked = sorted(zip(utility["nodes"], utility["utility"], strict=True), key=lambda pair: -pair[1])
    line = " > ".join(f"{name} {value:.2f}" for name, value in ranked[:3])
    return line if utility["active"] else f"{line} (nobody is talking)"
