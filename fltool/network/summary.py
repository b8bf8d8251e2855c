"""Summarise a model in a few figures."""

from typing import Any

import numpy as np

from fltool.network.checks import bus_voltages_pu
from fltool.network.circuit import Circuit, gather
from fltool.network.model import GROUND, Feeder
from fltool.network.topology import Topology
from fltool.phases.arrays import BALANCED


def summarise(feeder: Feeder) -> dict[str, Any]:
    topology, buses, lines, loads = Topology(feeder), feeder.buses, feeder.lines, feeder.loads
    voltage_pu = None
    if len(feeder.sources) and np.isfinite(per_unit := bus_voltages_pu(feeder)).any():
        voltage_pu = [round(float(np.nanmin(per_unit)), 4), round(float(np.nanmax(per_unit)), 4)]
    return {
        "name": feeder.name,
        "frequency_hz": feeder.frequency_hz,
        "voltage_levels_v": sorted(
            {round(base_v * 3**0.5) for base_v in buses.base_v.tolist() if base_v}, reverse=True
        ),
        "buses": len(buses),
        "nodes": len(feeder.node_bus),
        "lines": int(np.sum(lines.length_m > 0)),
        "switches": int(np.sum(lines.length_m == 0)),
        "open_lines": int(np.sum(~lines.closed)),
        "searched_lines": int(feeder.faultable.sum()),
        "searched_length_m": round(float(lines.length_m[feeder.faultable].sum()), 1),
        "loops": topology.loop_count,
        "sources": len(feeder.sources),
        "transformers": int(feeder.devices.of_class("transformer").sum()),
        "regulators": len(feeder.regulators),
        "capacitors": int(feeder.devices.of_class("capacitor").sum()),
        "loads": len(set(loads.names[~loads.is_generator])),
        "load_w": round(float(loads.power_va[~loads.is_generator].real.sum())),
        "generators": len(set(loads.names[loads.is_generator])),
        "generation_w": round(float(-loads.power_va[loads.is_generator].real.sum())),
        "voltage_range_pu": voltage_pu,
        "warnings": list(feeder.warnings),
    }


def fault_level(feeder: Feeder, bus: int) -> tuple[int, int] | None:
    """Return the power and the current of a three-phase fault at a bus, or None if no source feeds three phases there."""
    nodes, base_v = feeder.buses.nodes[bus], feeder.buses.base_v[bus]
    if not len(feeder.sources) or not base_v or (nodes == GROUND).any():
        return None
    voltage_v = Circuit(feeder, np.zeros(len(feeder.loads))).response(gather(feeder.size, nodes, BALANCED))
    ohm = abs(np.vdot(BALANCED, voltage_v[nodes])) / 3
    return (round(3 * base_v**2 / ohm), round(base_v / ohm)) if ohm else None
