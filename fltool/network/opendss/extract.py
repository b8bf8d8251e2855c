"""Read a compiled OpenDSS circuit into a Feeder.

OpenDSS supplies each element's admittance, and fltool solves the network.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fltool.errors import InputError
from fltool.network.checks import check
from fltool.network.model import COUPLING, GROUND, LOWEST_PRIMARY_V, Buses, Devices, Feeder, Lines, table_of
from fltool.network.notes import LINE_IMPEDANCE, Notes
from fltool.network.opendss.controls import read_capacitor_controls, read_regulators
from fltool.network.opendss.devices import curve_library, protective_devices
from fltool.network.opendss.engine import Compiled, compiled
from fltool.network.opendss.guard import compare, reference_of
from fltool.network.opendss.lines import (
    Wires,
    admittance,
    has_implausible_constants,
    has_implausible_reactance,
    line_rows,
    read_wires,
)
from fltool.network.opendss.loads import read_loads, with_ungrounded_generators_in_delta
from fltool.network.opendss.nodes import NEUTRAL, Layout, Nodes, lay_out
from fltool.network.opendss.solving import GENERATOR_CLASSES, elements, numbers_of, rebuild
from fltool.network.protection import KINDS, protection_of, with_listed
from fltool.network.tables.names import plain, with_plain_names
from fltool.phases.arrays import Array
from fltool.phases.limits import HIGHEST_FEEDER_V

_DEVICE_CLASSES = ("vsource", "transformer", "autotrans", "reactor", "capacitor")
# These only watch the circuit, or have done their work by the time it is compiled.
_PASSIVE_CLASSES = ("monitor", "energymeter", "sensor", "swtcontrol")
_MODELLED = {
    *_DEVICE_CLASSES,
    *GENERATOR_CLASSES,
    *KINDS,
    *_PASSIVE_CLASSES,
    "line",
    "load",
    "regcontrol",
    "capcontrol",
}
# A transformer whose windings are rated within this share of each other is a regulator. It continues each phase, as a line
# does.
_SAME_LEVEL = 0.1


@dataclass(frozen=True, eq=False)
class Extracted:
    """A feeder, with the lines and bus names as OpenDSS has them, which the export to tables needs."""

    feeder: Feeder
    wires: list[Wires]
    bus_names: list[str]  # OpenDSS's names, indexed by the bus numbers in `wires`


@dataclass(frozen=True, eq=False)
class _Device:
    """A source, transformer, reactor or capacitor, as read from OpenDSS."""

    name: str
    nodes: list[int]
    bus: list[int]
    terminal: Array
    y_s: Array
    emf_v: Array
    in_service: bool
    star_points: list[int]  # nodes
    carries_phases: bool  # each phase at its first terminal continues at its second


def feeder_of(path: Path) -> Feeder:
    """Compile the model at `path` in this process, and read it."""
    with compiled(path) as model:
        if not model.circuit.Lines.Count:
            raise InputError(f"{path}: the model has no lines; give the master file of a feeder")
        return extract(model).feeder


def extract(model: Compiled) -> Extracted:
    """Read the model into a Feeder. This leaves the engine's circuit unsolved, with every line closed and no loads."""
    circuit, notes, nodes = model.circuit, model.notes, Nodes()
    _note_unmodelled(circuit, notes)
    places = {bus.Name.lower(): (bus.kVBase * 1e3, bus.x, bus.y, bus.Coorddefined) for bus in circuit.Buses}
    # These are read first, so that the buses come in the order of the lines.
    line_buses = {line.Name: nodes.buses_named([line.Bus1, line.Bus2]) for line in circuit.Lines}
    loads = read_loads(circuit, nodes)
    reference = reference_of(model.engine)
    parts = [_device(circuit, element, nodes) for element in elements(circuit, *_DEVICE_CLASSES)]
    wires = read_wires(model, nodes, line_buses)
    ends = [list(zip(nodes.of(each.near), nodes.of(each.far), strict=True)) for each in wires]
    base_v, x, y, placed = np.array([places.get(name, (0, 0, 0, 0)) for name in nodes.buses]).T
    voltage_v = reference.node_voltages_v(nodes)
    voltage_pu = np.abs(voltage_v[:-1]) / base_v[[bus for bus, _ in nodes.rows]].clip(1)
    layout, multigrounded = _layout(nodes, wires, ends, parts, voltage_pu)
    rows = [line_rows(each, nodes, layout, multigrounded) for each in wires]
    square = np.zeros((3, 3), complex)
    blank_line = ("", 0, 0, (0, 0, 0), (0, 0, 0), square, square, 0.0, "", False)
    lines = table_of(Lines, [row for own, _ in rows for row in own], blank_line)
    devices = _devices([*(_device_row(part, layout) for part in parts), *(row for _, own in rows for row in own)])
    buses = Buses(
        names=np.array(layout.bus_names),
        nodes=layout.bus_nodes,
        base_v=base_v[layout.original] * devices.emf_v.any(),
        xy=np.where(placed[:, None] > 0, np.column_stack([x, y]), np.nan)[layout.original],
    )
    library = curve_library(circuit)
    feeder = Feeder(
        name=circuit.Name,
        frequency_hz=circuit.Solution.Frequency,
        node_bus=layout.node_bus,
        buses=buses,
        lines=lines,
        devices=devices,
        loads=loads,
        regulators=read_regulators(circuit, notes, devices),
        capacitor_controls=read_capacitor_controls(circuit, notes, devices, lines),
        protection=protection_of([]),
        inputs=tuple(dict.fromkeys(str(path.absolute()) for path in (*model.inputs, model.devices_table))),
        reactances_are_stated=model.is_tables,
    )
    _refuse_impossible_values(model, feeder)
    protective = list(protective_devices(model, feeder, library))
    if model.attachments:
        protective += model.attachments.devices(feeder)
        feeder = replace(feeder, routes=model.attachments.routes())
    _note_lines(feeder, wires, layout, multigrounded, notes)
    try:
        compare(feeder := with_ungrounded_generators_in_delta(feeder), nodes, reference, voltage_v, notes)
        check(feeder, notes)
    except (RuntimeError, np.linalg.LinAlgError):
        raise InputError(f"{model.path}: the network has no solution; look for an impedance or a kV of 0") from None
    if model.is_tables:
        feeder = with_plain_names(feeder)
        protective = [replace(each, name=plain(each.name)) for each in protective]
    protective = with_listed(protective, model.devices_table, feeder.lines, library, notes)
    feeder = replace(feeder, protection=protection_of(protective))
    return Extracted(notes.attached_to(feeder, plain if model.is_tables else str), wires, list(nodes.buses))


def _note_unmodelled(circuit: Any, notes: Notes) -> None:
    for name in circuit.AllElementNames:
        if name.partition(".")[0].lower() not in _MODELLED:
            circuit.SetActiveElement(name)
            if circuit.ActiveCktElement.Enabled:
                notes.add("fltool does not model these elements, so they are excluded", name)


def open_terminals(element: Any) -> list[bool]:
    """Return whether each terminal has all its phases open. A partly open terminal is covered by the element's admittance."""
    phases = range(1, element.NumPhases + 1)
    terminals = range(1, element.NumTerminals + 1)
    return [element.IsOpen(terminal, 0) and all(element.IsOpen(terminal, k) for k in phases) for terminal in terminals]


def _device(circuit: Any, element: Any, nodes: Nodes) -> _Device:
    name, conductors, is_open = element.Name.lower(), nodes.conductors(element), open_terminals(element)
    kind, _, own_name = name.partition(".")
    terminal = np.arange(len(conductors)) // element.NumConductors
    bus, emf_v = [bus for bus, _ in conductors], np.zeros(len(conductors), complex)
    in_service, carries_phases = is_open.count(False) >= min(2, len(is_open)), bus[0] != bus[-1] and len(is_open) == 2
    if in_service and any(is_open):  # an open winding joins its bus to nothing
        closed_bus = bus[is_open.index(False) * element.NumConductors]
        bus = [closed_bus if is_open[own] else each for own, each in zip(terminal, bus, strict=True)]
    if kind == "vsource":
        emf_v[: element.NumPhases] = _emf_v(element)
    elif kind == "transformer" and carries_phases:
        first_kv, second_kv = numbers_of(element, "kvs")
        carries_phases = abs(first_kv - second_kv) < _SAME_LEVEL * first_kv
    elif kind == "autotrans":
        count, carries_phases = element.NumPhases, False
        if element.Properties("conns").Val.strip("[ ").lower().startswith("s"):
            # The series winding ends on the common winding's nodes, which are at the second bus.
            conductors[count : 2 * count] = conductors[2 * count : 3 * count]
    elif kind == "capacitor":
        bank = circuit.Capacitors
        bank.Name = own_name
        in_service = in_service and bool(bank.States.any())
        if not in_service:  # a control may switch it back in, so its admittance is needed all the same
            bank.Close()
            rebuild(circuit)
            bank.Name = own_name
    own, width = nodes.of(conductors), len(conductors) // len(is_open)
    star_points = _star_points(kind, [own[k : k + width] for k in range(0, len(own), width)])
    carries_phases = carries_phases and in_service and (kind == "transformer" or not star_points)
    return _Device(name, own, bus, terminal, admittance(element), emf_v, in_service, star_points, carries_phases)


def _star_points(kind: str, by_terminal: list[list[int]]) -> list[int]:
    """Return the nodes at which an element's phases meet. Such a node may be on a bus of its own."""
    if kind == "transformer":  # the fourth conductor of a three-phase winding
        return [own[3] for own in by_terminal if len(own) == 4 and own[3] != GROUND]
    return [own[0] for own in by_terminal if len(own) > 1 and len(set(own)) == 1 and own[0] != GROUND]


def _emf_v(source: Any) -> Array:
    """Return a source's open-circuit phase voltages."""
    kv, per_unit, angle_deg = (float(source.Properties(name).Val) for name in ("basekv", "pu", "angle"))
    count = source.NumPhases
    magnitude_v = 1e3 * kv * per_unit / (2 * np.sin(np.pi / count) if count > 1 else 1)
    turn = {"n": 1, "z": 0}.get(source.Properties("sequence").Val.lower()[:1], -1)
    return magnitude_v * np.exp(1j * (np.radians(angle_deg) + turn * 2 * np.pi * np.arange(count) / count))


def _layout(
    nodes: Nodes, wires: list[Wires], ends: list[list[tuple[int, int]]], parts: list[_Device], voltage_pu: Array
) -> tuple[Layout, Array]:
    """Return the layout of the nodes, and a mask of the nodes on a multigrounded wire."""
    joined = [pair for each, pairs in zip(wires, ends, strict=True) if each.closed for pair in pairs]
    grounded_nodes = [max(pair) for pair in joined if GROUND in pair]
    for part in parts:
        halves = list(zip(part.nodes, part.nodes[len(part.nodes) // 2 :], strict=False))
        if part.carries_phases:
            # A winding's last conductor is its star point, or is shared with the next winding of a delta.
            phases = halves[:-1] if part.name.startswith("transformer.") else halves
            joined += [pair for pair in phases if GROUND not in pair]
        elif part.name.startswith("reactor."):
            grounded_nodes += [max(pair) for pair in halves if GROUND in pair]
    links = [(each.near[0][0], each.far[0][0]) for each in wires if each.closed]
    links += [(part.bus[0], bus) for part in parts if part.in_service for bus in set(part.bus)]
    sources = np.array([part.bus[0] for part in parts if part.emf_v.any()], int)
    star_points = np.array([node for part in parts for node in part.star_points], int)
    node_pairs, bus_pairs = (np.array(pairs, int).reshape(-1, 2) for pairs in (joined, links))
    layout = lay_out(nodes, node_pairs, bus_pairs, sources, star_points, voltage_pu)
    wire, count = np.unique(layout.wire[grounded_nodes], return_counts=True)
    return layout, np.isin(layout.wire, wire[count > 1])


def _device_row(part: _Device, layout: Layout) -> tuple:
    """Return a row of `Devices`. If a bus was split in two, each port goes to the bus of its terminal's first conductor."""
    bus = part.bus
    if len(layout.original) > layout.original.max() + 1:
        first = np.array(part.nodes)[np.searchsorted(part.terminal, part.terminal)]
        own = layout.node_bus[np.where(first == GROUND, part.nodes[0], first)]
        bus = np.where(layout.original[own] == bus, own, bus).tolist()
    return part.name, part.nodes, bus, part.terminal, part.y_s, part.emf_v, part.in_service


def _devices(found: list[tuple]) -> Devices:
    """Build the `Devices` table, padding every row to the largest number of ports."""
    ports, rows = max((len(row[1]) for row in found), default=2), []
    for name, nodes, bus, terminal, y_s, emf_v, in_service in found:
        gap = ports - len(nodes)
        square = np.zeros((ports, ports), complex)
        square[: len(nodes), : len(nodes)] = y_s
        padded = ([*column, *[-1] * gap] for column in (nodes, bus, terminal))
        rows.append((name, *padded, square, [*emf_v, *[0] * gap], in_service))
    none = [0] * ports
    return table_of(Devices, rows, ("", none, none, none, np.zeros((ports, ports), complex), [0j] * ports, False))


def _refuse_impossible_values(model: Compiled, feeder: Feeder) -> None:
    lines, devices, loads = feeder.lines, feeder.devices, feeder.loads
    for names, sound in (
        (np.char.add("line.", lines.names), np.isfinite(lines.z_ohm + lines.y_shunt_s).all(axis=(1, 2))),
        (np.char.add("line.", lines.names), lines.length_m >= 0),
        (devices.names, np.isfinite(devices.y_s).all(axis=(1, 2)) & np.isfinite(devices.emf_v).all(axis=1)),
        (loads.names, np.isfinite(loads.power_va) & (loads.base_v > 0)),
    ):
        if not sound.all():
            raise InputError(f"{model.path}: {names[~sound][0]} has a value that no such element can have; correct it")


def _note_lines(feeder: Feeder, wires: list[Wires], layout: Layout, multigrounded: Array, notes: Notes) -> None:
    """Warn of implausible line constants, series capacitors, and neutrals that are not multigrounded."""
    devices, base_v = feeder.devices, feeder.buses.base_v
    for each in wires:
        if has_implausible_constants(each, feeder.frequency_hz):
            bus = each.near[0][0]
            is_service = 0 < base_v[bus] < LOWEST_PRIMARY_V < base_v[feeder.lines.bus1].max()
            note = (
                "no wire has such an impedance or capacitance per km, so a unit is probably wrong; "
                "check the units of these lines"
            )
            notes.add(note, each.name, buses=() if is_service else [bus])
        elif has_implausible_reactance(each, feeder.frequency_hz):
            note = (
                "no line of such a length has this reactance per km, so it may be in secondary ohms, or be for the whole "
                "line and not per length; check the impedance of these lines"
            )
            notes.add(note, each.name, buses=[each.near[0][0]])
    if (with_length := [each for each in wires if each.length_m]) and all(
        each.has_default_reactance for each in with_length
    ):
        notes.placeholders[LINE_IMPEDANCE] = (
            "no line has an impedance of its own, so only travelling waves can locate a fault; give the lines' impedances"
        )
        notes.add(notes.placeholders[LINE_IMPEDANCE])
    for row in np.flatnonzero(devices.of_class("capacitor")):
        live = devices.nodes[row][layout.phase[devices.nodes[row]] != NEUTRAL]
        # On a transmission line, the method `line` allows for the varistor.
        if len(set(feeder.node_bus[live].tolist())) > 1 and 0 < base_v[devices.bus[row, 0]] < HIGHEST_FEEDER_V:
            note = (
                "a series capacitor's bypass is not modelled, "
                "so a location beyond it may be wrong unless it comes from travelling waves"
            )
            notes.add(note, devices.names[row], buses=devices.bus[row, :1])
    for row in np.flatnonzero(devices.of_class(COUPLING)):
        own = devices.nodes[row][devices.nodes[row] != GROUND]
        lone = own[(layout.phase[own] == NEUTRAL) & ~multigrounded[own]]
        name = devices.names[row].partition(".")[2]
        if len(lone) and name in feeder.lines.index and feeder.faultable[feeder.lines.index[name]]:
            note = (
                "a ground fault is assumed not to touch the neutral wire; "
                "a fault that does touch it is located wrongly on these lines"
            )
            notes.add(note, name, buses=feeder.node_bus[own])
