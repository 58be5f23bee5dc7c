"""How many nodes an access point on one core keeps up with."""

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import msgpack
import numpy as np
import psutil

from ...access_point import Subscriber
from ...access_point.network.members import MAX_NODES
from ...access_point.ranking.estimators.registry import find_recipe
from ...common.clock import monotonic
from ...common.errors import MicscoutError
from ...node.clock.cutter import cut_whole
from ...node.features.packer import Packer
from .harness import Figure, access_point, pin, processor_s, running, sample_audio
from .swarm import BATCH_BLOCKS

_WARM_UP_S, _MEASURE_S = 2.0, 7.0
_USED_PERCENT = 99
_LATENCY_MS = 200
_GROWTH = 0.01
"""Latency that grows by more seconds than this each second is a backlog, which would end in late frames."""
_RESOLUTION = 125


class Load(NamedTuple):
    processor_share: float
    generator_share: float
    used_share: float
    """Of the frames that the nodes should have sent, how many went into an estimate."""
    latency_ms: float
    latency_growth: float
    memory_mb: float

    @property
    def kept_up(self) -> bool:
        return 100 * self.used_share >= _USED_PERCENT and self.latency_growth < _GROWTH


@cache
def _features(estimator: str) -> bytes:
    recipe, found = find_recipe(estimator), []
    for signal in sample_audio().T:
        cut = cut_whole(signal, recipe.stream.stride, BATCH_BLOCKS)
        data = np.frombuffer(Packer(recipe.stream, recipe.model)(cut).data, np.uint8)
        found.append([row.tobytes() for row in data.reshape(len(cut.blocks) // BATCH_BLOCKS, -1)])
    return msgpack.packb(found)


def used_share(first: dict[str, Any], last: dict[str, Any], count: int) -> float:
    """From the `nodes` of two `stats`. A node that is missing, or sent nothing in between, has used none."""
    total = 0.0
    for name in first.keys() & last.keys():
        came, late, lost = (last[name][key] - first[name][key] for key in ("frames", "frames_late", "frames_lost"))
        total += (came - late) / max(came + lost, 1)
    return total / count


def under_load(estimator: str, count: int) -> Load:
    with tempfile.TemporaryDirectory() as folder, access_point("--estimator", estimator) as (process, listen, publish):
        (features := Path(folder) / "features").write_bytes(_features(estimator))
        arguments = [listen, str(count), str(find_recipe(estimator).stream.stride), str(features)]
        with running([sys.executable, "-P", "-m", f"{__package__}.swarm", *arguments]) as swarm:
            assert swarm.stdout is not None and swarm.stderr is not None
            if not swarm.stdout.readline():
                cause = swarm.stderr.read().strip().rpartition("\n")[2]
                raise MicscoutError(f"{count} nodes could not be started: {cause}")
            pin(process, 0)
            pin(generator := psutil.Process(swarm.pid), 1)
            time.sleep(_WARM_UP_S)
            return _measure(process, generator, publish, count)


def _measure(process: psutil.Process, generator: psutil.Process, publish: str, count: int) -> Load:
    latencies: list[tuple[float, float]] = []
    stats: list[dict[str, Any]] = []
    with Subscriber(publish) as subscriber:
        start, before_s = monotonic(), np.array([processor_s(process), processor_s(generator)])
        while monotonic() < start + _MEASURE_S or len(stats) < 2:
            if (message := subscriber.receive_map(30)) is None:
                raise MicscoutError(f"the access point stalled under {count} nodes")
            topic, values = message
            if topic == "utility":
                latencies.append((monotonic() - start, time.time() - values["time"]))
            else:
                stats[1:] = [values["nodes"]]
        shares = (np.array([processor_s(process), processor_s(generator)]) - before_s) / (monotonic() - start)
    latency_ms = growth = np.inf
    if len(latencies) > 1:
        latency_ms = 1000 * float(np.quantile([latency for _, latency in latencies], 0.95))
        early, late = (np.median(half, axis=0) for half in np.array_split(np.array(latencies), 2))
        growth = (late[1] - early[1]) / (late[0] - early[0])
    used = used_share(stats[0], stats[1], count)
    return Load(float(shares[0]), float(shares[1]), used, latency_ms, growth, process.memory_info().rss / 1e6)


def find_limit(keeps_up: Callable[[int], bool], start: int = 500) -> int:
    """The most nodes that pass, to within `_RESOLUTION`: by doubling, and then by halving the difference."""
    good, bad = 0, start
    while keeps_up(bad):
        if bad == MAX_NODES:
            return bad
        good, bad = bad, min(2 * bad, MAX_NODES)
    while bad - good > _RESOLUTION:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if keeps_up(middle) else (good, middle)
    return good


def figures(estimator: str, count: int, load: Load, required: bool) -> Iterator[Figure]:
    yield Figure(f"access point, {estimator}, {count} nodes", 100 * load.processor_share, "% of a core")
    yield Figure("  frames used", 100 * load.used_share, "%", at_least=_USED_PERCENT if required else None)
    yield Figure(
        "  end of a frame to its utility, 95th percentile", load.latency_ms, "ms", _LATENCY_MS if required else None
    )


def access_point_load() -> Iterator[Figure]:
    loads: dict[int, Load] = {}

    def keeps_up(count: int) -> bool:
        loads[count] = under_load("scout", count)
        return loads[count].kept_up

    keeps_up(125)
    limit = find_limit(keeps_up)
    for count, load in sorted(loads.items()):
        yield from figures("scout", count, load, count == 500)
    yield Figure("most nodes that it keeps up with", limit, "", at_least=500)
    beyond = loads[min((count for count in loads if count > limit), default=limit)]
    yield Figure("  the process that makes the load, just beyond that", 100 * beyond.generator_share, "% of a core", 80)
    yield Figure(f"memory at {max(loads)} nodes", loads[max(loads)].memory_mb, "MB")
    yield Figure(
        "cost of a node among 500 against among 125",
        loads[500].processor_share / loads[125].processor_share / 4,
        "x",
        1.25,
    )
    yield from figures("model-kf", 128, under_load("model-kf", 128), True)
