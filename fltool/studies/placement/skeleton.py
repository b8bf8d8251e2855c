"""The part of a network that placement looks at: the searched lines, and what joins them."""

import numpy as np
from scipy import sparse

from fltool.arrays import Array
from fltool.site import Site


def skeleton(site: Site) -> sparse.csr_array:
    """The buses' symmetric graph by length, without dead ends that hold no searched line, such as service drops."""
    topology, lines = site.topology, site.feeder.lines
    island = topology.islands()
    reached = topology.fed() if len(topology.source_buses) else np.isin(island, island[[r.bus for r in site.recorders]])
    on_a_line = np.zeros(len(reached), bool)
    on_a_line[lines.bus1[site.feeder.faultable]] = on_a_line[lines.bus2[site.feeder.faultable]] = True
    graph, kept = topology.graph, reached
    while (dead_end := kept & ~on_a_line & ((graph > 0) @ kept.astype(int) <= 1)).any():
        kept = kept & ~dead_end
    return only(graph, kept)


def only(graph: sparse.csr_array, kept: Array) -> sparse.csr_array:
    mask = sparse.diags_array(kept.astype(float))
    return sparse.csr_array(mask @ graph @ mask)


def degree(graph: sparse.csr_array) -> Array:
    return np.diff(graph.indptr)


def searched_lines(site: Site, graph: sparse.csr_array) -> Array:
    return np.flatnonzero(site.feeder.faultable & (degree(graph) > 0)[site.feeder.lines.bus1])
