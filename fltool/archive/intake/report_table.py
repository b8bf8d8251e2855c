"""Recognise and read a table of reported fault currents, as SCADA systems export them."""

from pathlib import Path

from fltool.archive.rows import Json
from fltool.errors import InputError, listing
from fltool.files.csvfile import missing_columns, read_event_table
from fltool.files.dates import TimeColumn
from fltool.files.headings import spelt_as
from fltool.files.row import Row
from fltool.observe.current_report import parse_current_a, parse_fault_type
from fltool.records.read import TABLE_ENDINGS

FORMAT_VERSION = 1
_REQUIRED = ("time", "device", "current", "phases")
_OTHER_NAMES = {
    "time": ("timestamp", "date_time", "date_and_time", "event_time", "fault_time", "trip_time"),
    "device": ("recorder", "relay", "recloser", "breaker", "ied", "device_name", "device_id"),
    "current": ("fault_current", "amps", "fault_amps", "magnitude", "fault_magnitude"),
    "phases": ("phase", "fault_type", "faulted_phase", "faulted_phases", "fault_phase", "targets", "target"),
    "operated": ("operated_device", "device_operated", "cleared_by"),
    "feeder": ("circuit",),
}
_SPELLING = spelt_as(
    (*_REQUIRED, "date", "operated", "feeder", "format_version"),
    {name: column for column, names in _OTHER_NAMES.items() for name in names},
    units={"current": "a"},
)


def is_report_table(path: str | Path) -> bool:
    """Return whether a file is a table with the four columns of reported currents. This never raises."""
    return not why_not_a_report_table(path)


def why_not_a_report_table(path: str | Path) -> str:
    """Return why a file is not a table of reported currents, or "" if it is one. This never raises."""
    if not str(path).lower().endswith(TABLE_ENDINGS):
        return "it is not a CSV file or a workbook"
    try:
        missing = missing_columns(Path(path), _REQUIRED, _SPELLING)
    except InputError as error:
        return str(error).removeprefix(f"{Path(path)}: ")
    return f"it lacks the column{'s' * (len(missing) > 1)} {listing(missing)} of reported currents" if missing else ""


def read_reports(path: Path) -> tuple[list[Json], list[str]]:
    """Return the reports of every sheet, and a message for each row that can't be used."""
    read, reports, problems = read_event_table(path, _REQUIRED, _SPELLING), [], []
    times = TimeColumn(row for row in read if isinstance(row, Row))
    for row in read:
        try:
            if isinstance(row, InputError):
                raise row
            reports.append(_report(row, times))
        except InputError as error:
            problems.append(str(error))
    return reports, problems


def _report(row: Row, times: TimeColumn) -> Json:
    if row.number("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise row.error(f"this table is newer than format {FORMAT_VERSION}; upgrade fltool")
    (time_ns, written), current, phases = times.read(row), row.text("current"), row.text("phases")
    if not written.has_clock:
        raise row.error(f"'time' is '{times.text(row)}'; give the time of day too, as in 2026-03-14 14:01:58")
    try:
        current_a, fault_type = parse_current_a(current), parse_fault_type(phases)
    except InputError as error:
        raise row.error(str(error)) from None
    return {
        "place": row.place,
        "time_ns": time_ns,
        "device": row.text("device"),
        "current_a": current_a,
        "fault_type": fault_type,
        "operated": row.cells.get("operated"),
        "feeder": row.cells.get("feeder"),
    }
