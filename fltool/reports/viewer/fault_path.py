"""Find the model's lines between a recorder and the located fault, for the impedance plane."""

from dataclasses import dataclass
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse.csgraph import dijkstra

from fltool.network.topology import Topology
from fltool.phases.arrays import Array
from fltool.phases.faults import relay_loop
from fltool.result import Candidate
from fltool.site import Recorder, Site

_SAME_VOLTAGE = 0.01  # Engineering judgement: base voltages within this share are the two sides of a regulator
# An archive's events share their recorders, so each tree is kept for as long as its feeder is in use.
_TREES: WeakKeyDictionary[Topology, dict[int, tuple[Array, list[int]]]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class FaultPath:
    """The lines from a recorder to a fault. The last two pieces are the faulted line, up to the fault and beyond it."""

    z_ohm: Array  # (pieces, 3, 3)
    loop: Array  # the weights on the phases that form the fault's loop


def fault_path(site: Site, recorder: Recorder, place: Candidate, fault_type: str) -> FaultPath | None:
    """Return the shortest path that leaves through the recorder's own line.

    There is none if the fault is behind the recorder, or beyond a transformer, a series capacitor or a reactor.
    """
    if recorder.line is None:
        return None
    lines, loop = site.feeder.lines, relay_loop(fault_type)
    faulted = lines.index[place.line]
    rows, entry = [], recorder.bus
    if faulted != recorder.line:
        far_bus = int(lines.bus1[recorder.line] + lines.bus2[recorder.line]) - recorder.bus
        bus_m, parent = _tree(site.topology, far_bus)
        ends = [int(lines.bus1[faulted]), int(lines.bus2[faulted])]
        entry = ends[np.argmin(bus_m[ends] + np.array([place.fraction, 1 - place.fraction]) * lines.length_m[faulted])]
        buses = [entry]
        while parent[buses[-1]] >= 0:
            buses.append(parent[buses[-1]])
        if buses[-1] != far_bus or recorder.bus in buses or (between := _lines_along(site, buses[::-1], loop)) is None:
            return None
        rows = [recorder.line, *between]
    share = place.fraction if entry == lines.bus1[faulted] else 1 - place.fraction
    shares = np.array([*[1.0] * len(rows), share, 1 - share])
    return FaultPath(lines.z_ohm[[*rows, faulted, faulted]] * shares[:, None, None], loop)


def _tree(topology: Topology, root: int) -> tuple[Array, list[int]]:
    """Return each bus's distance from `root`, and the bus before it on the way. The root's is negative."""
    trees = _TREES.setdefault(topology, {})
    if root not in trees:
        bus_m, parent = dijkstra(topology.graph, indices=root, return_predecessors=True)
        trees[root] = bus_m, parent.tolist()
    return trees[root]


def _lines_along(site: Site, buses: list[int], loop: Array) -> list[int] | None:
    """Return the lines that join the buses in turn, or None if anything but a regulator stands in for one."""
    topology, feeder = site.topology, site.feeder
    is_on_path = np.zeros(len(feeder.buses), bool)
    is_on_path[buses] = True
    edges = np.flatnonzero(is_on_path[topology.edge_buses[:, 0]] & is_on_path[topology.edge_buses[:, 1]])
    # Single-phase lines can run side by side. The last edge between two buses wins, so those with the fault's phases go last.
    line = topology.edge_line[edges]
    edges = edges[np.argsort((line >= 0) & feeder.lines.has_phase[line][:, loop != 0].all(axis=1), kind="stable")]
    edge_of = dict(zip(map(frozenset, topology.edge_buses[edges].tolist()), edges.tolist(), strict=True))
    steps = np.array([edge_of[frozenset(pair)] for pair in pairwise(buses)], int)
    rows, devices = topology.edge_line[steps], topology.edge_device[steps]
    base_v = feeder.buses.base_v[buses]
    is_transformer = [name.startswith("transformer.") for name in feeder.devices.names[devices[rows < 0]]]
    return rows[rows >= 0].tolist() if all(is_transformer) and np.ptp(base_v) <= _SAME_VOLTAGE * base_v[0] else None
