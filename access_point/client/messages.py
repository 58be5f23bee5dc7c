"""What the access point publishes. A record's fields are the keys of its map on the wire."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np

from ...common.grid import HOP, block_end_s
from ..network.aligner import USUAL_WAIT_S
from ..ranking.ranker import Ranking

VERSION = 1
SUBSCRIBER_QUEUE = 256
SUBSCRIBER_BUFFER_BYTES = 32_768
"""TCP's buffer at each end. Left to itself it grows to megabytes, which is an hour of small messages."""
Record = TypeVar("Record")


class Export(NamedTuple):
    """How a field shows in `/metrics`."""

    kind: Literal["counter", "gauge"]
    description: str
    name: str | None
    """Where it is not the field's own, because Prometheus wants seconds."""
    scale: float


def _counter(description: str, **default: Any) -> Any:
    return field(metadata={"export": Export("counter", description, None, 1)}, **default)


def _gauge(description: str, name: str | None = None, scale: float = 1, **default: Any) -> Any:
    return field(metadata={"export": Export("gauge", description, name, scale)}, **default)


@dataclass(frozen=True)
class Utility:
    """One estimate of how well each microphone hears the talker.

    Attributes:
        frame: The number of the newest block that was used. It starts again when the access point does.
        time: The end of the newest audio that was used, in Unix seconds.
        nodes: The names of the microphones that have an estimate.
        utility: Their utilities, in the same order. Higher is better. With `scout` they are coherences from 0 to 1.
        best: The name of the microphone with the highest utility.
        selected: The microphones that `ap --select` keeps. They change more slowly than `best` does.
        active: Whether someone has talked in the last 0.6 s.
        problem: None, or a sentence that says why this estimate may have missed the best microphone.
        talkers: The best microphone for each person who is talking now, with the best of them first. The list is empty
            in a pause.
    """

    frame: int
    time: float
    nodes: list[str]
    utility: list[float]
    best: str
    selected: list[str]
    active: bool
    problem: str | None = None
    talkers: list[str] = field(default_factory=list)

    def ranked(self) -> list[tuple[str, float]]:
        """Sort the microphones by their utility.

        Returns:
            A pair of name and utility for each microphone, with the best first.
        """
        return sorted(zip(self.nodes, self.utility, strict=True), key=lambda pair: -pair[1])


@dataclass(frozen=True)
class NodeStats:
    """The health and the traffic of one node. The rates are means over the last 5 s, and the counts are totals.

    Attributes:
        status: "ok", or what is wrong, such as "silent", "clipping", "late" or "lost".
        bits_per_second: The size of its messages in both directions, without audio.
        audio_bits_per_second: The size of its shared audio and of the requests for it.
        ip_bits_per_second: An estimate of all its traffic, with packet headers and acknowledgements.
        raw_bits_per_second: What sending all its audio would take, which is 256,000.
        bytes: The total size of its messages in both directions, without audio.
        audio_bytes: The total size of its shared audio and of the requests for it.
        frames: How many of its frames came.
        frames_lost: How many of its frames never came.
        frames_late: How many of its frames came too late to use.
        messages_rejected: How many of its messages were malformed or beyond a limit.
        overruns: How many gaps there were in its capture.
        drift_ppm: How much faster than its nominal rate it samples, in parts per million. It is 0 until it is known.
        rtt_ms: The median round trip of its clock probes, in milliseconds.
        lag_ms: The delay of its sound card that the access point has measured, in milliseconds.
        shares_audio: Whether it sends audio while it is selected.
    """

    status: str
    bits_per_second: float = _gauge("Traffic both ways, without audio.")
    audio_bits_per_second: float = _gauge("Traffic of audio and its requests.")
    ip_bits_per_second: float = _gauge("An estimate of all traffic, with packet headers.")
    raw_bits_per_second: float = _gauge("What sending all its audio would take.")
    bytes: int = _counter("Message bytes both ways, without audio.")
    audio_bytes: int = _counter("Message bytes of audio and its requests.")
    frames: int = _counter("Frames received.")
    frames_lost: int = _counter("Frames that never came.")
    frames_late: int = _counter("Frames that came too late to use.")
    messages_rejected: int = _counter("Messages that were malformed or too many.")
    overruns: int = _counter("Gaps in the node's capture.")
    drift_ppm: float = _gauge("Sample rate against the access point's clock.")
    rtt_ms: float = _gauge("Median round trip of the clock probes.", "round_trip_seconds", 0.001)
    lag_ms: float = _gauge("Measured delay of the sound card.", "lag_seconds", 0.001)
    shares_audio: bool = _gauge("1 for a node that sends audio while it is selected.")


@dataclass(frozen=True)
class Stats:
    """The health of the whole network, which the access point publishes once a second.

    Attributes:
        time: When it was published, in Unix seconds.
        estimator: The name of the estimator that runs.
        nodes: The figures of each node, by its name.
        problem: None, or a sentence that says why nothing is ranked, or why an estimate of the last second may have
            missed the best microphone.
        messages_rejected: How many messages came from connections that are not nodes.
        wait_ms: How long the access point now waits for a late frame, from 250 to 1000 milliseconds.
        notice: None, or a sentence that says why another estimator runs than the one that was asked for.
        combine: The largest `--combine` of the listeners that are connected, or 1.
    """

    time: float
    estimator: str
    nodes: dict[str, NodeStats]
    problem: str | None = None
    messages_rejected: int = _counter("Messages from connections that are no node.", default=0)
    wait_ms: float = _gauge("How long a late frame is waited for.", "wait_seconds", 0.001, default=1000 * USUAL_WAIT_S)
    notice: str | None = None
    combine: int = 1


@dataclass(frozen=True)
class Audio:
    """A stretch of audio from a node that is selected and was started with `--share-audio`.

    Attributes:
        node: The name of the node.
        frame: The number of the first hop. The first sample is sample `512 * frame` of the grid.
        samples: Mono audio at 16 kHz, as 32-bit floats with full scale at 1.
        places: For each hop, the number of its first sample in the node's own count at 16 kHz, or None from an older
            node. The hops keep to the grid by skipping or repeating samples, and this shows where.
    """

    node: str
    frame: int
    samples: np.ndarray
    places: np.ndarray | None = None


def combining_topic(count: int) -> str:
    """Nothing is published on it. By subscribing, a listener says how many microphones it combines."""
    return f"combine {count}"


def as_map(record: Utility | Stats) -> dict[str, Any]:
    values = {"v": VERSION, **vars(record)}
    if isinstance(record, Stats):
        values["nodes"] = {name: vars(node) for name, node in record.nodes.items()}
    return values


def utility_maps(
    ranking: Ranking, selected: list[list[str]], grid_origin: float, problems: Sequence[str | None] | None = None
) -> Iterator[dict[str, Any]]:
    """`grid_origin` is the Unix time of grid time 0. `selected` and `problems` have an entry for each frame."""
    problems = problems or [None] * len(selected)
    rows = zip(ranking.frames.tolist(), ranking.utility, ranking.active.tolist(), selected, problems, strict=True)
    for (frame, utility, active, chosen, problem), talkers in zip(rows, ranking.talker_names(), strict=True):
        known = np.flatnonzero(~np.isnan(utility))
        nodes = [ranking.names[i] for i in known.tolist()]
        time, best = grid_origin + block_end_s(frame), nodes[int(utility[known].argmax())]
        yield as_map(Utility(frame, time, nodes, utility[known].tolist(), best, chosen, active, problem, talkers))


def _record(kind: type[Record], values: dict[str, Any]) -> Record:
    """A field that an older access point does not send keeps its default."""
    return kind(**{known.name: values[known.name] for known in fields(kind) if known.name in values})  # type: ignore[arg-type]


def typed(topic: str, values: dict[str, Any]) -> Utility | Stats | Audio | None:
    """None for a topic that this release does not know. Unknown keys are ignored."""
    if topic == "utility":
        return _record(Utility, values)
    if topic == "stats":
        nodes = {name: _record(NodeStats, node) for name, node in values["nodes"].items()}
        return _record(Stats, values | {"nodes": nodes})
    if topic == "audio":
        samples = np.frombuffer(values["data"], "<i2").reshape(-1, HOP).ravel().astype(np.float32)
        places = np.frombuffer(values.get("places", b""), "<i8")
        known = places if len(places) * HOP == len(samples) else None
        return Audio(values["node"], values["frame"], samples * np.float32(values["peak"] / 32767), known)
    return None


def who_talks(utility: dict[str, Any]) -> str:
    """The `talkers` of a `utility` map, in words. The first release sends none."""
    talkers = utility.get("talkers", [])
    if len(talkers) > 1:
        return f"{len(talkers)} people are talking, at {', '.join(talkers[:-1])} and {talkers[-1]}"
    if not utility["active"]:
        return "nobody is talking"
    return "someone is talking" + "".join(f" at {name}" for name in talkers)


def ranking_line(utility: dict[str, Any]) -> str:
    """The top of a `utility` map on one line, for a log."""
    ranked = sorted(zip(utility["nodes"], utility["utility"], strict=True), key=lambda pair: -pair[1])
    line = " > ".join(f"{name} {value:.2f}" for name, value in ranked[:3])
    usual = utility["active"] and len(utility.get("talkers", ())) < 2
    notes = [note for note in (None if usual else who_talks(utility), utility.get("problem")) if note]
    return f"{line} ({'; '.join(notes)})" if notes else line
