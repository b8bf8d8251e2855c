"""Write a placement plan as a table of recorders or indicators: first the installed devices, then the planned ones."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from fltool.errors import InputError, listing
from fltool.files.csvfile import read_table, write_rows, write_table
from fltool.files.decoding import decode
from fltool.files.workbook import is_workbook
from fltool.site import Site
from fltool.site.recorders import recorder_rows
from fltool.studies.placement.plan import Plan
from fltool.weigh.evidence.indicators import indicator_rows

_PREFIXES = {"wave": "TW", "sag": "PQ", "indicators": "FI"}
# Galvez and Abur's sampling rates. The second applies if the mean travel time of a line is under _SHORT_LINE_S.
_WAVE_RATES_HZ = (1_000_000, 10_000_000)
_SHORT_LINE_S = 3e-6

Cells = Mapping[str, object]


@dataclass(frozen=True)
class Installed:
    """The user's table of the devices that are already installed."""

    key: str  # the column of names: "recorder" or "indicator"
    path: Path | None

    @cached_property
    def rows(self) -> list[Cells]:
        read = recorder_rows if self.key == "recorder" else indicator_rows
        return [row.cells for row in read(self.path)] if self.path else []


def assumed_substation_recorder(site: Site) -> Cells:
    """Return a row for the substation recorder, which sag meters need, for a site with no recorders.csv."""
    substation, feeder = site.recorders[0], site.feeder
    bus, element = feeder.buses.names[substation.bus], f"Line.{feeder.lines.names[substation.line]}"
    return {"recorder": substation.name, "bus": str(bus), "element": element, "synchronized": "no", "planned": "yes"}


def planned_rows(site: Site, plan: Plan, purpose: str, installed: Installed) -> list[Cells]:
    """Return a row for each planned device. It is named after its bus or line, and no name is used twice."""
    feeder, key = site.feeder, installed.key
    taken, rows = {str(row[key]).lower() for row in installed.rows}, list[Cells]()
    short_lines = site.travel.line_s[feeder.faultable].mean() < _SHORT_LINE_S
    for addition in plan.additions:
        bus = str(feeder.buses.names[addition.bus])
        line = "" if addition.line is None else str(feeder.lines.names[addition.line])
        name = _PREFIXES[purpose] + (f"_{line}" if line else bus).upper()
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        own: dict[str, Cells] = {
            "wave": {"synchronized": "yes", "rate_hz": _WAVE_RATES_HZ[int(short_lines)]},
            "sag": {"synchronized": "no"},
            "indicators": {"tripped": ""},
        }
        rows.append({key: name, "bus": bus, "element": line and f"Line.{line}", **own[purpose], "planned": "yes"})
    return rows


def check_nothing_is_lost(out: Path, installed: Installed) -> None:
    """Refuse to overwrite `out` unless each of its rows will be written again or comes from an earlier plan."""
    if is_workbook(out):
        raise InputError(f"{out}: a plan is written as CSV, not as a workbook; end the file's name in .csv")
    if not out.exists() or not out.stat().st_size or (installed.path and out.samefile(installed.path)):
        return
    if lost := [
        row for row in read_table(out, ("bus",)) if row.cells not in installed.rows and not row.flag("planned")
    ]:
        raise InputError(
            f"{out}: writing it would lose the rows on line {listing(str(row.line) for row in lost)}; "
            "give it as the table of what is installed, or name another file"
        )


def write_plan(out: Path, installed: Installed, added: Sequence[Cells]) -> None:
    """Copy the installed table, and append the planned rows and any new columns.

    The cells are copied as written, because `read_table` would normalise them. A workbook, or a table whose
    headings are synonyms, is written with fltool's own headings.
    """
    if installed.path and is_workbook(installed.path):
        return write_table(out, [*installed.rows, *added])
    text = decode(installed.path.read_bytes())[0] if installed.path else f"{installed.key},bus,element"
    delimiter, table, header = _cells_as_written(text, installed.key)
    own_columns = {column for row in installed.rows for column in row}
    if not header or any(name in own_columns and name not in _names(header) for row in added for name in row):
        return write_table(out, [*installed.rows, *added])
    width, names = max(map(len, table)), _names(header)
    new = list({name: None for row in added for name in row if name not in names})
    columns = [*names, *[""] * (width - len(names)), *new]
    table = [
        [*row, *[""] * (width - len(row)), *(new if _names(row) == names else [""] * len(new))] if row else row
        for row in table
    ]
    added_rows = [[row.get(name, "") for name in columns] for row in added]
    write_rows(out, [*table, *added_rows], delimiter=delimiter, byte_order_mark=not text.isascii())


def _names(cells: list[str]) -> list[str]:
    """Return the column names that a row would give if it were the header."""
    return ["_".join(cell.lower().strip('="\ufeff\u200b').split()) for cell in cells]


def _cells_as_written(text: str, key: str) -> tuple[str, list[list[str]], list[str]]:
    """Return the delimiter, the rows and the header of a table that `read_table` has accepted, if its header is plain."""
    for delimiter in ",;\t|":
        table = list(
            csv.reader(io.StringIO(text.rstrip("\x1a\0"), newline=None), delimiter=delimiter, skipinitialspace=True)
        )
        if header := next((row for row in table if {key, "bus"} <= set(_names(row))), None):
            return delimiter, table, header
    return ",", [], []
