"""Read the logs of switching and of fault indicators, and select the entries that apply to an event.

A log has the columns of the table that `locate` takes, and a time. The times are on SCADA's clock.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Collection, Sequence
from pathlib import Path

from fltool.archive.intake.reported import SAME_MOMENT_S
from fltool.archive.rows import Json
from fltool.archive.sites import Feed
from fltool.errors import InputError, listing, suggestion
from fltool.files.csvfile import missing_columns, read_event_table
from fltool.files.dates import TimeColumn
from fltool.files.headings import spelt_as
from fltool.files.paths import folded
from fltool.files.row import Row
from fltool.site import Site

# The columns that each kind of log needs besides the time, and its optional ones.
_COLUMNS = {
    "switches": (("element", "state"), ()),
    "indicators": (("indicator", "bus", "element", "tripped"), ("direction",)),
}
KINDS = tuple(_COLUMNS)
_OTHER_NAMES = {
    "switch": "element",
    "position": "state",
    "name": "indicator",
    "circuit": "feeder",
    **dict.fromkeys(("timestamp", "date_time", "date_and_time", "event_time"), "time"),
}
READING_REACH_S = 600.0  # engineering judgement: an indicator reports, or is polled, within this of the fault


def read_log(path: Path, kind: str) -> tuple[list[Json], list[str]]:
    """Return a log's entries in order of time, and a message for each row that can't be used."""
    required, optional = _COLUMNS[kind]
    spelling = spelt_as(("time", *required, *optional, "date", "feeder"), _OTHER_NAMES)
    if missing := missing_columns(path, ("time", *required), spelling):
        raise InputError(f"{path}: no column '{missing[0]}'; a log of {kind} needs time,{','.join(required)}")
    read, entries, problems = read_event_table(path, ("time", *required), spelling), [], []
    times = TimeColumn(row for row in read if isinstance(row, Row))
    for row in read:
        try:
            if isinstance(row, InputError):
                raise row
            entries.append(_entry(row, times, kind))
        except InputError as error:
            problems.append(str(error).replace(str(path), path.name, 1))
    # Entries of the same minute keep their order, which is reversed if the log has the newest first.
    if entries and entries[0]["time_s"] > entries[-1]["time_s"]:
        entries.reverse()
    return sorted(entries, key=lambda entry: entry["time_s"]), problems


def _entry(row: Row, times: TimeColumn, kind: str) -> Json:
    time_ns, written = times.read(row)
    if not written.has_clock:
        raise row.error(f"'time' is '{times.text(row)}'; give the time of day too, as in 2026-03-14 14:01:58")
    if kind == "switches":
        cells = {"state": "closed" if row.is_closed("state") else "open"}
    else:
        cells = {name: row.text(name) for name in ("indicator", "bus")}
        cells |= {"tripped": "yes" if row.flag("tripped") else "no"} if "tripped" in row.cells else {}
        cells |= {"direction": row.text("direction")} if "direction" in row.cells else {}
    return {
        "place": row.place,
        "time_s": time_ns / 1e9,
        "latest_s": (time_ns + written.resolution_ns)
        / 1e9,  # a time that is written to the minute stands for all of it
        "feeder": row.cells.get("feeder"),
        "cells": cells | {"element": row.text("element").lower().removeprefix("line.")},
    }


def states_in_model(feed: Feed) -> dict[str, str]:
    """Return "open" or "closed" for each line of a feeder's model."""

    def states(site: Site) -> dict[str, str]:
        lines = site.feeder.lines
        return {
            name: "closed" if closed else "open"
            for name, closed in zip(lines.names.tolist(), lines.closed, strict=True)
        }

    return feed.recall("states", states)


def entries_by_feeder(
    log: str, entries: list[Json], feeds: Sequence[Feed], others: Collection[str], is_one_stopped: bool
) -> tuple[dict[str, list[Json]], list[str]]:
    """Share a log's entries among the feeders that use it. Return also a message for each entry that has no feeder.

    `others` are the folded names of the project's other feeders. A stopped feeder's lines are not known.
    """
    elements = {entry["cells"]["element"] for entry in entries}
    having: dict[str, list[str]] = {}
    for feed in feeds:
        for element in elements & states_in_model(feed).keys():
            having.setdefault(element, []).append(feed.name)
    known = {folded(feed.name) for feed in feeds}
    own: dict[str, list[Json]] = {feed.name: [] for feed in feeds}
    problems: list[str] = []
    for entry in entries:
        element, feeder = entry["cells"]["element"], entry["feeder"] and folded(entry["feeder"])
        found = [name for name in having.get(element, ()) if feeder in (None, folded(name))]
        if len(found) == 1:
            own[found[0]].append(entry)
            continue
        if found:
            why = f"line '{element}' is in each of {listing(found)}; add a column 'feeder'"
        elif feeder in others or (is_one_stopped and not feeder):
            continue
        elif feeder and feeder not in known:
            why = f"unknown feeder '{entry['feeder']}'; name one of {listing(feed.name for feed in feeds)}"
        else:
            close = suggestion(element, states_in_model(feeds[0])) if len(feeds) == 1 and not problems else ""
            why = f"unknown element '{element}'{close}; name a Line.x of the model"
        problems.append(f"{log}, {entry['place']}: {why}")
    return own, problems


def states_at(entries: list[Json], in_model: dict[str, str], moments_s: Sequence[float]) -> list[Json]:
    """Return for each moment the `switches` that differ from the model, and those that are `changing` at that moment.

    An entry that may be later than the fault is not applied, since it is usually the fault's own trip or its isolation.
    """
    found: list[Json] = [{} for _ in moments_s]
    times_s, states, applied = [entry["time_s"] for entry in entries], dict[str, str](), 0
    for number in sorted(range(len(moments_s)), key=moments_s.__getitem__):
        while applied < len(entries) and entries[applied]["latest_s"] + SAME_MOMENT_S <= moments_s[number]:
            element, state = (entries[applied]["cells"][name] for name in ("element", "state"))
            states.pop(element, None)  # keeps the switches in the order of their last operation
            states |= {element: state} if state != in_model[element] else {}
            applied += 1
        unsure = entries[applied : bisect_right(times_s, moments_s[number] + SAME_MOMENT_S)]
        last = {entry["cells"]["element"]: entry["cells"]["state"] for entry in unsure}
        changing = [element for element, state in last.items() if state != states.get(element, in_model[element])]
        found[number] = {name: value for name, value in (("switches", dict(states)), ("changing", changing)) if value}
    return found


def readings_at(entries: list[Json], moments_s: Sequence[float]) -> list[Json]:
    """Return for each moment the readings of the `indicators` that followed it.

    A reading that could be of two events is not used. An indicator that tripped and was then reset counts as tripped.
    """
    order = sorted(range(len(moments_s)), key=moments_s.__getitem__)
    sorted_s = [moments_s[number] for number in order]
    readings: list[dict[str, Json]] = [{} for _ in moments_s]
    for entry in entries:
        stop = bisect_right(sorted_s, entry["latest_s"] + SAME_MOMENT_S)
        at_once, recent = (
            order[bisect_left(sorted_s, entry["time_s"] - reach_s) : stop]
            for reach_s in (SAME_MOMENT_S, READING_REACH_S)
        )
        if len(events := at_once or recent) == 1:
            own, name = readings[events[0]], folded(entry["cells"]["indicator"])
            if own.get(name, {}).get("tripped") != "yes" and "direction" not in own.get(name, {}):
                own[name] = entry["cells"]
    return [{"indicators": [own[name] for name in sorted(own)]} if own else {} for own in readings]
