"""Export the confirmations and dismissals to a table, and import them from one, such as an outage system's."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path

from fltool.archive.feedback.changes import Change, Dismissal, confirmation
from fltool.archive.feedback.lookup import Events
from fltool.archive.feedback.places import Place, length_m
from fltool.archive.feedback.storage import Feedback
from fltool.archive.rows import Json
from fltool.errors import InputError
from fltool.files.csvfile import read_event_table, unprotected, write_rows
from fltool.files.dates import TimeColumn
from fltool.files.headings import ignored_columns, spelt_as
from fltool.files.row import Row, yes_or_no
from fltool.site import Site

_OF_CONFIRMATION = ("line", "fraction", "cause", "note", "reported", "error_m", "in_zone")
_EXPORTED = ("event", "time", "feeder", *_OF_CONFIRMATION, "dismissed", "earlier_answer")
_PLACES = ("structure", "bus", "line", "fraction", "distance_m", "distance", "latitude", "longitude")
_COLUMNS = tuple(dict.fromkeys((*_EXPORTED, "record", "date", *_PLACES)))
_NAMING_AN_EVENT = {"event", "record", "time", "date"}
_OTHER_NAMES = {
    "file": "record",
    "circuit": "feeder",
    **dict.fromkeys(("date time", "start", "start time", "outage start", "outage time", "time off"), "time"),
    **dict.fromkeys(("start date", "outage date", "date off"), "date"),
    **dict.fromkeys(("pole", "pole number", "pole no", "pole id", "tower", "structure id"), "structure"),
    **dict.fromkeys(("notes", "comment", "comments", "remarks"), "note"),
}


def export_feedback(entries: Sequence[Feedback], path: Path) -> int:
    """Write a row for each event that is confirmed or dismissed, and return their number."""
    rows = [
        _cells(entry) for entry in sorted(entries, key=lambda entry: entry.time) if entry.confirmed or entry.dismissed
    ]
    write_rows(path, [_EXPORTED, *rows], line_ending="\r\n", byte_order_mark=True, protect_text=True, keep_lines=True)
    return len(rows)


def _cells(entry: Feedback) -> list[object]:
    cells: Json = (entry.confirmed or {}) | {"event": entry.event, "time": entry.time, "feeder": entry.feeder}
    if entry.dismissed:
        cells["dismissed"] = entry.dismissed["why"]
    else:
        cells["in_zone"] = {True: "yes", False: "no", None: None}[cells["in_zone"]]
        cells["earlier_answer"] = entry.earlier_answer and json.dumps(entry.earlier_answer)
    return [cells.get(name) for name in _EXPORTED]


def read_changes(
    path: Path, events: Events, site_of: Callable[[str], Site]
) -> tuple[dict[Change, Row], list[str], list[str]]:
    """Return a table's changes with their rows, a message for each row that cannot be used, and other warnings."""
    read = read_event_table(path, (), spelt_as(_COLUMNS, _OTHER_NAMES), _NAMING_AN_EVENT)
    rows = [row for row in read if isinstance(row, Row)]
    if len(rows) == len(read) and not any(row.cells.keys() & _NAMING_AN_EVENT for row in rows):
        raise InputError(f"{path}: names no event; add a column 'event', 'record' or 'time', with a row for each fault")
    changes, problems, times = dict[Change, Row](), [], TimeColumn(rows)
    first_rows: dict[int, Row] = {}
    for row in read:
        if isinstance(row, InputError):
            problems.append(str(row))
            continue
        try:
            change = _change(row, _event(row, events, times), site_of)
            if (first := first_rows.setdefault(id(change.row), row)) is not row:
                # A table that contradicts itself does not say where the fault was.
                changes = {other: own for other, own in changes.items() if own is not first}
                raise InputError(f"{first.place} is also of event {change.row['event']}, so neither is used; keep one")
            changes[change] = row
        except InputError as error:
            is_placed = str(error).startswith(str(row.error("")))
            problems.append(str(error if is_placed else row.error(str(error))))
    unused_places = [
        str(row.error(f"the event is dismissed as '{_dismissal(row)}', so its place is not stored"))
        for row in changes.values()
        if _dismissal(row) and row.cells.keys() & set(_PLACES)
    ]
    return changes, problems, ignored_columns(rows, _COLUMNS) + unused_places


def _dismissal(row: Row) -> str | None:
    """Return the reason for dismissing a row's event. The cell may also hold only yes or no."""
    why = _text(row, "dismissed")
    return None if not why or yes_or_no(why) is False else why


def _change(row: Row, event: Json, site_of: Callable[[str], Site]) -> Change:
    if why := _dismissal(row):
        return Dismissal(event, why)
    number = {
        name: row.number(name) if name in row.cells else None
        for name in ("fraction", "distance_m", "latitude", "longitude")
    }
    if number["distance_m"] is None and "distance" in row.cells:
        number["distance_m"] = length_m(row.text("distance"))
    place = Place(_text(row, "structure"), _text(row, "bus"), _text(row, "line"), **number)
    if not place.forms() and "distance" in row.cells:
        raise InputError(
            f"the distance '{row.text('distance')}' needs a unit; put it in the heading, as in 'Distance (ft)'"
        )
    return confirmation(
        event, site_of(event["feeder"]), place, _text(row, "cause"), _text(row, "note"), _earlier_answer(row)
    )


def _event(row: Row, events: Events, times: TimeColumn) -> Json:
    """Find a row's event. In an exported table, the time serves if the event has another name by now."""
    name, feeder = _text(row, "record") or _text(row, "event"), _text(row, "feeder")
    # Beside another column that names the event, a date alone may be that of the patrol or the repair.
    time = times.text(row) if "time" in row.cells or row.headings.keys() & _NAMING_AN_EVENT == {"date"} else ""
    # In a storm, an outage on another feeder is close in time, and a distance or a bus may fit that feeder too.
    is_own_feeder = (
        bool(feeder) or len(events.feeders) == 1 or not row.cells.keys().isdisjoint({"structure", "latitude"})
    )
    near = is_own_feeder and not _dismissal(row)
    if time and (not name or (not events.has_name(name) and "record" not in row.cells)):
        return events.find(time, feeder, near, times.read(row))
    if not name:
        raise InputError("names no event; fill in 'event', 'record' or 'time'")
    return events.find(name, feeder, near)


def _text(row: Row, column: str) -> str | None:
    """Return a cell without the apostrophe that keeps a spreadsheet from taking it for a formula."""
    return unprotected(row.text(column, "")) or None


def _earlier_answer(row: Row) -> Json | None:
    if "earlier_answer" not in row.cells:
        return None
    try:
        answer = json.loads(row.text("earlier_answer"))
        point = answer["point"] and [str(answer["point"][0]), float(answer["point"][1])]
        return {"point": point, "zone": [[str(line), float(start), float(end)] for line, start, end in answer["zone"]]}
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(
            "'earlier_answer' is not as it was exported; export the table again, or clear the cell"
        ) from None
