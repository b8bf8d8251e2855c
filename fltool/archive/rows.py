"""Build and read the rows of results.jsonl. A row is a result plus the fields that `batch` adds."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

import numpy as np

from fltool.errors import InputError
from fltool.files.fingerprints import digest
from fltool.files.paths import folded
from fltool.phases.faults import FAULT_TYPES
from fltool.result import SCHEMA, Candidate, Result

Json = dict[str, Any]
Parsed = TypeVar("Parsed")

# Each event with a page has a file of the same name in both of these folders.
PAGES, VIEWERS = "events", "waveforms"
PAGE_NAME = re.compile(r"\d{8}T.*-[0-9a-f]{6}\.html")
FEEDBACK_FIELDS = ("confirmed", "dismissed", "not_found")  # at most one of them is set


@dataclass(frozen=True)
class Stored:
    """A result row as the database stores it, with the name of its page."""

    row: Json
    page: str | None = None
    members: list[Json] = field(default_factory=list)  # its records and reported currents; empty for an error


def report_member(
    table: str, recorder: str, time_ns: int, current_a: float, fault_type: str, operated: str | None = None
) -> Json:
    """Describe a reported fault current as a member of an answer. Its name is unique, as that of a record's file is."""
    report = {"table": table, "current_a": current_a, "fault_type": fault_type, "operated": operated}
    name = f"{folded(recorder)} {time_ns} {fault_type} {current_a:g} A {operated or ''}".strip()
    return {"name": name, "recorder": recorder, "trigger_ns": time_ns, "report": report}


def is_report(member: Json) -> bool:
    """Return whether a member is a reported current, and not a record."""
    return "report" in member


def is_reported_event(event: str) -> bool:
    """Return whether an event's name is that of a reported current with no records. Such a name ends in the fault type."""
    return event.count("-") > 1 and event.rpartition("-")[2] in FAULT_TYPES


def tables_of(reports: list[Json]) -> list[str]:
    return list(dict.fromkeys(member["report"]["table"] for member in reports))


def first_shot(row: Json, members: list[Json]) -> list[Json]:
    """Return the members that are records of an event's first shot."""
    records = [member for member in members if not is_report(member)]
    for name in (name for shot in row.get("later_shots", ()) for name in shot["records"]):
        if positions := [count for count, member in enumerate(records) if member["name"] == name]:
            del records[positions[-1]]
    return records


def row_of(result: Result, feeder: str | None) -> Json:
    """Return the row of a new result. Its event gets an id once all the jobs of the run are done."""
    of_batch: Json = dict.fromkeys(FEEDBACK_FIELDS) | {"event_id": None, "switches": {}}
    return result.to_dict() | {"feeder": feeder} | record_status([], []) | of_batch


def first_event_id(feeder: str, event: str, records: Sequence[str]) -> str:
    """Return the id that an event gets when it is first listed.

    Earlier releases stored no ids. This gives the same id to one of their results and to its confirmation.
    """
    return digest(feeder, event, records[0])[:12]


def event_id_of(row: Json) -> str | None:
    """Return the id of a row's event. An error has none."""
    if "event_id" in row or row["status"] == "error":
        return row.get("event_id")
    return first_event_id(row.get("feeder", ""), row["event"], row["records"])


def record_status(missing: list[str], unused: list[str]) -> Json:
    """Return the fields that list a result's missing and unused records."""
    return {"recomputable": not missing, "missing_records": missing, "unused_records": unused}


def with_new_fields(row: Json) -> Json:
    """Return the row with default values for the fields that were added to results after it was stored."""
    candidates = [_with_defaults(each, Candidate) for each in row["candidates"]]
    feedback = {name: row.get(name) for name in FEEDBACK_FIELDS}
    of_batch = feedback | {"event_id": event_id_of(row), "switches": row.get("switches", {})}
    return _with_defaults(row, Result) | {"candidates": candidates} | of_batch


def _with_defaults(values: Json, kind: type) -> Json:
    return values | {f.name: f.default for f in fields(kind) if f.name not in values and f.default is not MISSING}


def page_name(row: Json) -> str:
    """Return the file name of an event's page. It has only safe characters, and a hash that keeps it unique."""
    return f"{re.sub(r'[^A-Za-z0-9.-]+', '_', row['event'])[:80]}-{digest(row['feeder'], row['records'][0])[:6]}.html"


def time_ns(time: str) -> int:
    """Return a result's time in nanoseconds since 1970."""
    return int(np.datetime64(time, "ns").astype(np.int64))


def plain_path(name: str) -> str:
    """Normalise a path's case, accents and separators, so that paths can be compared."""
    return folded(name).replace("\\", "/")


def path_tails(record: str) -> Iterator[str]:
    """Yield the record's path, and each shorter path that results from dropping leading folders."""
    parts = PurePosixPath(plain_path(record)).parts
    return ("/".join(parts[first:]) for first in range(len(parts)))


def read_rows(path: Path, parse: Callable[[Json], Parsed], cure: str) -> Iterator[Parsed]:
    """Yield each row of a results file, converted by `parse`. `cure` is the advice given for an invalid line."""
    with path.open("rb") as file:
        for number, text in enumerate(file, 1):
            if not text.strip():
                continue
            try:
                row = json.loads(text)
                if row["schema"] > SCHEMA:
                    raise InputError(f"{path}, line {number}: written by a later fltool; upgrade to read it")
                yield parse(row)
            except (ValueError, LookupError, TypeError, AttributeError):
                raise InputError(f"{path}, line {number}: not a result; {cure}") from None
