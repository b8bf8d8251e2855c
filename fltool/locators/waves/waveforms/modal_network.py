"""The network as one mode of a travelling wave sees it, with a single conductor for each line.

Impedances are referred to the highest voltage level, so a transformer is a series impedance. Loads are ignored, because
the inductance of their transformers blocks a front.
"""

from dataclasses import dataclass, replace

import numpy as np

from fltool.locators.waves.paths import is_cable
from fltool.network.model import GROUND
from fltool.network.travel import mode_values
from fltool.phases.arrays import BALANCED, Array
from fltool.site import Site

# Typical values of what a power-frequency model does not give. Engineering judgement, not fitted to data. The fit of the
# waveforms starts from them, and adjusts them in each event.
_BUS_F_PER_V = 1.5e-14  # busbars and instrument transformers: 1.2 nF at 138 kV
_UNKNOWN_BASE_V = 230e3 / np.sqrt(3)  # for a model that has no source
_BEYOND_SOURCE_OHM = 120.0  # the surge impedance of the three or so lines that a source stands for
_LEAST_F_PER_M = 3e-12  # a line with less has not been given its capacitance,
_OVERHEAD_SURGE_OHM = np.array([[350.0], [600.0]])  # and has these surge impedances in its aerial and ground modes
# Derived: the earth return of three conductors adds 3 mu0 / 2 pi of inductance a metre, times a logarithm. Multiplied by
# the speed of light, it is an impedance that can be compared with the surge impedance.
_EARTH_RETURN_OHM = 180.0
# These keep the admittance matrix finite. Numerical choices, not fitted to data.
_LEAST_SIEMENS, _LEAST_LINK_OHM = 1e-9, 1e-3


@dataclass(frozen=True, eq=False)
class ModalNetwork:
    """Nodes, joined by sections of line and by links of no length. A link is a switch, a transformer or a reactor."""

    # By node:
    bus: Array  # the model's bus, in rising order
    base_v: Array
    shunt_f: Array
    shunt_s: Array
    # By section:
    line: Array  # the model's line
    ends: Array  # (sections, 2): the nodes on the sides of the line's bus1 and bus2
    travel_s: Array
    surge_ohm: Array  # of the aerial modes
    conductor_ohm: Array  # at the power frequency
    untransposed_s: Array  # the travel time times the share of the aerial wave that returns through the earth
    ground_surge_ohm: Array  # of the ground mode, over a perfectly conducting earth
    earth_return_ohm: Array  # 0 for a cable, whose screen shuts the earth out
    # By link:
    link_ends: Array  # (links, 2)
    link_ohm: Array
    link_h: Array
    winding_f: Array  # between the two ends, in real farads

    @property
    def turns(self) -> Array:
        """The ratio of each node's real voltage to its referred voltage."""
        return self.base_v / self.base_v.max()

    def node_of(self, bus: Array) -> Array:
        return np.searchsorted(self.bus, bus)

    def measured_ends(self, buses: Array, lines: Array) -> tuple[Array, ...]:
        """Return the recorders that read a current, with the section and the end at which each reads it."""
        at_bus = self.ends == self.node_of(buses)[:, None, None]
        return np.nonzero(at_bus & (self.line == lines[:, None])[:, :, None])

    def with_fault(self, line: int, fraction: float, reflection: float) -> "ModalNetwork":
        """Cut a line at a fault that reflects this share of a wave. The fault is the last node, before the last section."""
        section, node = int(np.argmax(self.line == line)), len(self.bus)
        sections = np.append(np.arange(len(self.line)), section)
        share, ends = np.ones(len(sections)), self.ends[sections]
        share[section], share[-1] = fraction, 1 - fraction
        ends[section, 1] = ends[-1, 0] = node
        return replace(
            self,
            bus=np.append(self.bus, self.bus[-1] + 1),
            base_v=np.append(self.base_v, self.base_v[ends[section, 0]]),
            shunt_f=np.append(self.shunt_f, 0),
            shunt_s=np.append(self.shunt_s, 2 / self.surge_ohm[section] / (1 / reflection - 1)),
            line=self.line[sections],
            ends=ends,
            travel_s=self.travel_s[sections] * share,
            surge_ohm=self.surge_ohm[sections],
            conductor_ohm=self.conductor_ohm[sections] * share,
            untransposed_s=self.untransposed_s[sections] * share,
            ground_surge_ohm=self.ground_surge_ohm[sections],
            earth_return_ohm=self.earth_return_ohm[sections],
        )


def modal_network(site: Site, near: Array, excluded: Array) -> ModalNetwork:
    """Build the part of the network that touches the buses in the mask `near`, without the edges in `excluded`."""
    feeder, topology, lines = site.feeder, site.topology, site.feeder.lines
    omega = 2 * np.pi * feeder.frequency_hz
    edges = np.flatnonzero(near[topology.edge_buses].any(axis=1) & ~excluded)
    sections, links = edges[topology.edge_m[edges] > 0], edges[topology.edge_m[edges] == 0]
    bus, line = np.union1d(np.flatnonzero(near), topology.edge_buses[edges]), topology.edge_line[sections]
    base_v = np.where(feeder.buses.base_v > 0, feeder.buses.base_v, _UNKNOWN_BASE_V)
    referred = (base_v[bus].max() / base_v) ** 2  # the factor on an impedance at each bus

    travel_s, line_referred = site.travel.line_s[line], referred[lines.bus1[line]]
    line_f = np.array(mode_values(lines.y_shunt_s.imag[line], lines.has_phase[line])) / omega
    is_given = line_f.min(axis=0) > _LEAST_F_PER_M * lines.length_m[line]
    aerial_ohm, ground_ohm = line_referred * travel_s / np.where(is_given, line_f, travel_s / _OVERHEAD_SURGE_OHM)
    link_ohm = _link_ohm(site, links) * referred[topology.edge_buses[links, 0]]
    return ModalNetwork(
        bus=bus,
        base_v=base_v[bus],
        shunt_f=((_BUS_F_PER_V * base_v + _capacitors_s(site) / omega) / referred)[bus],
        shunt_s=np.isin(bus, _leading_beyond(site)) / (_BEYOND_SOURCE_OHM * referred[bus]),
        line=line,
        ends=np.searchsorted(bus, topology.edge_buses[sections]),
        travel_s=travel_s,
        surge_ohm=aerial_ohm,
        conductor_ohm=line_referred * mode_values(lines.z_ohm.real[line], lines.has_phase[line])[0].clip(0),
        untransposed_s=np.zeros(len(line)),
        ground_surge_ohm=ground_ohm,
        earth_return_ohm=line_referred * _EARTH_RETURN_OHM * ~is_cable(site)[line],
        link_ends=np.searchsorted(bus, topology.edge_buses[links]),
        link_ohm=np.abs(link_ohm.real) + _LEAST_LINK_OHM,
        link_h=link_ohm.imag.clip(0) / omega,  # a series capacitor is a short circuit to a front
        winding_f=np.zeros(len(links)),
    )


def _leading_beyond(site: Site) -> Array:
    """Return the buses where the network continues beyond the model: its sources, or its dead ends if it has none."""
    topology = site.topology
    return (
        topology.source_buses
        if len(topology.source_buses)
        else np.flatnonzero(np.bincount(topology.edge_buses.ravel()) == 1)
    )


def _device_s(site: Site, device: Array) -> Array:
    """Return each device's positive-sequence admittance at its first bus, with its other buses short-circuited."""
    devices = site.feeder.devices
    nodes = site.feeder.buses.nodes[devices.bus[device, 0]]
    applied = ((devices.nodes[device, :, None] == nodes[:, None, :]) & (nodes != GROUND)[:, None, :]) @ BALANCED
    return np.einsum("di,dij,dj->d", applied.conj(), devices.y_s[device], applied) / len(BALANCED)


def _link_ohm(site: Site, links: Array) -> Array:
    """Return the series impedance of edges of the topology that have no length."""
    lines, device, line = site.feeder.lines, site.topology.edge_device[links], site.topology.edge_line[links]
    siemens = mode_values(lines.y_series_s[line], lines.has_phase[line])[0]
    siemens[device >= 0] = _device_s(site, device[device >= 0])
    return 1 / (siemens + _LEAST_SIEMENS)


def _capacitors_s(site: Site) -> Array:
    """Return the susceptance of the shunt capacitors at each bus."""
    devices = site.feeder.devices
    banks = np.setdiff1d(np.flatnonzero(devices.of_class("capacitor") & devices.in_service), site.topology.edge_device)
    return np.bincount(devices.bus[banks, 0], _device_s(site, banks).imag, len(site.feeder.buses))
