"""Read the inputs of `evaluate`: the results of a run, and the true places of its events."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from fltool.archive.feedback.fault_table import FaultTable, blamed_on, has_no_place, place_in, place_on
from fltool.archive.feedback.lookup import Events
from fltool.archive.feedback.places import point_of
from fltool.archive.rows import Json, event_id_of, read_rows
from fltool.errors import InputError
from fltool.files.paths import folded
from fltool.files.row import Row
from fltool.result import Span
from fltool.site import Site


@dataclass(frozen=True)
class Point:
    """A location, given by line and fraction, by distance from the first recorder, or by both."""

    line: str | None
    fraction: float | None
    distance_m: float | None


@dataclass(frozen=True)
class Answer:
    """The fields of a result that `evaluate` checks."""

    event: str
    event_id: str | None
    time: str | None
    feeder: str | None
    records: tuple[str, ...]
    status: str
    reason: str | None
    method: str | None
    fault_type: str | None
    best: Point | None
    zone: tuple[Span, ...]
    zone_m: float | None
    intervals_m: tuple[tuple[float, float], ...]
    recomputable: bool
    confirmed: Json | None
    is_dismissed: bool
    distance_from: str | None
    switches: dict[str, str]


@dataclass(frozen=True)
class Truth:
    """What an event really was. `place` is None if it was not a fault on the feeder."""

    name: str
    fault_type: str | None
    place: Point | None
    error: Callable[[str], InputError]  # makes an error that says where this truth comes from


def confirmed_error(event: str, message: str) -> InputError:
    return InputError(f"confirmed event {event}: {message}")


def results_file(path: Path) -> Path:
    return path / "results.jsonl" if path.is_dir() else path


def read_answers(path: Path) -> Iterator[Answer]:
    path = results_file(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file; give the results.jsonl that `fltool batch` wrote, or its folder")
    return read_rows(path, _answer, "give a file that `fltool batch` wrote")


def _answer(row: Json) -> Answer:
    located = row["status"] == "located"
    candidates, zone = (row["candidates"], row["search_zone"]) if located else ([], [])
    first = candidates[0] if located else None
    return Answer(
        str(row["event"]),
        event_id_of(row),
        row.get("time"),
        row.get("feeder"),
        tuple(map(str, row["records"])),
        row["status"],
        row.get("reason"),
        row.get("method"),
        row.get("fault_type"),
        Point(first["line"].lower(), float(first["fraction"]), float(first["distance_m"])) if first else None,
        tuple(Span(span["line"].lower(), float(span["start"]), float(span["end"])) for span in zone),
        row.get("search_zone_m"),
        tuple((float(ends[0]), float(ends[1])) for place in candidates if (ends := place.get("interval_m"))),
        row.get("recomputable", True),
        row.get("confirmed"),
        bool(row.get("dismissed")),
        row.get("distance_from"),
        row.get("switches", {}),
    )


def events_of(answers: list[Answer]) -> Events:
    """Return an index of the answers. Each of its rows has its `answer`."""
    return Events(vars(answer) | {"dismissed": answer.is_dismissed, "answer": answer} for answer in answers)


def truth_table(path: Path) -> FaultTable:
    """Read a table of true places. An export of `confirm` also lists events that have none, and those are skipped."""
    table = FaultTable(path)
    table.read = [row for row in table.read if isinstance(row, InputError) or not has_no_place(row)]
    if not table.read:
        raise InputError(f"{path}: lists no event; add a row for each, under the header record,kind,line,fraction")
    return table


def point_in_row(row: Row, site: Site | None) -> Point:
    """Return a row's place. A line and fraction or a distance need no model, and the other forms are looked up in it."""
    place = place_on(site, row) if site else place_in(row)
    line = folded(place.line).removeprefix("line.") if place.line else None
    if (line and place.fraction is not None) or place.distance_m is not None:
        return Point(line, place.fraction if line else None, place.distance_m)
    if site is None:
        raise row.error(f"{place.forms()[0]} can't be looked up without the model; give --feeder")
    with blamed_on(row):
        index, fraction = point_of(site, place, None)
    return Point(str(site.feeder.lines.names[index]), fraction, None)
