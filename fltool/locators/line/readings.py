"""The phasors of all the recorders as one vector, and the places in the network that they measure."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fltool.locators.line.network import CutNetwork
from fltool.locators.uncertainty.systematic import SystematicErrors
from fltool.measure.event import Measurement
from fltool.phases.arrays import Array
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.site import Recorder

# Each recorder has its six signals, and then the residual current of the parallel circuit.
SIGNALS, PARALLEL = 7, 6
BEFORE, DURING = 0, 1


@dataclass(frozen=True, eq=False)
class Readings:
    """Arrays of readings have the axes (before and during the fault, recorders, signals)."""

    recorders: list[Recorder]
    is_known: Array
    values: Array  # 0 where unknown
    leaks: Array  # see `Phasors.leak`
    noise: Array  # (recorders, signals)
    lacks_zero_sequence: Array  # (recorders,)
    at_nodes: Array  # (readings of one state, nodes): the voltages as sums of the nodes' voltages
    at_ports: Array  # (readings of one state, ports): the currents as sums of the currents into the sections

    @cached_property
    def change(self) -> Array:
        return (self.values[DURING] - self.values[BEFORE]) * self.is_known.all(axis=0)

    @cached_property
    def level_v(self) -> float:
        return float(np.abs(self.values[..., VOLTAGES]).max())

    @cached_property
    def largest_a(self) -> float:
        return float(np.abs(self.values[..., CURRENTS]).max())


def readings_of(network: CutNetwork, measurements: Sequence[Measurement], systematic: SystematicErrors) -> Readings:
    """Collect the calibrated phasors of the recorders in the network."""
    sections, lines = network.sections, network.feeder.lines
    used = [
        (each, each.phasors.scaled(systematic.correction(each.recorder)))
        for each in measurements
        if each.phasors and each.recorder.bus in network.buses
        if each.phasors.has(VOLTAGES) or (each.phasors.has(CURRENTS) and each.recorder.line in sections.circuits)
    ]
    values, leaks = np.full((2, len(used), SIGNALS), np.nan, complex), np.zeros((2, len(used), SIGNALS), complex)
    noise = np.zeros((len(used), SIGNALS))
    at_nodes, at_ports = (np.zeros((len(used), SIGNALS, size)) for size in (network.size, sections.nodes.size))
    for number, (measurement, phasors) in enumerate(used):
        line, bus = measurement.recorder.line, measurement.recorder.bus
        values[:, number, :PARALLEL], leaks[DURING, number, :PARALLEL] = (phasors.before, phasors.during), phasors.leak
        noise[number] = *phasors.noise, phasors.noise[CURRENTS].max()
        at_nodes[number, range(3), network.nodes_at(bus)] = 1
        if line is None or line not in sections.circuits:
            values[:, number, CURRENTS] = np.nan
            continue
        at_ports[number, range(3, 6), sections.ports_of(line, bool(lines.bus1[line] != bus))] = 1
        circuit = network.circuit_at(measurement.recorder)
        if circuit and measurement.parallel_a is not None and (parallel := sections.parallel_to(circuit[0])):
            values[:, number, PARALLEL] = measurement.parallel_a
            at_ports[number, PARALLEL, sections.ports_of(parallel[0], circuit[1])] = 1
    return Readings(
        recorders=[measurement.recorder for measurement, _ in used],
        is_known=np.isfinite(values),
        values=np.nan_to_num(values),
        leaks=np.nan_to_num(leaks),
        noise=np.nan_to_num(noise),
        lacks_zero_sequence=np.array([phasors.lacks_zero_sequence for _, phasors in used]),
        at_nodes=at_nodes.reshape(-1, network.size),
        at_ports=at_ports.reshape(-1, sections.nodes.size),
    )
