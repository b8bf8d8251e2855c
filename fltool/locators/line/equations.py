"""The readings as a linear function of the unknown currents: those that enter at the terminals, and the fault's."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fltool.locators.line.conditions import Condition
from fltool.locators.line.network import CutNetwork
from fltool.locators.line.readings import BEFORE, DURING, Readings
from fltool.locators.line.sections import Sections
from fltool.phases.arrays import Array

# Numerical choices, not fitted.
_LEAKAGE_S = 1e-9  # gives a winding with no path to ground a defined voltage
_RECORDED_S = 0.02  # behind a recorded terminal; its current is free, so any admittance would do
_ACROSS = np.array([[1, -1], [-1, 1]])
# The unknowns are scaled so that none is likely to reach 1. An unknown that the records do not show then stays near 0.
_LARGEST_VOLTAGE_PU = 20.0
_LARGEST_FAULT_A = 2e5


@dataclass(frozen=True, eq=False)
class FaultedWires:
    """The conductors of one section that a fault joins, in the order of their phases."""

    line: int  # the model's line on which it is reported
    section: int
    conductors: Array
    phases: Array
    prior: float = 1.0


class AtPoints(NamedTuple):
    """The effect of each unknown, for a fault at each of some points. The first axis is the points, and the last the unknowns."""

    readings: Array  # the known ones
    node_v: Array  # (points, before and during, nodes, unknowns)
    fault_a: Array  # (points, before and during, conductors, unknowns)
    fault_v: Array  # (points, conductors, unknowns), during the fault


class Equations:
    """The network in one condition."""

    def __init__(
        self,
        network: CutNetwork,
        readings: Readings,
        condition: Condition,
        sections: Sections,
        scaled_as: "Equations | None" = None,
    ) -> None:
        self.network, self.readings, self.condition, self.sections = network, readings, condition, sections
        self.port_nodes = network.place[sections.nodes]
        y_s = network.stamped(sections.nodes, sections.port_s) + shunts_s(network, condition)
        self.z_ohm = np.zeros_like(y_s)
        self.z_ohm[:, :-1, :-1] = np.linalg.inv(y_s[:, :-1, :-1] + _LEAKAGE_S * np.eye(network.size - 1))
        by_node_s = (sections.port_s @ np.eye(network.size)[self.port_nodes]).reshape(-1, network.size)
        self.by_node_v = readings.at_nodes + readings.at_ports @ by_node_s
        self.injections_a: Array = (
            scaled_as.injections_a if scaled_as else self._scaled(_injections(network, condition))
        )
        self.terminal_v = self.z_ohm @ self.injections_a

    def _scaled(self, injections_a: Array) -> Array:
        largest_v = np.abs(self.z_ohm @ injections_a).max(axis=(0, 1))
        return injections_a * _LARGEST_VOLTAGE_PU * self.readings.level_v / largest_v

    def without_fault(self) -> Array:
        """Return the effect of the terminals' unknowns on the known readings."""
        return (self.by_node_v @ self.terminal_v)[self.readings.is_known.reshape(2, -1)]

    def at(self, wires: FaultedWires, fractions: Array) -> AtPoints:
        points, count = self.sections.fault_points(wires.section, fractions), self.terminal_v.shape[-1]
        # A fire or a tree can draw current long before the fault. Two ends locate it whatever that current was.
        may_stand = self.network.is_enclosed
        own_a = _LARGEST_FAULT_A * np.eye(self.sections.conductors)[:, wires.conductors]
        fault_a = np.array([np.hstack([own_a * may_stand, 0 * own_a]), np.hstack([0 * own_a, own_a])])[
            ..., 0 if may_stand else own_a.shape[1] :
        ]
        fault_a = np.pad(fault_a, ((0, 0), (0, 0), (count, 0)))
        nodes, ports = self.port_nodes[wires.section], self.ports_of(wires.section)
        port_a = points.port_a[:, None] @ fault_a
        node_v = -self.z_ohm[:, :, nodes] @ port_a
        node_v[..., :count] += self.terminal_v
        readings = self.by_node_v @ node_v + self.readings.at_ports[:, ports] @ port_a
        return AtPoints(
            readings[:, self.readings.is_known.reshape(2, -1)],
            node_v,
            np.broadcast_to(fault_a, (len(fractions), *fault_a.shape)),
            points.by_port_v @ node_v[:, DURING, nodes] + points.by_fault_ohm @ fault_a[DURING],
        )

    def ports_of(self, section: int) -> slice:
        return slice(section * self.port_nodes.shape[1], (section + 1) * self.port_nodes.shape[1])


def shunts_s(network: CutNetwork, condition: Condition) -> Array:
    """Return the nodal matrix of everything but the lines, before and during the fault."""
    feeder, devices = network.feeder, network.feeder.devices
    y_s = network.stamped(devices.nodes[network.others], devices.y_s[network.others]) + loads_s(
        network, feeder.loads.passive_s
    )
    for bus, behind_s in (condition.behind_s | dict.fromkeys(network.recorded, _RECORDED_S * np.eye(3))).items():
        y_s += network.stamped(feeder.buses.nodes[bus], behind_s)
    both_s = np.array([y_s, y_s])
    for device, shares in condition.capacitor_shares.items():
        both_s += [capacitor_s(network, device, np.ones(3)), capacitor_s(network, device, 1 / shares)]
    return both_s


def loads_s(network: CutNetwork, admittances_s: Array) -> Array:
    """Return the nodal matrix of the model's loads, if they have these admittances."""
    return network.stamped(network.feeder.loads.nodes, admittances_s[:, None, None] * _ACROSS)


def capacitor_s(network: CutNetwork, device: int, factors: Array) -> Array:
    """Return the nodal matrix of a series capacitor, with each phase's admittance multiplied by its factor."""
    feeder, devices = network.feeder, network.feeder.devices
    phases = (feeder.buses.nodes[devices.bus[device]] == devices.nodes[device][:, None]).argmax(axis=1)
    return network.stamped(devices.nodes[device], devices.y_s[device] * factors[phases])


def _injections(network: CutNetwork, condition: Condition) -> Array:
    """Return the currents that each of the terminals' unknowns injects, as (before and during, nodes, unknowns)."""
    columns, unit, states = [], np.eye(network.size), np.eye(2)[:, :, None]
    for bus in network.recorded:
        columns += [state * unit[node] for state in states for node in network.nodes_at(bus)]
    for bus in condition.behind_s:
        nodes = network.nodes_at(bus)
        if condition.open_pole is not None:
            # The pre-fault state then says nothing about the fault, so each state has currents of its own.
            columns += [states[BEFORE] * unit[node] for node in nodes]
            columns += [states[DURING] * unit[node] for node in np.delete(nodes, condition.open_pole)]
            continue
        # The voltage behind a source's impedance is the same before and during the fault.
        columns += [states.sum(axis=0) * unit[node] for node in nodes]
        if bus in network.unknown:  # its zero-sequence impedance may be anything
            columns.append(states[DURING] * unit[nodes].sum(axis=0))
    return np.stack(columns, axis=-1).astype(complex)
