"""Read the lines of a compiled circuit conductor by conductor, and convert them to the three-phase rows of a Feeder.

A row holds the phases of one circuit. If a line also has a neutral or a second circuit, the rest of its admittance goes
into a device named 'coupling.LINE'. The network is then still exactly OpenDSS's.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fltool.files.units import METRES_PER_UNIT
from fltool.network.line_constants import LEAST_OVERHEAD_H_PER_M
from fltool.network.model import COUPLING, GROUND
from fltool.network.opendss.engine import Compiled
from fltool.network.opendss.nodes import NEUTRAL, Conductor, Layout, Nodes
from fltool.network.opendss.solving import rebuild
from fltool.network.opendss.syntax import unit_numbered
from fltool.phases.arrays import Array

_JUMPER_OHM = 0.005
# Smaller impedances would cost the solver precision, and make no difference to a location.
_LEAST_OHM = 1e-6
# A switch is 0.001 long unless the model says otherwise, and many say a foot or a metre.
_LONGEST_SWITCH_M = 10.0
# If a span's neutral has less impedance than this, ground rods keep it at ground potential along the whole span.
_SHORT_SPAN_OHM = 0.5
_CIRCUIT_WIRES = 3
_LONGEST_SPAN_M = 2000.0  # a shorter line with three grounded wires is taken for three cables with their screens
# OpenDSS's default resistances and reactances per unit length: positive sequence, zero sequence and self.
_DEFAULT_R, _DEFAULT_X = (0.058, 0.1784, 0.0981333), (0.1206, 0.4047, 0.2153)
# Every real conductor, from a bundle or a large cable to a steel wire, lies within these limits.
_OHM_PER_KM = (0.01, 30.0)
_MOST_NF_PER_KM = 2000.0
# Engineering judgement: the positive-sequence inductance of any line, from two cables in parallel to a wide overhead line.
_HENRY_PER_M = (1.1e-7, 2.5e-6)
_LEAST_CHECKED_M = 2000.0
_LONGEST_CABLE_M = 60e3


@dataclass(frozen=True, eq=False)
class Wires:
    """A line as OpenDSS has it. If only some of its conductors are open, those are omitted."""

    name: str
    near: list[Conductor]
    far: list[Conductor]
    z_ohm: Array
    y_shunt_s: Array
    length_m: float
    code: str
    closed: bool
    has_default_reactance: bool = False


class _Stated(NamedTuple):
    """The properties of a line that help to decide its length, besides its stated length and unit."""

    name: str
    code: str
    code_unit: str
    bus: int
    z_ohm: Array
    most_ohm: float


def admittance(element: Any) -> Array:
    return _symmetric(element.Yprim)


def _symmetric(primitive: Array) -> Array:
    """Convert OpenDSS's flat list of real and imaginary parts to a symmetric complex matrix."""
    flat = primitive.view(complex)
    square = flat.reshape(*flat.shape[:-1], round(flat.shape[-1] ** 0.5), -1)
    return (square + square.mT) / 2


def read_wires(model: Compiled, nodes: Nodes, line_buses: dict[str, list[int]]) -> list[Wires]:
    """Read every line. This closes all lines in the engine, because OpenDSS gives no impedance for an open one."""
    circuit, states, found = model.circuit, _close_all(model.circuit), []
    code_units = {code.Name.lower(): unit_numbered(code.Units) for code in circuit.LineCodes}
    element = circuit.ActiveCktElement  # it follows the loops over the lines
    matrices = _matrices([element.Yprim for _ in circuit.Lines])
    for line, (z_ohm, y_shunt_s, most_ohm) in zip(circuit.Lines, matrices, strict=True):
        name, code, count = line.Name, line.LineCode, len(z_ohm)
        name, conductors = name.lower(), nodes.conductors(element, line_buses.get(name))
        near, far, state = conductors[:count], conductors[count:], states.get(name, [True])
        stated = _Stated(name, code, code_units.get(code.lower(), ""), near[0][0], z_ohm, most_ohm)
        length_m = _length_m(model, line, stated)
        if any(state) and not all(state):
            kept = np.flatnonzero(state)
            near, far = [near[k] for k in kept], [far[k] for k in kept]
            z_ohm, y_shunt_s = z_ohm[np.ix_(kept, kept)], y_shunt_s[np.ix_(kept, kept)]
        x1_ohm = (
            positive_sequence_ohm(z_ohm).imag * METRES_PER_UNIT[stated.code_unit or unit_numbered(line.Units) or "kft"]
        )
        is_default = bool(length_m) and abs(x1_ohm / length_m / _DEFAULT_X[0] - 1) < 1e-5
        found.append(Wires(name, near, far, z_ohm, y_shunt_s, length_m, code or line.Geometry, any(state), is_default))
    return found


def _matrices(primitives: list[Array]) -> list[tuple[Array, Array, float]]:
    """Return each line's series impedance, shunt admittance and largest impedance.

    Lines of one size are inverted together.
    """
    found: dict[int, tuple[Array, Array, float]] = {}
    for size in set(map(len, primitives)):
        rows = [row for row, flat in enumerate(primitives) if len(flat) == size]
        y_s = _symmetric(np.array([primitives[row] for row in rows]))
        count = y_s.shape[1] // 2
        z_ohm = np.linalg.inv(-y_s[:, :count, count:])
        most_ohm = np.abs(z_ohm).max(axis=(1, 2))
        z_ohm *= np.maximum(1.0, _LEAST_OHM / most_ohm)[:, None, None]
        y_shunt_s = 2j * (y_s[:, :count, :count] + y_s[:, :count, count:]).imag
        found.update(zip(rows, zip(z_ohm, y_shunt_s, most_ohm.tolist(), strict=True), strict=True))
    return [found[row] for row in range(len(primitives))]


def _close_all(circuit: Any) -> dict[str, list[bool]]:
    """Close every line. For each line that had an open conductor, return which of its conductors were closed."""
    closed, element = {}, circuit.ActiveCktElement
    # A loop over the lines skips the disabled ones.
    whole = {line.Name for line in circuit.Lines if not (element.IsOpen(1, 0) or element.IsOpen(2, 0))}
    for name in circuit.Lines.AllNames:
        if name not in whole:
            circuit.SetActiveElement(f"line.{name}")
            wires = range(1, element.NumConductors + 1)
            state = [element.Enabled and not (element.IsOpen(1, k) or element.IsOpen(2, k)) for k in wires]
            closed[name.lower()] = state
            element.Enabled = True
            element.Close(1, 0)
            element.Close(2, 0)
    if closed:
        rebuild(circuit)
    return closed


def _length_m(model: Compiled, line: Any, stated: _Stated) -> float:
    """Return a line's length, or 0 for a switch or jumper. Warn if its unit or its impedance is missing."""
    name, code, code_unit, bus, z_ohm, most_ohm = stated
    own_unit = unit_numbered(line.Units)
    unit = own_unit or code_unit
    if not unit:
        # OpenDSS works a geometry's impedances out per metre.
        unit = "m" if line.Geometry or line.Spacing else model.line_units.get(name, "")
    if not unit and most_ohm < _JUMPER_OHM:
        return 0.0
    length_m = float(line.Length * METRES_PER_UNIT[unit or "kft"])
    if line.IsSwitch and (length_m <= _LONGEST_SWITCH_M or most_ohm < _JUMPER_OHM):
        return 0.0
    if not unit:
        model.notes.add("no length unit is given, so kft is assumed; set 'units' on these lines", name, buses=[bus])
    # For tables, another warning names the blank cell.
    if not model.is_tables and _has_default(z_ohm, METRES_PER_UNIT[code_unit or unit or "kft"] / length_m):
        note = (
            "an impedance is OpenDSS's default, so it was probably omitted, or not copied by like=; "
            "give all the impedances for"
        )
        model.notes.add(note, f"line code {code}" if code else f"line {name}", buses=[bus])
    return length_m


def _has_default(z_ohm: Array, per_unit: float) -> bool:
    """Return whether an impedance is one of OpenDSS's defaults. `per_unit` converts `z_ohm` to ohms per unit length."""
    own, *others = z_ohm[0].tolist()
    own, mutual = own * per_unit, others[-1] * per_unit if others else 0
    return any(
        abs(part - default) < 1e-5 * default
        for value in (own - mutual, own + 2 * mutual)
        for part, defaults in ((value.real, _DEFAULT_R), (value.imag, _DEFAULT_X))
        for default in defaults
    )


def positive_sequence_ohm(z_ohm: Array) -> complex:
    """Return a line's self impedance less the mutual one of its first two conductors."""
    return complex(z_ohm[0, 0] - (z_ohm[0, 1] if len(z_ohm) > 1 else 0))


def has_implausible_reactance(wires: Wires, frequency_hz: float) -> bool:
    """Return whether a long three-phase line has a reactance that suggests secondary ohms, or a value for the wrong length."""
    if len(wires.z_ohm) < 3 or wires.length_m < _LEAST_CHECKED_M or wires.has_default_reactance:
        return False
    henry_per_m = positive_sequence_ohm(wires.z_ohm).imag / wires.length_m / (2 * np.pi * frequency_hz)
    least = LEAST_OVERHEAD_H_PER_M if wires.length_m > _LONGEST_CABLE_M else _HENRY_PER_M[0]
    return not least < henry_per_m < _HENRY_PER_M[1]


def has_implausible_constants(wires: Wires, frequency_hz: float) -> bool:
    """Return whether a line's impedance or capacitance per km suggests a wrong unit. Very short lines are exempt."""
    ohm, length_km = abs(wires.z_ohm[0, 0]), wires.length_m / 1e3
    nanofarad = wires.y_shunt_s[0, 0].imag / (2 * np.pi * frequency_hz) * 1e9
    too_little = ohm < _OHM_PER_KM[0] * length_km and length_km > 0.1
    too_much = ohm > max(_OHM_PER_KM[1] * length_km, 0.5) or nanofarad > max(_MOST_NF_PER_KM * length_km, 100)
    return bool(length_km and (too_little or too_much))


def line_rows(wires: Wires, nodes: Nodes, layout: Layout, multigrounded: Array) -> tuple[list[tuple], list[tuple]]:
    """Return a line's rows of `Lines`, and its coupling as a row of `Devices` if it has one.

    `multigrounded` marks the nodes on a neutral that is grounded at more than one place.
    """
    ends, z_ohm, y_shunt_s = _merged_conductors(np.array([nodes.of(wires.near), nodes.of(wires.far)]), wires)
    phase = layout.phase[ends[0]].tolist()
    circuits = list(_circuits(phase, ends, layout))
    neutrals = [k for k, each in enumerate(phase) if each == NEUTRAL]
    is_multigrounded = neutrals and multigrounded[ends[:, neutrals].max(axis=0)].all()
    own_ohm = _kron_reduced(z_ohm, neutrals) if is_multigrounded else z_ohm
    # Append a row and column of zeros, which each missing phase points to.
    padded = np.zeros((2, len(phase) + 1, len(phase) + 1), complex)
    padded[:, :-1, :-1] = own_ohm, y_shunt_s
    padded_ends, rows = [[*end, GROUND] for end in ends.tolist()], []
    for number, members in enumerate(circuits):
        of_phase = {phase[k]: k for k in members}
        own = [of_phase.get(slot, -1) for slot in range(3)]
        name = f"{wires.name}#{number + 1}" if number else wires.name
        buses, placed = layout.node_bus[ends[:, members[0]]].tolist(), [[end[k] for k in own] for end in padded_ends]
        matrices = padded.take(own, axis=1).take(own, axis=2)
        rows.append((name, *buses, *placed, *matrices, wires.length_m, wires.code, wires.closed))
    if not phase or (len(circuits) == 1 and not neutrals):
        return rows, []
    terminal, y_s = _coupling(circuits, z_ohm, own_ohm, y_shunt_s)
    no_bus, no_emf = [-1] * ends.size, np.zeros(ends.size)
    return rows, [(f"{COUPLING}.{wires.name}", ends.ravel(), no_bus, terminal, y_s, no_emf, wires.closed)]


def _kron_reduced(z_ohm: Array, neutrals: list[int]) -> Array:
    """Eliminate grounded neutrals by Kron reduction, if the span is short enough for them to stay at 0 V."""
    neutral_ohm = z_ohm[np.ix_(neutrals, neutrals)]
    if np.abs(neutral_ohm).max() >= _SHORT_SPAN_OHM:
        return z_ohm
    return z_ohm - z_ohm[:, neutrals] @ np.linalg.solve(neutral_ohm, z_ohm[neutrals])


def _coupling(circuits: list[list[int]], z_ohm: Array, own_ohm: Array, y_shunt_s: Array) -> tuple[Array, Array]:
    """Return each port's terminal, and the part of the line's admittance that its rows of `Lines` do not hold."""
    y_s, terminal = _two_port(z_ohm, y_shunt_s), np.full((2, len(z_ohm)), -1)
    for number, members in enumerate(circuits):
        block, ports = np.ix_(members, members), [*members, *np.add(members, len(z_ohm))]
        y_s[np.ix_(ports, ports)] -= _two_port(own_ohm[block], y_shunt_s[block])
        terminal[:, members] = [[2 * number], [2 * number + 1]]
    return terminal.ravel(), y_s


def _merged_conductors(ends: Array, wires: Wires) -> tuple[Array, Array, Array]:
    """Merge the conductors of each bundle, and eliminate those grounded at both ends by Kron reduction.

    A whole circuit that is grounded at its ends is kept. A fault beside it induces a voltage in it along the way.
    """
    pairs = list(zip(*ends.tolist(), strict=True))
    if (
        pairs.count((GROUND, GROUND)) >= _CIRCUIT_WIRES
        and len(pairs) >= 2 * _CIRCUIT_WIRES
        and wires.length_m > _LONGEST_SPAN_M
    ):
        return ends, wires.z_ohm, wires.y_shunt_s
    starts = [k for k, pair in enumerate(pairs) if pair != (GROUND, GROUND) and (k == 0 or pair != pairs[k - 1])]
    if len(starts) == len(pairs):
        return ends, wires.z_ohm, wires.y_shunt_s
    owner = np.searchsorted(starts, np.arange(len(pairs)), side="right") - 1
    joins = (owner[:, None] == np.arange(len(starts))) * (ends != GROUND).any(axis=0)[:, None] * 1.0
    z_ohm = np.linalg.inv(joins.T @ np.linalg.inv(wires.z_ohm) @ joins)
    return ends[:, starts], z_ohm, joins.T @ wires.y_shunt_s @ joins


def _circuits(phase: list[int], ends: Array, layout: Layout) -> Iterator[list[int]]:
    """Group the phase conductors into circuits. Each circuit joins two buses and has no phase twice."""
    sets: dict[tuple[int, ...], list[int]] = {}
    for k, buses in enumerate(layout.node_bus[ends].T.tolist()):
        if phase[k] != NEUTRAL:
            rank = 0
            while any(phase[other] == phase[k] for other in sets.get((*buses, rank), ())):
                rank += 1
            sets.setdefault((*buses, rank), []).append(k)
    yield from sets.values()


def _two_port(z_ohm: Array, y_shunt_s: Array) -> Array:
    """Return the primitive admittance matrix of a pi section."""
    series_s = np.linalg.inv(z_ohm)
    return np.block([[series_s + y_shunt_s / 2, -series_s], [-series_s, series_s + y_shunt_s / 2]])
