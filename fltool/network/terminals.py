"""Find the stations at which a network's lines end."""

from collections.abc import Sequence

import numpy as np

from fltool.network.topology import Topology
from fltool.phases.arrays import Array


def ends_of_lines(topology: Topology, rows: Array | None = None, preferred: Sequence[int] = ()) -> list[int]:
    """Return a bus of each station at which the lines `rows`, or all the closed ones, go no further.

    Buses that only switches separate are one station. It is given by its `preferred` bus, if it has one.
    """
    lines, devices = topology.feeder.lines, topology.feeder.devices
    rows = np.flatnonzero(lines.closed) if rows is None else rows
    station = topology.islands(np.isin(topology.edge_line, rows[lines.length_m[rows] == 0]))
    links, wires = devices.links(), rows[lines.length_m[rows] > 0]
    by_capacitors = links[devices.of_class("capacitor")[links[:, 0]], 1:]
    pairs = station[np.vstack([np.column_stack([lines.bus1[wires], lines.bus2[wires]]), by_capacitors])]
    stations, neighbours = np.unique(np.unique(np.vstack([pairs, pairs[:, ::-1]]), axis=0)[:, 0], return_counts=True)
    # The bus that is furthest into a station has the fewest lines.
    counts = np.bincount(np.append(lines.bus1[rows], lines.bus2[rows]), minlength=len(station))
    chosen = {station[bus]: bus for bus in preferred}
    return [
        chosen.get(each, int(np.where(station == each, counts, np.inf).argmin())) for each in stations[neighbours == 1]
    ]
