"""Which buses join which, and how far apart places are along the wires."""

from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from fltool.network.model import Feeder
from fltool.network.rooted_tree import RootedTree
from fltool.phases.arrays import Array

# Switches and transformers have no length, but a sparse graph can't store an edge of weight 0.
_NO_LENGTH_M = 1e-9


class Topology:
    """The buses as a graph. Its edges are the closed lines, and the devices in service that join two buses."""

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        lines, devices = feeder.lines, feeder.devices
        links = devices.links()
        closed = np.flatnonzero(lines.closed)
        self.edge_line = np.concatenate([closed, np.full(len(links), -1)])
        self.edge_device = np.concatenate([np.full(len(closed), -1), links[:, 0]])
        self.edge_buses = np.vstack([np.column_stack([lines.bus1, lines.bus2])[closed], links[:, 1:]])
        self.edge_m = np.concatenate([lines.length_m[closed], np.zeros(len(links))])
        self.source_buses = devices.bus[feeder.sources, 0]
        self.graph = self.graph_of(np.ones(len(self.edge_m), bool))
        # A search asks about the same few lines many times, and every event asks for the same few sets of islands.
        self._from_ends_m = lru_cache(16)(self._from_ends_of_m)
        self._islands = lru_cache(8)(self._labelled)

    def graph_of(self, edges: Array) -> sparse.csr_array:
        """Return the graph of the chosen edges, weighted by length. Only the shortest of parallel edges is kept."""
        order = np.flatnonzero(edges)[np.argsort(self.edge_m[edges], kind="stable")]
        count, ends = len(self.feeder.buses), np.sort(self.edge_buses[order], axis=1)
        _, first = np.unique(ends[:, 0] * count + ends[:, 1], return_index=True)
        weights_m = np.maximum(self.edge_m[order[first]], _NO_LENGTH_M)
        both_ways = np.vstack([ends[first], ends[first, ::-1]]).astype(np.int32)
        return sparse.csr_array((np.tile(weights_m, 2), tuple(both_ways.T)), shape=(count, count))

    def islands(self, edges: Array | None = None) -> Array:
        """Label each bus with its island. Only the chosen edges count as connections; by default, all do."""
        return self._islands(None if edges is None else edges.tobytes()).copy()

    def _labelled(self, edges: bytes | None) -> Array:
        graph = self.graph if edges is None else self.graph_of(np.frombuffer(edges, bool))
        return connected_components(graph, directed=False)[1]

    def fed(self, edges: Array | None = None) -> Array:
        """Which buses a source reaches over the chosen edges."""
        island = self.islands(edges)
        return np.isin(island, island[self.source_buses])

    @property
    def loop_count(self) -> int:
        """The number of loops. Single-phase elements side by side between two buses make no loop."""
        return int(self.graph.nnz // 2 - len(self.feeder.buses) + self.islands().max() + 1)

    def from_bus_m(self, bus: int | Array) -> Array:
        """The distance to every bus from one bus, or from the nearest of several."""
        return dijkstra(self.graph, indices=bus, min_only=True)

    @cached_property
    def _radial_tree(self) -> RootedTree | None:
        """A tree with one root in each island, or None where the network has loops."""
        return None if self.loop_count else RootedTree(self.graph, np.unique(self.islands(), return_index=True)[1])

    def _from_ends_of_m(self, line: int) -> list[Array]:
        from_bus_m = self.from_bus_m if self._radial_tree is None else self._radial_tree.from_bus_m
        return [from_bus_m(ends[line]) for ends in (self.feeder.lines.bus1, self.feeder.lines.bus2)]

    def to_points_m(self, bus_m: Array, line: Array | int, fraction: Array | float) -> Array:
        """Return the distances to points on lines, given the distances `bus_m` to every bus."""
        lines = self.feeder.lines
        along_m = fraction * lines.length_m[line]
        return np.minimum(bus_m[lines.bus1[line]] + along_m, bus_m[lines.bus2[line]] + lines.length_m[line] - along_m)

    def between_m(self, line: int, fraction: float, other_line: Array | int, other_fraction: Array | float) -> Array:
        """The distance from one point to others."""
        lines = self.feeder.lines
        length_m = lines.length_m[line]
        from_bus1_m, from_bus2_m = self._from_ends_m(line)
        bus_m = np.minimum(from_bus1_m + fraction * length_m, from_bus2_m + (1 - fraction) * length_m)
        around_m = self.to_points_m(bus_m, other_line, other_fraction)
        return np.where(
            other_line == line, np.minimum(around_m, np.abs(other_fraction - fraction) * length_m), around_m
        )
