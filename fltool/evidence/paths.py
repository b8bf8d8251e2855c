"""The path from a recorder to every line, for sums over the devices that a fault's current passes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import dijkstra

from fltool.phases.arrays import Array
from fltool.site import Site


@dataclass(frozen=True, eq=False)
class Paths:
    """Shortest paths from one bus. A step of a path is known by the bus that it leads to."""

    parent: Array  # by bus; -1 at the root and where no path leads
    far_bus: Array  # by line
    cuts_off: Array  # by line: whether opening it leaves all beyond it dead, which it does not in a loop

    def summed(self, by_step: Array) -> Array:
        """For each bus, the sum over the steps that lead to it, along the last axis."""
        total, ancestor = by_step.astype(float), self.parent.copy()
        while (rising := ancestor >= 0).any():
            total[..., rising] += total[..., ancestor[rising]]
            ancestor[rising] = ancestor[ancestor[rising]]
        return total

    def gathered(self, by_bus: Array) -> Array:
        """For each bus, the sum over itself and all the buses beyond it."""
        total, ancestor = by_bus.astype(float), self.parent.copy()
        while (rising := ancestor >= 0).any():
            total += np.bincount(ancestor[rising], total[rising], len(total))
            ancestor[rising] = ancestor[ancestor[rising]]
        return total


@lru_cache(maxsize=8)
def paths_from(site: Site, root: int) -> Paths:
    topology, lines = site.topology, site.feeder.lines
    from_root_m, parent = dijkstra(topology.graph, indices=root, return_predecessors=True)
    parent = parent.clip(-1)
    forward = (parent[lines.bus2] == lines.bus1) | (from_root_m[lines.bus2] > from_root_m[lines.bus1])
    far_bus = np.where(forward, lines.bus2, lines.bus1)
    cuts_off = lines.closed & (parent[far_bus] == np.where(forward, lines.bus1, lines.bus2))
    if topology.loop_count:
        cuts_off &= ~_in_a_loop(parent, topology.edge_buses)[far_bus]
    # What lies toward a source carries no current of a fault ahead, and loses no supply.
    behind = np.zeros(len(parent), bool)
    for bus in topology.source_buses:
        behind[list(_way_back(parent, bus))] = True
    return Paths(parent, far_bus, cuts_off & ~behind[far_bus])


def _in_a_loop(parent: Array, edge_buses: Array) -> Array:
    """Which steps have another way round: those between the two ends of each edge that no path takes."""
    one, other = edge_buses.T
    is_spare = (parent[one] != other) & (parent[other] != one)
    looped = np.zeros(len(parent), bool)
    for first, second in edge_buses[is_spare]:
        looped[list(set(_way_back(parent, first)) ^ set(_way_back(parent, second)))] = True
    return looped


def _way_back(parent: Array, bus: int) -> Iterator[int]:
    """The steps from a bus to the root."""
    while bus >= 0:
        yield bus
        bus = parent[bus]
