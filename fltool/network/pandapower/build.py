"""Build a saved pandapower network in OpenDSS, and say what it lacks."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from fltool.errors import InputError
from fltool.network.notes import Notes
from fltool.network.opendss.solving import NO_SOURCE_BUS
from fltool.network.pandapower.attachments import Attachments
from fltool.network.pandapower.circuit import Circuit
from fltool.network.pandapower.lines import add_impedances, add_lines
from fltool.network.pandapower.loads import add_loads
from fltool.network.pandapower.saved import DAMAGE, coordinates, read_network
from fltool.network.pandapower.sources import add_sources
from fltool.network.pandapower.transformers import add_transformers

_MODELLED = {
    *("line", "switch", "impedance", "trafo", "trafo3w", "ext_grid", "gen"),
    *("load", "sgen", "storage", "motor", "asymmetric_load", "asymmetric_sgen", "ward", "shunt"),
}


def run_network(engine: Any, path: Path, notes: Notes) -> Attachments:
    """Build the network at `path` in `engine`. Return the parts of it that OpenDSS does not hold."""
    network = read_network(path)
    name = re.sub(r"[^\w-]", "_", network.name)
    engine.Text.Commands(
        [f"set defaultbasefrequency={network.frequency_hz}", f"new circuit.{name} bus1={NO_SOURCE_BUS}"]
    )
    circuit = Circuit(engine, network, notes)
    if not network.rows("line"):
        raise InputError(f"{path}: the network has no lines, so there is nothing to search; give one that has")
    add_lines(circuit)
    add_impedances(circuit)
    add_transformers(circuit)
    add_loads(circuit)
    add_sources(circuit)
    _note_unmodelled(circuit)
    levels_kv = sorted({bus.positive("vn_kv") for bus in network.rows("bus")})
    engine.Text.Commands([f"set voltagebases={levels_kv}", "calcvoltagebases"])
    _place(circuit)
    return Attachments(circuit)


def _note_unmodelled(circuit: Circuit) -> None:
    """Warn of the equipment in every other table, including kinds that a later pandapower may add."""
    for table, rows in circuit.network.tables.items():
        for row in rows if table not in _MODELLED else ():
            if {"bus", "from_bus", "hv_bus"} & row.cells.keys() and "in_service" in row.cells and row.in_service:
                circuit.note("these elements are not modelled, and are ignored", row)
    if circuit.network.rows("controller"):
        circuit.notes.add("pandapower's controllers are not run, so the taps and set points stay as saved", buses=())


def _place(circuit: Circuit) -> None:
    """Set the buses' coordinates. From version 3 on they are GeoJSON in the column `geo`, and before that a table."""
    active = circuit.engine.ActiveCircuit
    table = {row.index: row for row in circuit.network.rows("bus_geodata") if {"x", "y"} <= row.cells.keys()}
    for name, bus in circuit.buses.items():
        if active.SetActiveBus(name) < 0:
            continue
        if bus.index in table:
            active.ActiveBus.x, active.ActiveBus.y = table[bus.index].number("x"), table[bus.index].number("y")
        else:
            with suppress(*DAMAGE):  # the bus is then left off the map
                x, y = map(float, coordinates(bus)[:2])
                active.ActiveBus.x, active.ActiveBus.y = x, y
