"""Read a table of faults and their places. `confirm --import`, `evaluate` and `calibrate` all take the same columns."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from fltool.archive.feedback.lookup import Events, only_event
from fltool.archive.feedback.places import Place, length_m
from fltool.archive.rows import Json
from fltool.errors import InputError
from fltool.files.csvfile import read_event_table, unprotected
from fltool.files.dates import TimeColumn
from fltool.files.headings import ignored_columns, spelt_as
from fltool.files.paths import folded
from fltool.files.row import Row, yes_or_no
from fltool.observe.current_report import parse_fault_type
from fltool.phases.faults import FAULT_TYPES
from fltool.site import Site

# Other programs may read an export's columns by position, so add new ones at the end.
EXPORTED = (
    *("event", "time", "feeder", "line", "fraction", "cause", "note", "reported", "error_m", "in_zone", "dismissed"),
    *("earlier_answer", "bus1", "bus2", "not_found"),
)
PLACES = ("structure", "bus", "line", "fraction", "distance_m", "distance", "latitude", "longitude")
# `resistance_ohm` is not used. It is accepted because `fltool simulate` writes it.
_COLUMNS = tuple(dict.fromkeys((*EXPORTED, "record", "date", *PLACES, "kind", "fault_type", "resistance_ohm")))
_NAMING_AN_EVENT = {"event", "record", "time", "date"}
_OTHER_NAMES = {
    "file": "record",
    "circuit": "feeder",
    "type": "fault_type",
    "nothing found": "not_found",
    **dict.fromkeys(("date time", "start", "start time", "outage start", "outage time", "time off"), "time"),
    **dict.fromkeys(("start date", "outage date", "date off"), "date"),
    **dict.fromkeys(("pole", "pole number", "pole no", "pole id", "tower", "structure id"), "structure"),
    **dict.fromkeys(("notes", "comment", "comments", "remarks"), "note"),
}


class FaultTable:
    """The rows of a table of faults. In `read`, a row that can't be read is given as its error."""

    def __init__(self, path: Path) -> None:
        self.read = read_event_table(path, (), spelt_as(_COLUMNS, _OTHER_NAMES), _NAMING_AN_EVENT)
        rows = [row for row in self.read if isinstance(row, Row)]
        if rows and len(rows) == len(self.read) and not any(row.cells.keys() & _NAMING_AN_EVENT for row in rows):
            raise InputError(
                f"{path}: names no event; add a column 'event', 'record' or 'time', with a row for each fault"
            )
        self.warnings = ignored_columns(rows, _COLUMNS)
        self._times = TimeColumn(rows)

    def name_in(self, row: Row) -> str:
        """Return the text by which a row names its event."""
        if not (name := text_in(row, "record") or text_in(row, "event") or self._time_in(row)):
            raise row.error("names no event; fill in 'event', 'record' or 'time'")
        return name

    def events_of(self, row: Row, events: Events) -> list[Json]:
        """Return the events that a row fits. In an exported table, the time serves if the event has another name by now."""
        name, time, feeder = self.name_in(row), self._time_in(row), text_in(row, "feeder")
        # In a storm, an outage on another feeder is close in time, and a distance or a bus may fit that feeder too.
        is_own_feeder = bool(feeder) or len(events.feeders) <= 1 or bool(row.cells.keys() & {"structure", "latitude"})
        near = is_own_feeder and not dismissal_in(row)
        if time and "record" not in row.cells and not events.has_name(name):
            return events.fitting(time, feeder, near, self._times.read(row))
        return events.fitting(name, feeder, near)

    def event_of(self, row: Row, events: Events) -> Json:
        return only_event(self.name_in(row), self.events_of(row, events))

    def _time_in(self, row: Row) -> str:
        # Beside another column that names the event, a date alone may be that of the patrol or the repair.
        has_time = "time" in row.cells or row.headings.keys() & _NAMING_AN_EVENT == {"date"}
        return self._times.text(row) if has_time else ""


@contextmanager
def blamed_on(row: Row) -> Iterator[None]:
    """Put the row's file and line in front of an error that does not have them yet."""
    try:
        yield
    except InputError as error:
        raise error if str(error).startswith(str(row.error(""))) else row.error(str(error)) from None


def text_in(row: Row, column: str) -> str | None:
    """Return a cell without the apostrophe that keeps a spreadsheet from taking it for a formula."""
    return unprotected(row.text(column, "")) or None


def dismissal_in(row: Row) -> str | None:
    """Return the reason for dismissing a row's event. The cell may also hold only yes or no."""
    why = text_in(row, "dismissed")
    return None if not why or yes_or_no(why) is False else why


def has_no_place(row: Row) -> bool:
    """Return whether a row is of a dismissed event, or of a patrol that found nothing."""
    return bool(dismissal_in(row)) or row.flag("not_found")


def place_in(row: Row) -> Place:
    """Return a row's place, which has at least one complete form."""
    numbers = ("fraction", "distance_m", "latitude", "longitude")
    number = {name: row.number(name) if name in row.cells else None for name in numbers}
    if number["distance_m"] is None and "distance" in row.cells:
        number["distance_m"] = length_m(row.text("distance"))
    place = Place(text_in(row, "structure"), text_in(row, "bus"), text_in(row, "line"), **number)
    if not place.forms() and "distance" in row.cells:
        raise row.error(
            f"the distance '{row.text('distance')}' needs a unit; put it in the heading, as in 'Distance (ft)'"
        )
    if not place.forms():
        raise row.error(
            "the fault has no place; give 'line' and 'fraction', 'distance_m', 'structure', 'bus', or 'latitude' and 'longitude'"
        )
    if place.line and place.fraction is not None and not 0 <= place.fraction <= 1:
        raise row.error(f"'fraction' is {place.fraction:g}; give a share from 0 to 1, counted from the line's bus1")
    return place


def place_on(site: Site, row: Row) -> Place:
    """Return a row's place in this model. An export names each line's buses, so a line that was reversed is noticed."""
    place, lines = place_in(row), site.feeder.lines
    ends = [folded(bus) for name in ("bus1", "bus2") if (bus := text_in(row, name))]
    line = lines.index.get(folded(place.line or "").removeprefix("line."))
    if line is None or place.fraction is None or len(ends) < 2:
        return place
    in_model = site.feeder.buses.names[[lines.bus1[line], lines.bus2[line]]].tolist()
    if sorted(ends) != sorted(in_model):
        raise row.error(
            f"line '{place.line}' does not join the buses {ends[0]} and {ends[1]} in this model; "
            "check the place, and clear 'bus1' and 'bus2'"
        )
    return place if ends == in_model else replace(place, fraction=1 - place.fraction)


def is_fault(row: Row) -> bool:
    """Return whether a row is of a fault on the feeder. Any other `kind` marks an event that must not be located."""
    if (kind := row.text("kind", "fault").lower()) != "fault" and row.cells.keys() & set(PLACES) - {"line"}:
        raise row.error(f"'kind' is '{kind}', yet it has a place; write 'fault', or leave the place blank")
    return kind == "fault"


def fault_type_in(row: Row) -> str | None:
    try:
        return parse_fault_type(row.text("fault_type")) if "fault_type" in row.cells else None
    except InputError:
        known = ", ".join(FAULT_TYPES)
        raise row.error(f"'fault_type' is '{row.text('fault_type')}'; write {known}, or leave it blank") from None
