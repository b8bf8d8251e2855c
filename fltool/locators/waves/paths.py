"""Find the quickest paths from a set of recorders to every bus, and count what a front passes along them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fltool.network.travel import TravelTimes
from fltool.phases.arrays import Array
from fltool.site import Site

# The relative standard deviation of a line's travel time. Tuned: chosen with the simulated 118-bus and 123-node wave
# archives in view (benchmarks/waves.md).
_GIVEN_SPEED_ERROR = 0.0007  # its speed is given in wave_speeds.csv
_MODELLED_SPEED_ERROR = 0.005  # an overhead line whose speed is calculated from the model
_MODELLED_CABLE_ERROR = 0.08  # a cable whose speed is calculated from the model
_SHARED_SPEED_ERROR = 0.004  # a further error that is common to all speeds calculated from the model
# A slower line is a cable. Derived: it lies midway between the modelled speeds of cables, up to 2.0e8 m/s, and of
# overhead lines, near 3.0e8 m/s.
_FASTEST_CABLE_M_PER_S = 2.5e8
# Derived: the ratio of typical surge impedances, about 350 ohm for an overhead line and 45 ohm for a cable.
_LINES_TO_A_CABLE = 8.0
# A device with a larger voltage ratio is a transformer, and not a regulator. Engineering judgement, not fitted
# to data.
_WIDEST_REGULATION = 1.2


@dataclass(frozen=True, eq=False)
class Paths:
    """The quickest path from each recorder to each bus. Each array is (recorders, buses)."""

    time_s: Array
    variance_s2: Array  # of `time_s`, from the errors in the lines' speeds
    junctions: Array  # buses passed on the way
    surge: Array  # the sum of `bus_surges` over those buses and the recorder's own
    transformers: Array
    previous: Array  # the next bus on the way back to the recorder; -1 for none
    edge: Array  # the topology's edge that leads there


def speed_errors(site: Site) -> Array:
    """Return the relative standard deviation of each line's travel time."""
    share = np.where(is_cable(site), _MODELLED_CABLE_ERROR, _MODELLED_SPEED_ERROR)
    share[list(site.wave_speeds)] = _GIVEN_SPEED_ERROR
    return share


def line_errors_s(site: Site) -> Array:
    """Return the standard deviation of each line's travel time."""
    return speed_errors(site) * site.travel.line_s


def shared_speed_error(site: Site) -> float:
    """Return the relative error that all travel times share. Only the speeds that the user did not give have it."""
    modelled = np.ones(len(site.feeder.lines), bool)
    modelled[list(site.wave_speeds)] = False
    return _SHARED_SPEED_ERROR * float(np.average(modelled, weights=site.travel.line_s * site.feeder.faultable))


def transformer_edges(site: Site) -> Array:
    """Return a mask of the edges that change the voltage level. Regulators hardly alter a front, and do not count."""
    ends_v = site.feeder.buses.base_v[site.topology.edge_buses]
    return (site.topology.edge_device >= 0) & (ends_v.max(axis=1) > _WIDEST_REGULATION * ends_v.min(axis=1))


def bus_surges(site: Site) -> Array:
    """Return the parallel surge impedance of the lines at each bus, in per unit of one overhead line's.

    A bus's capacitance charges through that impedance. A front is therefore delayed most at a dead end, and least where
    many lines meet.
    """
    topology, count = site.topology, len(site.feeder.buses)
    is_line = topology.edge_m > 0
    links = topology.edge_buses[~is_line & ~transformer_edges(site)]
    _, busbar = connected_components(sparse.coo_array((np.ones(len(links)), tuple(links.T)), shape=(count, count)))
    admittance = np.where(is_cable(site)[topology.edge_line[is_line]], _LINES_TO_A_CABLE, 1.0)
    total = np.bincount(busbar[topology.edge_buses[is_line]].ravel(), np.repeat(admittance, 2), count)
    return 1 / total[busbar].clip(1)


def paths_from(site: Site, buses: Array, excluded: Array) -> Paths:
    """Return the quickest paths from `buses`, without using the edges in the mask `excluded`."""
    topology, surges = site.topology, bus_surges(site)
    time_s, previous, edge = TravelTimes(topology, site.travel.speed_m_per_s, excluded).trees(buses)
    by_line = (edge >= 0) & (topology.edge_m[edge] > 0)
    last_steps = [
        by_line * line_errors_s(site)[topology.edge_line[edge]] ** 2,
        by_line,
        by_line * surges,
        (edge >= 0) & transformer_edges(site)[edge],
    ]
    variance_s2, junctions, surge, transformers = _summed_back(np.array(last_steps), previous)
    return Paths(time_s, variance_s2, junctions, surge + surges[buses, None], transformers, previous, edge)


def by_lines_s(site: Site, buses: Array, excluded: Array | bool = False) -> Array:
    """Return the travel times (buses given, all buses) along paths that avoid transformers and `excluded` edges."""
    return TravelTimes(site.topology, site.travel.speed_m_per_s, excluded | transformer_edges(site)).from_buses_s(buses)


def _summed_back(steps: Array, previous: Array) -> Array:
    """Sum `steps` (quantities, recorders, buses) along the path from each bus back to each recorder."""
    totals, back, rows = steps, previous, np.arange(len(previous))[:, None]
    # Each round doubles the number of edges that each bus's sum covers.
    while (going := back >= 0).any():
        totals = totals + totals[:, rows, back] * going
        back = np.where(going, back[rows, back], -1)
    return totals


def is_cable(site: Site) -> Array:
    return site.travel.speed_m_per_s < _FASTEST_CABLE_M_PER_S
