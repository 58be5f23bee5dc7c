"""The benchmarks by name."""

from collections.abc import Callable, Iterator

from . import alignment, load, network, node, offline, simulation
from .harness import Figure

PARTS: dict[str, Callable[[], Iterator[Figure]]] = {
    "compute": node.computation,
    "node": node.process,
    "traffic": network.traffic,
    "clocks": network.clocks,
    "load": load.access_point_load,
    "rank": offline.ranking,
    "align": alignment.lining_up,
    "simulate": simulation.paper_suite,
    "soak": network.soak,
}
