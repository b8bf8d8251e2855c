"""Export the entries to a table, and import them from one, such as an outage system's."""

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from fltool.archive.feedback.changes import Change, Confirmation, Dismissal, NotFound, confirmation
from fltool.archive.feedback.fault_table import (
    EXPORTED,
    PLACES,
    FaultTable,
    blamed_on,
    dismissal_in,
    place_on,
    text_in,
)
from fltool.archive.feedback.lookup import Events
from fltool.archive.feedback.places import SAME_POINT_M, Place
from fltool.archive.feedback.storage import Entry
from fltool.archive.feedback.stored_places import point_in, stored_point, stored_report
from fltool.archive.rows import Json
from fltool.errors import InputError
from fltool.files.csvfile import write_rows
from fltool.files.row import Row
from fltool.site import Site


def export_entries(entries: list[Entry], events: Events, path: Path) -> int:
    """Write a row for each event that has a report, and return their number."""
    shown = {row["event_id"]: row["confirmed"] or {} for row in events.rows}
    rows = [
        _cells(entry, shown.get(entry.joined or entry.event_id, {}))
        for entry in sorted(entries, key=lambda entry: entry.time)
        if any(entry.reports.values())
    ]
    write_rows(path, [EXPORTED, *rows], line_ending="\r\n", byte_order_mark=True, protect_text=True, keep_lines=True)
    return len(rows)


def _cells(entry: Entry, shown: Json) -> list[object]:
    """Return an entry's cells. `shown` is the confirmation in its event's row, which has the place in the present model."""
    cells: Json = (entry.confirmed or entry.not_found or {}) | {
        name: entry.row[name] for name in ("event", "time", "feeder")
    }
    if entry.confirmed:
        if shown.get("reported") == cells["reported"]:
            cells |= {name: shown[name] for name in ("line", "fraction", "bus1", "bus2")}
        cells["in_zone"] = {True: "yes", False: "no", None: None}[cells["in_zone"]]
        cells["earlier_answer"] = entry.earlier_answer and json.dumps(entry.earlier_answer)
    cells |= {"dismissed": entry.dismissed and entry.dismissed["why"], "not_found": entry.not_found and "yes"}
    return [cells.get(name) for name in EXPORTED]


def read_changes(
    path: Path, events: Events, site_of: Callable[[Json], Site]
) -> tuple[dict[Change, Row], list[str], list[str]]:
    """Return a table's changes with their rows, a message for each row that cannot be used, and other warnings."""
    table, changes, problems = FaultTable(path), dict[Change, Row](), []
    if not table.read:
        raise InputError(f"{path}: names no event; add a row for each fault")
    first_rows: dict[str, Row] = {}
    for row in table.read:
        try:
            if isinstance(row, InputError):
                raise row
            with blamed_on(row):
                change = _change(row, table.event_of(row, events), site_of)
            if (first := first_rows.setdefault(change.row["event_id"], row)) is not row:
                # A table that contradicts itself does not say where the fault was.
                changes = {other: own for other, own in changes.items() if own is not first}
                raise row.error(f"{first.place} is also of event {change.row['event']}, so neither is used; keep one")
            changes[change] = row
        except InputError as error:
            problems.append(str(error))
    unused_places = [
        str(row.error(f"the event is dismissed as '{dismissal_in(row)}', so its place is not stored"))
        for row in changes.values()
        if dismissal_in(row) and row.cells.keys() & set(PLACES)
    ]
    return changes, problems, table.warnings + unused_places


def _change(row: Row, event: Json, site_of: Callable[[Json], Site]) -> Change:
    if why := dismissal_in(row):
        return Dismissal(event, why)
    texts = text_in(row, "cause"), text_in(row, "note")
    if row.flag("not_found"):
        if row.cells.keys() & set(PLACES):
            raise InputError("has a place, yet says that nothing was found; clear one of the two")
        return NotFound(event, *texts)
    site = site_of(event)
    change = replace(confirmation(event, site, place_on(site, row), *texts), earlier_answer=_earlier_answer(row))
    return _as_first_reported(change, Place.described_as(text_in(row, "reported") or ""))


def _as_first_reported(change: Confirmation, place: Place) -> Confirmation:
    """Keep the form in which an exported place was first given, unless the row's line and fraction now disagree with it."""
    if not place.forms():
        return change
    site, report = change.site, stored_report(change.site, place)
    point = point_in(site, stored_point(site, *change.point) | report)
    agrees = point is not None and site.topology.between_m(*point, *change.point) <= SAME_POINT_M
    return replace(change, report=report) if agrees else change


def _earlier_answer(row: Row) -> Json | None:
    if "earlier_answer" not in row.cells:
        return None
    try:
        answer = json.loads(row.text("earlier_answer"))
        return {
            "point": answer["point"] and [str(answer["point"][0]), float(answer["point"][1])],
            "zone": [[str(line), float(start), float(end)] for line, start, end in answer["zone"]],
            "bus1": {line: str(bus) for line, bus in answer.get("bus1", {}).items()},
        }
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(
            "'earlier_answer' is not as it was exported; export the table again, or clear the cell"
        ) from None
