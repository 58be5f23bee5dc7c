"""How many nodes an access point on one core keeps up with."""

import sys
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import psutil

from ...access_point import Subscriber
from ...common.errors import MicscoutError
from ...common.streams import STREAMS
from .harness import Figure, access_point, pin, processor_s, running

_WARM_UP_S, _MEASURE_S = 3.0, 8.0


class Load(NamedTuple):
    processor_share: float
    used_share: float
    """Of the frames that the nodes should have sent, how many went into an estimate."""
    latency_ms: float
    memory_mb: float


def under_load(estimator: str, stream: str, count: int) -> Load:
    with (
        access_point("--estimator", estimator) as (process, listen, publish),
        running([sys.executable, "-P", "-m", f"{__package__}.swarm", listen, str(count), estimator]) as swarm,
    ):
        assert swarm.stdout is not None
        if not swarm.stdout.readline():
            raise MicscoutError(f"{count} nodes could not be started: is the limit on open files too low?")
        pin(process, 0)
        pin(psutil.Process(swarm.pid), 1)
        time.sleep(_WARM_UP_S)
        latencies_s: list[float] = []
        totals: list[tuple[float, int]] = []
        with Subscriber(publish) as subscriber:
            start, before_s = time.monotonic(), processor_s(process)
            while time.monotonic() < start + _MEASURE_S or len(totals) < 2:
                if (message := subscriber.receive_map(30)) is None:
                    raise MicscoutError(f"the access point stalled under {count} nodes")
                topic, values = message
                if topic == "utility":
                    latencies_s.append(time.time() - values["time"])
                else:
                    totals.append(
                        (values["time"], sum(n["frames"] - n["frames_late"] for n in values["nodes"].values()))
                    )
            share = (processor_s(process) - before_s) / (time.monotonic() - start)
        time_s, frames = (np.array(totals) - totals[0]).T
        frames_per_s = np.polyfit(time_s, frames, 1)[0]
        latency_ms = 1000 * float(np.quantile(latencies_s, 0.95)) if latencies_s else np.inf
        used = min(frames_per_s * STREAMS[stream].frame_s / count, 1)
        return Load(share, float(used), latency_ms, process.memory_info().rss / 1e6)


def _figures(estimator: str, count: int, load: Load, required: bool) -> Iterator[Figure]:
    yield Figure(
        f"access point, {estimator}, {count} nodes",
        100 * load.processor_share,
        "% of a core",
        100 if required else None,
    )
    yield Figure("  frames used", 100 * load.used_share, "%", at_least=99 if required else None)
    yield Figure("  end of a frame to its utility, 95th percentile", load.latency_ms, "ms")


def access_point_load() -> Iterator[Figure]:
    loads = {}
    for count in (125, 500, 1000, 2000, 4000):
        loads[count] = under_load("scout", "scout", count)
        yield from _figures("scout", count, loads[count], count == 500)
    yield Figure("  its memory then", loads[4000].memory_mb, "MB")
    yield Figure(
        "cost of a node among 500 against among 125",
        loads[500].processor_share / loads[125].processor_share / 4,
        "x",
        1.25,
    )
    yield from _figures("model-kf", 128, under_load("model-kf", "four", 128), True)
