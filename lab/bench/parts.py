"""The benchmarks by name."""

from collections.abc import Callable, Iterator

from . import alignment, claims, load, mixing, network, node, offline, separating, simulation
from .harness import Figure

PARTS: dict[str, Callable[[], Iterator[Figure]]] = {
    "compute": node.computation,
    "node": node.process,
    "traffic": network.traffic,
    "clocks": network.clocks,
    "claims": claims.answers,
    "load": load.access_point_load,
    "rank": offline.ranking,
    "align": alignment.lining_up,
    "mix": mixing.mixing,
    "separate": separating.separating,
    "simulate": simulation.paper_suite,
    "listen": network.listening,
    "soak": network.soak,
}
