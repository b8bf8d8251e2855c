"""Warn of the files and columns beside a model that look as if they matter, but are not read."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from fltool.errors import InputError
from fltool.files.csvfile import read_table
from fltool.files.headings import ignored_columns, spelt_as
from fltool.files.row import Row
from fltool.files.table_files import find_table, unread_tables
from fltool.network.model import Feeder

_TABLES = ("recorders", "devices", "wave_speeds", "hazard", "structures")
_STRUCTURE_COLUMNS = ("name", "bus", "line", "distance", "units", "latitude", "longitude", "x", "y")
_STRUCTURE_SPELLING = spelt_as(
    _STRUCTURE_COLUMNS,
    dict.fromkeys(("structure", "pole", "tower", "id", "structure_id", "pole_id", "pole_number", "pole_no"), "name"),
    {"distance": ""},
    quantities={"distance": "m"},
)
# A table of structures can be very long and only the reports need it, so its columns are judged on this many rows.
_SAMPLED_STRUCTURES = 1000


def structure_rows(path: Path, most_rows: int | None = None) -> list[Row]:
    return read_table(path, ("name",), _STRUCTURE_SPELLING, "structures", most_rows) if path.is_file() else []


def unused_beside(model: Path, *, recorders_given: bool) -> list[str]:
    """Return the warnings about unread tables, and about unread columns of structures."""
    paths = {table: find_table(model, table) for table in _TABLES if not (recorders_given and table == "recorders")}
    warnings = list(unread_tables(model, paths, ("recorders", "reclosers")))
    with suppress(InputError):  # `structures_of` reports it
        warnings += ignored_columns(structure_rows(paths["structures"], _SAMPLED_STRUCTURES), _STRUCTURE_COLUMNS)
    return warnings


def with_warnings(feeder: Feeder, warnings: list[str]) -> Feeder:
    return replace(feeder, warnings=(*feeder.warnings, *warnings)) if warnings else feeder
