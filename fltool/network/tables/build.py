"""Build a model from its tables.

Each row becomes an OpenDSS element, with OpenDSS's names, units and defaults.
"""

import math
import re
from pathlib import Path
from typing import Any

from dss import DSSException

from fltool.errors import InputError
from fltool.files.csvfile import read_table
from fltool.files.headings import ignored_columns, spelt_as
from fltool.files.row import Row
from fltool.network.notes import Notes
from fltool.network.opendss.properties import SWITCHING_CLASSES
from fltool.network.opendss.solving import NO_SOURCE_BUS, cause_of, find_voltage_bases, rate_at
from fltool.network.opendss.switchgear import STATE_PROPERTIES, Switchgear
from fltool.network.opendss.syntax import Parameter
from fltool.network.tables import grounding
from fltool.network.tables.columns import with_default_capacitance
from fltool.network.tables.names import BusNames, plain
from fltool.network.tables.reading import TABLES, name_and_frequency_hz, note_blanks, read_tables, table_paths
from fltool.network.tables.rows import ON_A_BUS, Tables, worded

# OpenDSS applies properties in turn, and these reset others, so they go first wherever their columns stand.
# `units` goes last, because giving an impedance resets it.
_FIRST = ("like", "nphases", "phases", "windings", "numsteps", "linecode", "switch", "basekv", "kw")
_ORDER = {**{name: place - len(_FIRST) for place, name in enumerate(_FIRST)}, "units": 1}
_TEXT_COLUMNS = ("bus", "bus1", "bus2", "buses", "linecode", "like", "transformer", "capacitor", "bank")


def run_tables(engine: Any, model: Path, notes: Notes, switchgear: Switchgear) -> list[Path]:
    """Build the model of a folder or workbook in `engine`. Return the files that it depends on, including absent ones."""
    paths = table_paths(model, notes)
    name, frequency_hz = name_and_frequency_hz(model, paths["feeder"], notes)
    tables, names = worded(read_tables(paths, frequency_hz))
    engine.Text.Commands([f"set defaultbasefrequency={frequency_hz}", f"new circuit.{name} bus1={NO_SOURCE_BUS}"])
    note_blanks(tables, notes)
    tables |= {table: list(map(with_default_capacitance, tables[table])) for table in ("lines", "linecodes")}
    for table, (kind, required) in TABLES.items():
        known: dict[str, bool] = {}
        for number, row in enumerate(tables[table]):
            first_source = table == "sources" and number == 0
            start = "edit vsource.source" if first_source else f"new {kind}.{row.text('name')}"
            _run(engine, row, start, *(column for column in required if column != "name"))
            known = known or _properties(engine)
            states = [column for column in STATE_PROPERTIES if kind in SWITCHING_CLASSES and column in row.cells]
            for column in sorted(filter(known.__contains__, row.cells), key=lambda name: _ORDER.get(name, 0)):
                if column not in states:
                    _check_numbers(row, column, known[column])
                    _run(engine, row, "~", column)
            if states:
                _set_states(switchgear, row, kind, states)
            grounding.apply_grounding(engine, table, row)
        extra = grounding.COLUMNS if table in grounding.TABLES else ()
        for warning in ignored_columns(tables[table], {"name", *known, *extra}):
            notes.add(warning)
    if tables["sources"]:
        _rate_at_their_buses(engine, tables)
    if paths["buscoords"].exists():
        _place_buses(engine, paths["buscoords"], names)
    return list(paths.values()) if model.is_dir() else [model]


def _set_states(switchgear: Switchgear, row: Row, kind: str, columns: list[str]) -> None:
    given = [Parameter.of(column, row.text(column).strip("[]()")) for column in columns]
    try:
        switchgear.edit("edit", f"{kind}.{row.text('name').lower()}", given)
    except InputError as error:
        raise row.error(plain(str(error))) from None


def _properties(engine: Any) -> dict[str, bool]:
    """Map each property of the active element to whether it is a single number."""
    element = engine.ActiveCircuit.ActiveDSSElement
    return {name.lower(): _is_number(element.Properties(name).Val) for name in element.AllPropertyNames}


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _check_numbers(row: Row, column: str, is_single: bool) -> None:
    """Refuse cells that OpenDSS would misread.

    It accepts 'inf', reads '1 200' as 200, and reads an accountant's (5) as +5.
    """
    if column in _TEXT_COLUMNS:
        return
    cell = row.text(column)
    words = re.findall(r"[^\s|,\[\]()]+", cell)
    numbers = [float(word) for word in words if _is_number(word)]
    is_formula = len(words) > 1 and not _is_number(words[-1])  # in OpenDSS's reverse Polish, as in '600 3 /'
    if not all(map(math.isfinite, numbers)) or (is_single and not is_formula and not _is_number(cell.strip("[]"))):
        raise row.error(f"'{column}' is '{cell}'; give {'one number' if is_single else 'numbers'}")


def _run(engine: Any, row: Row, start: str, *columns: str) -> None:
    """Send some of a row's columns to OpenDSS. Callers send few at a time, so that an error can name the column."""
    values = [" ".join(row.text(column).split()).strip("[]() ").replace('"', "") for column in columns]
    try:
        engine.Text.Command = " ".join(
            [start, *(f'{name}="{value}"' for name, value in zip(columns, values, strict=True))]
        )
    except DSSException as error:
        cells = ", ".join(f"{column} '{row.text(column)}'" for column in columns)
        raise row.error(plain(f"OpenDSS refuses {cells} ({cause_of(error)}); correct it")) from None


def _rate_at_their_buses(engine: Any, tables: Tables) -> None:
    """Give each element with a blank `kv` the voltage of its bus. OpenDSS would use 12.47 kV on any feeder."""
    rows = [(table, row) for table in ON_A_BUS for row in tables[table] if not {"kv", "like"} & row.cells.keys()]
    if not rows:
        return
    circuit = engine.ActiveCircuit
    find_voltage_bases(engine)
    for table, row in rows:
        if circuit.SetActiveBus(row.text("bus1").partition(".")[0]) >= 0 and circuit.ActiveBus.kVBase > 0:
            rate_at(engine, f"{TABLES[table][0]}.{row.text('name')}", circuit.ActiveBus.kVBase)


def _place_buses(engine: Any, path: Path, names: BusNames) -> None:
    engine.Text.Command = "makebuslist"
    circuit = engine.ActiveCircuit
    others = {"name": "bus", **dict.fromkeys(("longitude", "lon", "long", "lng"), "x"), "latitude": "y", "lat": "y"}
    # Coordinates can be in any unit, since crs.txt says what they are.
    spelling = spelt_as(("bus", "x", "y"), others, {"x": "", "y": ""})
    for row in read_table(path, ("bus", "x", "y"), spelling, "buscoords"):
        if circuit.SetActiveBus(names.for_opendss(row.text("bus")).partition(".")[0]) >= 0:
            circuit.ActiveBus.x, circuit.ActiveBus.y = row.number("x"), row.number("y")
