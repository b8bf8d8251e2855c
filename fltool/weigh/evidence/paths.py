"""The paths that fault current takes from a recorder, and the lines whose opening would interrupt load."""

from functools import lru_cache

import numpy as np

from fltool.network.rooted_tree import RootedTree
from fltool.phases.arrays import Array
from fltool.site import Site


class Paths(RootedTree):
    """The shortest paths from a recorder's bus.

    For each line, `far_bus` is its end that is further from the recorder. `cuts_off` says whether opening the line
    de-energises everything beyond it.
    """

    def __init__(self, site: Site, root: int) -> None:
        topology, lines = site.topology, site.feeder.lines
        super().__init__(topology.graph, root)
        forward = (self.parent[lines.bus2] == lines.bus1) | (self.distance_m[lines.bus2] > self.distance_m[lines.bus1])
        self.far_bus = np.where(forward, lines.bus2, lines.bus1)
        is_branch = lines.closed & (self.parent[self.far_bus] == np.where(forward, lines.bus1, lines.bus2))
        # A line that leads towards a source carries none of a downstream fault's current, and its opening interrupts no load.
        has_other_supply = self.over_subtrees(np.bincount(topology.source_buses, minlength=len(self.parent))) > 0
        if topology.loop_count:
            has_other_supply |= self._in_a_loop(topology.edge_buses)
        self.cuts_off = is_branch & ~has_other_supply[self.far_bus]

    def _in_a_loop(self, edge_buses: Array) -> Array:
        """Return which branches are part of a loop. Each edge outside the tree closes one."""
        one, other = edge_buses.T
        one, other = edge_buses[(self.parent[one] != other) & (self.parent[other] != one)].T
        buses = np.arange(len(self.parent))[:, None]
        return (self.feeds(buses, one) != self.feeds(buses, other)).any(axis=1)


@lru_cache(maxsize=8)
def paths_from(site: Site, root: int) -> Paths:
    return Paths(site, root)
