"""Write results.csv, which has one row for each event and gives its first candidate."""

from collections.abc import Iterable, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

from fltool.files.csvfile import write_rows
from fltool.reports.wording import alert, likeliest_kind, relay_says
from fltool.result import RelayLocation

_OF_EVENT = ("event", "time", "feeder", "status", "fault_type")
_OF_CANDIDATE = ("line", "bus1", "bus2", "fraction", "distance_m", "probability", "resistance_ohm")
_OTHERS = ("interval_low_m", "interval_high_m", "search_zone_m", "candidates", "shots", "method", "reason")
# Other programs may read the columns by position, so add new ones at the end.
_OF_FAULT = ("fault_current_a", "duration_s", "ending")
_LATER_COLUMNS = ("cleared_by", "cleared_by_probability", "arc_v", "relay_locations", "evidence", "recomputable")
_OF_CONFIRMATION = ("line", "fraction", "error_m", "in_zone", "cause", "note")
_FEEDBACK = (*(f"confirmed_{name}" for name in _OF_CONFIRMATION), "dismissed")
_YES_NO = {True: "yes", False: "no", None: None}


def write_csv(rows: Iterable[Mapping[str, Any]], path: Path) -> None:
    header = (
        *_OF_EVENT,
        *_OF_CANDIDATE,
        *_OTHERS,
        "warnings",
        "records",
        "page",
        *_OF_FAULT,
        *_LATER_COLUMNS,
        *_FEEDBACK,
        "alert",
        "open_phase",
        "explanation",
        "not_found",
        "event_id",
    )
    write_rows(path, chain([header], map(_cells, rows)), line_ending="\r\n", byte_order_mark=True, protect_text=True)


def _cells(row: Mapping[str, Any]) -> tuple[object, ...]:
    best = row["candidates"][0] if row["candidates"] else {}
    cleared_by = row.get("cleared_by") or {}
    confirmed = {
        name: _YES_NO[value] if name == "in_zone" else value for name, value in (row.get("confirmed") or {}).items()
    }
    return (
        *(row[name] for name in _OF_EVENT),
        *(best.get(name) for name in _OF_CANDIDATE),
        *(best.get("interval_m") or (None, None)),
        row["search_zone_m"],
        len(row["candidates"]),
        1 + len(row.get("later_shots", ())),
        row["method"],
        row["reason"],
        " | ".join(row["warnings"]),
        " | ".join(row["records"]),
        row["page"],
        *(row.get(name) for name in _OF_FAULT),
        cleared_by.get("device"),
        cleared_by.get("probability"),
        best.get("arc_v"),
        " | ".join(relay_says(RelayLocation(**relay)) for relay in row.get("relay_locations", ())),
        " | ".join(f"{each['source']}: {each['says']}" for each in row.get("evidence", ())),
        "yes" if row.get("recomputable", True) else "no",
        *(confirmed.get(name) for name in _OF_CONFIRMATION),
        (row.get("dismissed") or {}).get("why"),
        alert(row),
        row.get("open_phase"),
        likeliest_kind(row),
        "yes" if row.get("not_found") else None,
        row.get("event_id"),
    )
