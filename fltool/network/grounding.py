"""How the neutral of a network is grounded, and the currents that a ground fault draws."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

import numpy as np

from fltool.network.circuit import Circuit
from fltool.network.model import GROUND, Feeder
from fltool.network.topology import Topology
from fltool.phases.arrays import BALANCED, Array
from fltool.phases.limits import LEAST_GROUND_FAULT_A

Kind = Literal["ungrounded", "resonant-grounded", "resistance-grounded", "reactance-grounded", "solidly grounded"]

# The limits below are engineering judgement, not fitted.
_LEAST_NEUTRAL_A = 1.0  # VTs and the model's stray admittances draw less
_LEAST_CAPACITIVE_A = 0.005  # what 100 m of overhead line draws at 20 kV
_LARGEST_SOLID_RATIO = 10.0  # of Z0 to Z1
_LARGEST_COIL_A = 500.0  # Petersen coils are seldom larger
_SAME_VOLTAGE = 0.2  # a regulator changes the base voltage by less than this share


@dataclass(frozen=True)
class Grounding:
    """The grounding of the lines that are joined by conductors. Currents are RMS, for a bolted ground fault."""

    kind: Kind
    neutral_a: float  # through the coil, the resistor or the solid connection
    capacitive_a: float  # through the capacitance of the modelled lines

    @property
    def is_high_impedance(self) -> bool:
        """Whether a ground fault draws too little current at the power frequency to show its distance."""
        is_small = self.neutral_a <= max(self.capacitive_a, LEAST_GROUND_FAULT_A)
        return self.kind == "resonant-grounded" or (is_small and self.kind != "solidly grounded")

    @property
    def may_be_a_coil(self) -> bool:
        """Whether the reactor could be a Petersen coil that is tuned to feeders which the model lacks."""
        return self.kind == "reactance-grounded" and self.neutral_a < _LARGEST_COIL_A

    @property
    def warnings(self) -> list[str]:
        lacks = (
            "the lines have no zero-sequence capacitance, so a ground fault gets a direction but no distance; add c0"
        )
        return (
            [lacks]
            if (self.is_high_impedance or self.may_be_a_coil) and self.capacitive_a < _LEAST_CAPACITIVE_A
            else []
        )


def conducting_edges(topology: Topology) -> Array:
    """Return a mask of the edges that carry a displaced neutral from one bus to the next.

    These are the lines, and the devices between buses of one voltage, such as regulators and series reactors.
    """
    first_v, second_v = topology.feeder.buses.base_v[topology.edge_buses.T]
    return (topology.edge_line >= 0) | (np.abs(first_v - second_v) < _SAME_VOLTAGE * first_v)


def joined_lines(topology: Topology, bus: int) -> Array:
    """Return a mask of the closed lines whose neutral moves with that of `bus`."""
    island, lines = topology.islands(conducting_edges(topology)), topology.feeder.lines
    return lines.closed & (island[lines.bus1] == island[bus])


@lru_cache(maxsize=16)
def grounding_at(topology: Topology, bus: int) -> Grounding | None:
    """Return the grounding as seen from a bus, or None if the bus lacks a phase or a source."""
    feeder = topology.feeder
    lines, nodes, base_v = feeder.lines, feeder.buses.nodes[bus], float(feeder.buses.base_v[bus])
    if (nodes == GROUND).any() or not base_v or not len(feeder.sources):
        return None
    capacitive_a = base_v * float(lines.y_shunt_s[joined_lines(topology, bus)].imag.sum())
    zero_ohm, positive_ohm = _sequence_impedances_ohm(feeder, nodes)
    neutral_a = 3 * base_v / abs(zero_ohm + 2 * positive_ohm)
    kind: Kind
    if neutral_a < _LEAST_NEUTRAL_A or zero_ohm.imag < -abs(zero_ohm.real):
        # A grounded capacitor may stand for the feeders that the model lacks.
        kind, neutral_a, capacitive_a = "ungrounded", 0.0, capacitive_a + neutral_a * (neutral_a >= _LEAST_NEUTRAL_A)
    elif abs(zero_ohm) < _LARGEST_SOLID_RATIO * abs(positive_ohm) and zero_ohm.real < 3 * abs(positive_ohm):
        kind = "solidly grounded"
    elif zero_ohm.real > zero_ohm.imag:
        kind = "resistance-grounded"
    else:
        kind = "resonant-grounded" if neutral_a < 2 * capacitive_a else "reactance-grounded"
    return Grounding(kind, neutral_a, capacitive_a)


def _sequence_impedances_ohm(feeder: Feeder, nodes: Array) -> tuple[complex, complex]:
    """Return Z0 and Z1 at three nodes, without the loads and the lines' capacitance."""
    bare = replace(feeder, lines=replace(feeder.lines, y_shunt_s=np.zeros_like(feeder.lines.y_shunt_s)))
    injected_a = np.zeros((feeder.size, 2), complex)
    injected_a[nodes] = np.column_stack([np.ones(3), BALANCED])
    voltage_v = Circuit(bare, np.zeros(len(feeder.loads))).response(injected_a)
    zero_ohm, positive_ohm = np.sum(injected_a.conj() * voltage_v, axis=0) / 3
    return complex(zero_ohm), complex(positive_ohm)
