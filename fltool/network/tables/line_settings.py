"""Read a line as a relay's settings describe it, and rewrite it in the columns that OpenDSS has."""

import cmath
import math
import re
from dataclasses import replace

import numpy as np

from fltool.files.row import Row
from fltool.files.units import METRES_PER_UNIT
from fltool.network.line_constants import from_sequences, overhead_capacitances_f
from fltool.phases.arrays import Array

# The impedances that a row can give as a magnitude and an angle, or as one complex number, with their R and X.
_PARTS = {"z1": ("r1", "x1"), "z0": ("r0", "x0"), "z0m": ("r0m", "x0m")}
OHM_COLUMNS = (*_PARTS, *(f"{name}mag" for name in _PARTS), "r0m", "x0m")
ANGLE_COLUMNS = (*(f"{name}ang" for name in _PARTS), "k0ang")
WORDS = {
    "k0mag": ("k0m", "k0m1", "k0"),
    "k0ang": ("k0a", "k0a1", "k0angle"),
    "ctr": ("ctratio",),
    "ptr": ("vtr", "vtratio", "ptratio"),
    "secondary": ("secondaryohms",),
    "second_circuit": ("parallelcircuit",),
    **{f"{name}mag": (f"{name}magnitude",) for name in _PARTS},
    **{f"{name}ang": (f"{name}angle",) for name in _PARTS},
}
_OWN_COLUMNS = {*OHM_COLUMNS, *ANGLE_COLUMNS, *WORDS}
_SIDE = re.compile(r"[_,]*(?<![a-z])(?:(sec)(?:ondary)?|pri(?:mary)?)(?![a-z])[_,.]*")
_NUMBER = r"\d*\.?\d+(?:e[+-]?\d+)?"


def with_resistances_and_reactances(row: Row) -> Row:
    """Return the row with its impedances as R and X in primary ohms, each with the unit of the column that it came from."""
    sides = {bool(found[1]) for unit in row.units.values() if (found := _SIDE.search(unit))}
    if not sides and _OWN_COLUMNS.isdisjoint(row.cells):
        return row
    cells = {
        column: cell
        for column, cell in row.cells.items()
        if column not in _OWN_COLUMNS - {"r0m", "x0m", "second_circuit"}
    }
    units, headings = {column: _SIDE.sub("", unit) or "ohm" for column, unit in row.units.items()}, dict(row.headings)
    given = {name: stated for name in _PARTS if (stated := _impedance(row, name))}
    if "k0mag" in row.cells and "z0" not in given and not {"r0", "x0"} & cells.keys():
        z1, column = given.get("z1") or (complex(row.number("r1"), row.number("x1")), "x1")
        given["z0"] = z1 * (1 + 3 * cmath.rect(row.number("k0mag"), math.radians(row.number("k0ang")))), column
    for name, (value, column) in given.items():
        for part, number in zip(_PARTS[name], (value.real, value.imag), strict=True):
            if part in cells:
                raise row.error(
                    f"{name.upper()} is given under both '{headings[part]}' and '{headings[column]}'; keep one"
                )
            cells[part], headings[part] = repr(number), headings[column]
            # A relay's impedances are those of the whole line. Only R and X with no unit are per length, as in OpenDSS.
            if column in units or column != "x1":
                units[part] = units.get(column, "ohm")
    converted = replace(row, cells=cells, units=units, headings=headings)
    # Ratios beside R and X may be there only for the record, so those are secondary only if the row says that they are.
    is_secondary = any(sides) if sides else "z1" in given and bool({"ctr", "ptr"} & row.cells.keys())
    if not row.flag("secondary", is_secondary):
        return converted
    to_primary = _ratio(row, "ptr") / _ratio(row, "ctr")
    scaled = {part: converted.scaled(part, to_primary) for parts in _PARTS.values() for part in parts if part in cells}
    return replace(converted, cells=cells | scaled)


def _impedance(row: Row, name: str) -> tuple[complex, str] | None:
    """Return an impedance that is not given as R and X, with the column that has its unit."""
    column = next((each for each in (f"{name}mag", name) if each in row.cells), None)
    if column is None:
        return None
    cell = re.sub(r"\s|°", "", row.text(column).lower())
    if found := re.fullmatch(rf"({_NUMBER})\+(?:j({_NUMBER})|({_NUMBER})j)", cell):
        return complex(float(found[1]), float(found[2] or found[3])), column
    polar = re.fullmatch(rf"({_NUMBER})[∠@<]({_NUMBER})", cell)
    size, degrees = map(float, polar.groups()) if polar else (row.number(column), row.number(f"{name}ang"))
    if size <= 0 or not 2 < degrees <= 90:
        raise row.error(
            f"{name.upper()} is {size:g} ohm at {degrees:g} degrees; give a magnitude above 0 and an angle of up to 90 degrees"
        )
    return cmath.rect(size, math.radians(degrees)), column


def _ratio(row: Row, column: str) -> float:
    """Read a ratio such as 400, 2000/5 or 2000:5."""
    found = re.fullmatch(rf"({_NUMBER})(?:[/:]({_NUMBER}))?", row.text(column, "").replace(" ", ""))
    if not found or not float(found[1]) or not float(found[2] or 1):
        raise row.error(
            f"the impedances are in secondary ohms, and '{column}' is '{row.text(column, '')}'; give it as 400 or 2000/5"
        )
    return float(found[1]) / float(found[2] or 1)


def as_transmission_line(row: Row, frequency_hz: float) -> Row:
    """Complete a row that has its values per its own unit of length: add its capacitance, and any second circuit."""
    is_double = bool({"r0m", "x0m"} & row.cells.keys())
    if "second_circuit" in row.cells and not is_double:
        raise row.error("'second_circuit' is given, but no mutual impedance; add Z0m")
    if not (is_double or {"z1", "z1mag"} & row.headings.keys()) or "x1" not in row.cells:
        return row
    cells, unit_m = dict(row.cells), METRES_PER_UNIT.get(row.text("units", ""), 0)
    if (
        {"c1", "b1"}.isdisjoint(cells)
        and unit_m
        and (farads := overhead_capacitances_f(row.number("x1"), unit_m, frequency_hz))
    ):
        cells = {"c1": repr(farads[0] * 1e9), "c0": repr(farads[1] * 1e9)} | cells
    return _with_second_circuit(replace(row, cells=cells), frequency_hz) if is_double else replace(row, cells=cells)


def _with_second_circuit(row: Row, frequency_hz: float) -> Row:
    """Rewrite two equal circuits on the same towers as one line of six conductors."""
    state = row.text("second_circuit", "in service").lower()
    if state not in ("in service", "grounded", "earthed"):
        raise row.error(f"'second_circuit' is '{state}'; write 'in service' or 'grounded'")
    z1, z0, z0m = (complex(*map(row.number, parts)) for parts in _PARTS.values())
    if abs(z0m) >= abs(z0):
        raise row.error("Z0m is not less than Z0, which no pair of circuits allows; check both")
    nf_per_microsiemens = 1e3 / (2 * math.pi * frequency_hz)
    c1, c0 = (row.number(f"c{k}", row.number(f"b{k}", 0) * nf_per_microsiemens) for k in "10")
    z_ohm = np.kron(np.eye(2), from_sequences(z1, z0)) + np.kron(1 - np.eye(2), np.full((3, 3), z0m / 3))
    matrices = {
        "rmatrix": z_ohm.real,
        "xmatrix": z_ohm.imag,
        "cmatrix": np.kron(np.eye(2), from_sequences(c1, c0 or c1)).real,
    }
    nodes = ".1.2.3.1.2.3" if state == "in service" else ".1.2.3.0.0.0"
    used = {"second_circuit", "c1", "c0", "b1", "b0", *(part for parts in _PARTS.values() for part in parts)}
    cells = {column: cell for column, cell in row.cells.items() if column not in used}
    cells |= {"phases": "6", "bus1": row.text("bus1") + nodes, "bus2": row.text("bus2") + nodes}
    return replace(row, cells=cells | {name: _lower_triangle(matrix) for name, matrix in matrices.items()})


def _lower_triangle(matrix: Array) -> str:
    return " | ".join(" ".join(map(repr, values[: k + 1])) for k, values in enumerate(matrix.tolist()))


def check_double_lines(rows: list[Row]) -> None:
    """Refuse a double line that is listed once for each circuit, which would make four circuits of it."""
    seen: set[frozenset[str]] = set()
    for row in (row for row in rows if {"r0m", "x0m"} & row.cells.keys()):
        if (ends := frozenset(row.text(end).lower() for end in ("bus1", "bus2"))) in seen:
            raise row.error("a row with Z0m stands for both circuits; keep one row, and call its second circuit NAME#2")
        seen.add(ends)


def as_series_capacitor(row: Row, frequency_hz: float) -> Row:
    """Convert a capacitor's reactance `xc` to its capacitance."""
    if "xc" not in row.cells:
        return row
    if "bus2" not in row.cells or row.number("xc") <= 0:
        raise row.error("'xc' is for a series capacitor; give a reactance above 0, and the buses on its two sides")
    cells = {column: cell for column, cell in row.cells.items() if column != "xc"}
    return replace(row, cells=cells | {"cuf": repr(1e6 / (2 * math.pi * frequency_hz * row.number("xc")))})
