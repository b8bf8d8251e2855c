"""Distances in a graph with no loops, in a few passes over arrays and with no search."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order, dijkstra

from fltool.phases.arrays import Array


class Forest:
    """The buses in the order of a depth-first walk, one island after another.

    The way between two buses turns at the shallowest bus that the walk goes back to between them.
    """

    def __init__(self, graph: sparse.csr_array, island: Array) -> None:
        count, roots = len(island), np.unique(island, return_index=True)[1]
        to_roots = sparse.csr_array((np.ones(len(roots)), (0 * roots, roots)), shape=(1, count))
        joined = sparse.block_array([[graph, sparse.csr_array((count, 1))], [to_roots, None]], format="csr")
        order, parent = depth_first_order(joined, count)
        self._depth_m = dijkstra(graph, indices=roots, min_only=True)
        self._place = np.argsort(order[1:])
        # From one island to the next, the walk goes back infinitely far.
        self._parent_depth_m = np.append(self._depth_m, -np.inf)[parent[order[1:]]]

    def from_bus_m(self, bus: int) -> Array:
        place, own_m = self._place[bus], self._depth_m[bus]
        earlier_m = np.minimum.accumulate(self._parent_depth_m[place:0:-1])[::-1]
        later_m = np.minimum.accumulate(self._parent_depth_m[place + 1 :])
        turn_m = np.concatenate([earlier_m, [own_m], later_m])[self._place]
        return (self._depth_m - turn_m) + (own_m - turn_m)
