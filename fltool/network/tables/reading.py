"""Read a model's tables from its folder or workbook, and warn of what they leave blank."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from fltool.errors import InputError, listing
from fltool.files.csvfile import has_table, read_table
from fltool.files.headings import ignored_columns, spelt_as
from fltool.files.row import Row
from fltool.files.table_files import TABLE_ENDINGS, find_table, unread_tables
from fltool.files.workbook import bare_name, is_workbook, sheet_named, sheet_names
from fltool.network.notes import SOURCE_IMPEDANCE, Notes
from fltool.network.tables import line_settings
from fltool.network.tables.columns import per_own_length, spelling_in
from fltool.network.tables.names import tidy
from fltool.network.tables.rows import Tables

FORMAT_VERSION = 1
# Each table's OpenDSS class and required columns, in the order in which rows can refer to each other.
TABLES = {
    "sources": ("vsource", ("bus1",)),
    "linecodes": ("linecode", ("name",)),
    "lines": ("line", ("bus1", "bus2")),
    "transformers": ("transformer", ("name",)),
    "reactors": ("reactor", ("bus1",)),
    "capacitors": ("capacitor", ("bus1",)),
    "loads": ("load", ("bus1",)),
    "generators": ("generator", ("bus1",)),
    "regulators": ("regcontrol", ("name", "transformer")),
    "capcontrols": ("capcontrol", ("name", "capacitor", "element")),
    "relays": ("relay", ("name", "monitoredobj")),
    "reclosers": ("recloser", ("name", "monitoredobj")),
    "fuses": ("fuse", ("name", "monitoredobj")),
}
_READ_ELSEWHERE = ("recorders", "devices", "wave_speeds", "hazard", "structures", "switches")
# OpenDSS has a default for each of these, but a blank one was probably forgotten. Any one column of a set is enough.
_IMPEDANCES = {name: {name, f"{name[0]}matrix", "linecode"} for name in ("r1", "x1", "r0", "x0")}
_NEEDED = {
    "sources": {"basekv": {"basekv"}},
    "linecodes": _IMPEDANCES,
    "lines": {"length": {"length"}, **_IMPEDANCES},
    "transformers": {"kvs": {"kvs"}, "kvas": {"kvas", "kva"}, "xhl": {"xhl", "x12", "xscarray"}},
    "capacitors": {"kvar": {"kvar", "cuf", "cmatrix"}},
    "loads": {"kw": {"kw", "kva", "xfkva", "kwh"}},
    "generators": {"kw": {"kw"}},
}
_SOURCE_STRENGTHS = {"mvasc3", "isc3", "x1", "z1", "puz1", "like"}
_SIGNS_OF_EQUIPMENT = (("lines", ("bus1", "bus2")), *(("loads", ("bus1", power)) for power in ("kw", "kvar", "kva")))
_FEEDER_COLUMNS = ("name", "frequency_hz", "format_version")


def holds_tables(model: Path) -> bool:
    return model.is_dir() or is_workbook(model)


def table_paths(model: Path, notes: Notes) -> dict[str, Path]:
    """Return the file of each of the model's tables. The file of a table that the model lacks does not exist."""
    paths = {name: find_table(model, name) for name in (*TABLES, "buscoords", "feeder")}
    if is_workbook(model):
        _check_sheets(model)
        # The tables in the workbook's folder may be another model's.
        paths = {name: model if path == model else model / name for name, path in paths.items()}
    elif not paths["lines"].exists():
        raise InputError(
            f"{model}: no lines.csv; give a folder of feeder tables, or the workbook or OpenDSS file itself"
        )
    elif is_workbook(paths["feeder"]) and paths["feeder"].exists() and sheet_named(paths["feeder"], "lines"):
        notes.add(
            f"{paths['feeder'].name} is not read, because the model is the folder; give it as the model to use it"
        )
        paths["feeder"] = model / "feeder.csv"
    warnings = list(unread_tables(model, paths, _READ_ELSEWHERE, files=model.is_dir()))
    for warning in (*warnings, *_unread_equipment(model, paths, " ".join(warnings))):
        notes.add(warning)
    return paths


def _unread_equipment(model: Path, paths: dict[str, Path], already_said: str) -> Iterator[str]:
    """Warn of a sheet or file, such as 'Cables', whose columns show that it lists equipment, though its name is no table's."""
    known = set(map(bare_name, (*paths, *_READ_ELSEWHERE)))
    if model.is_dir():
        others = [path for path in sorted(model.iterdir()) if path.suffix.lower() in TABLE_ENDINGS and path.is_file()]
        places = [(path.name, path, "") for path in others if bare_name(path.stem) not in known]
    else:
        sheets = [sheet for sheet in sheet_names(model, visible_only=True) if bare_name(sheet) not in known]
        places = [(f"{model.name}: sheet '{sheet}'", model, sheet) for sheet in sheets]
        if sheet := sheet_named(model, "switches"):
            yield (
                f"{model.name}: sheet '{sheet}' is not part of the model; list switches among the lines with their "
                "state, or give the workbook with --switches"
            )
    for name, path, sheet in places:
        lists_equipment = (
            has_table(path, columns, spelling_in(table), sheet) for table, columns in _SIGNS_OF_EQUIPMENT
        )
        if f"{name} is not read" not in already_said and any(lists_equipment):
            yield f"{name} is not read, though it seems to list equipment; move its rows to lines, loads or another table"


def _check_sheets(workbook: Path) -> None:
    if sheet_named(workbook, "ext_grid"):
        raise InputError(
            f"{workbook}: this is a pandapower network; save it with pandapower.to_json, and give that file"
        )
    if not sheet_named(workbook, "lines"):
        raise InputError(
            f"{workbook}: no sheet is named 'lines' (it has {listing(map(repr, sheet_names(workbook)))}); "
            "name each sheet for its table, such as lines, sources and loads"
        )


def read_tables(paths: dict[str, Path], frequency_hz: float) -> Tables:
    tables = {name: _read(paths[name], name) if paths[name].exists() else [] for name in TABLES}
    if not tables["lines"]:
        raise InputError(f"{paths['lines']}: holds no lines; add a row for each")
    line_settings.check_double_lines(tables["lines"])
    tables["lines"] = [line_settings.as_transmission_line(row, frequency_hz) for row in tables["lines"]]
    tables["capacitors"] = [line_settings.as_series_capacitor(row, frequency_hz) for row in tables["capacitors"]]
    tables["sources"] = list(map(_with_ground_fault_level, tables["sources"]))
    return tables


def _with_ground_fault_level(row: Row) -> Row:
    """Take a source that has only a three-phase fault level to have the same for a ground fault."""
    same = {f"{name}1": row.cells[f"{name}3"] for name in ("mvasc", "isc") if f"{name}3" in row.cells}
    return row if {"mvasc1", "isc1", "r0", "x0"} & row.cells.keys() else replace(row, cells={**row.cells, **same})


def _read(path: Path, table: str) -> list[Row]:
    rows = read_table(path, TABLES[table][1], spelling_in(table), table)
    rows = list(map(line_settings.with_resistances_and_reactances, rows)) if table == "lines" else rows
    rows = [per_own_length(row, table) for row in rows]
    return rows if not rows or "name" in rows[0].headings else _named_after_buses(rows)


def _named_after_buses(rows: list[Row]) -> list[Row]:
    """Name the rows of a table that has no column of names: 'sub-mill' for a line, and 'mill' or 'mill 2' for a load."""
    named, taken = [], set[str]()
    for row in rows:
        name = stem = "-".join([row.text("bus1"), *([row.text("bus2")] if "bus2" in row.cells else [])])
        count = 1
        while tidy(name) in taken:
            count += 1
            name = f"{stem} {count}"
        taken.add(tidy(name))
        named.append(replace(row, cells={"name": name, **row.cells}))
    return named


def name_and_frequency_hz(model: Path, path: Path, notes: Notes) -> tuple[str, float]:
    """Return the feeder's name and frequency from the table `feeder`, which is at `path` if the model has one."""
    spelling = spelt_as(_FEEDER_COLUMNS, {"frequency": "frequency_hz", "hz": "frequency_hz"})
    rows = read_table(path, (), spelling, "feeder")[:1] if path.exists() else []
    if path.exists() and not rows:
        notes.add(f"the table 'feeder' in {path.name} holds no row, so 60 Hz is assumed; fill it in")
    row = rows[0] if rows else Row(path, 1, {})
    if row.number("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise row.error(f"these tables are newer than format {FORMAT_VERSION}; upgrade fltool")
    for warning in ignored_columns(rows, _FEEDER_COLUMNS):
        notes.add(warning)
    if not (frequency_hz := row.number("frequency_hz", 60)) > 0:
        raise row.error(f"'frequency_hz' is {frequency_hz:g}; write 50 or 60")
    own_name = model.resolve().name if model.is_dir() else model.stem
    return re.sub(r"[^\w-]", "_", row.text("name", own_name or "feeder")), frequency_hz


def note_blanks(tables: Tables, notes: Notes) -> None:
    for row in (row for row in tables["sources"] if _SOURCE_STRENGTHS.isdisjoint(row.cells)):
        notes.placeholders[SOURCE_IMPEDANCE] = (
            "a source has no impedance, so OpenDSS's default fault level of 2,000 MVA is assumed; faults are located only "
            "from records with both voltages and currents; give its fault level in MVA, or its r1 and x1, for"
        )
        notes.add(notes.placeholders[SOURCE_IMPEDANCE], row.text("name"))
    for table, needed in _NEEDED.items():
        lacking: dict[str, list[Row]] = {}
        for row in tables[table]:
            blank = [what for what, columns in needed.items() if columns.isdisjoint(row.cells)]
            if not blank or "like" in row.cells or row.flag("switch"):
                continue
            result = "so OpenDSS's default is used; fill it in"
            if row.text("nphases", row.text("phases", "")) == "1" and set(blank) <= {"r0", "x0"}:
                result = (
                    "so r1 and x1 are taken as the impedance of the one wire with its earth return; "
                    "fill in r0 and x0 if they are positive-sequence values, or else rename their columns rmatrix and xmatrix"
                )
            lacking.setdefault(f"no {', '.join(blank)} is given, {result}", []).append(row)
        for problem, rows in lacking.items():
            lines = dict.fromkeys(str(row.line) for row in rows)
            notes.add(f"{rows[0].table}, {rows[0].line_word} {listing(lines)}: {problem}")
