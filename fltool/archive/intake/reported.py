"""Assign reported fault currents to their feeders, and decide which reports and records are of the same fault.

A report is stored as a member of its answer, like a record. It carries all its values, so that it can be located again
after the table has been overwritten by the next export.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress

from fltool.archive.rows import Json, report_member
from fltool.archive.sites import Feed, StoppedFeeder
from fltool.errors import InputError, listing, suggestion
from fltool.files.paths import folded
from fltool.observe.current_report import reporting_recorder
from fltool.site import Site

# These limits are engineering judgement, and were not fitted.
REACH_S = 120.0  # SCADA may stamp a report when it polls the relay, or round the time to the minute
SAME_MOMENT_S = 5.0  # within this, the currents need not agree, as the fault may have grown
_SAME_CURRENT_RATIO = 1.3


def members_of_table(
    table: str, reports: Sequence[Json], feeds: Sequence[Feed], stopped: Sequence[StoppedFeeder]
) -> tuple[list[tuple[Feed, Json]], list[str]]:
    """Return each report's feeder and member, and a message for each report that has no feeder."""
    folder = table.rpartition("/")[0]
    covering = [feed for feed in feeds if feed.entry.covers(folder)]
    # A table in a folder that no feeder lists as its own is taken for an export of the whole fleet.
    entries = [feed.entry for feed in feeds] + [each.entry for each in stopped]
    is_of_fleet = not any(entry.folders and entry.covers(folder) for entry in entries)
    members, problems = [], []
    for (device, feeder), own in _by_device(reports).items():
        if feeder is None:
            named = covering
            if is_of_fleet and not any(reporting_name(feed, device) for feed in covering):
                named = list(feeds) if len(covering) != 1 or covering[0].lists_recorders else covering
            is_waiting = any(is_of_fleet or each.entry.covers(folder) for each in stopped)
        else:
            named = [feed for feed in feeds if folded(feed.name) == folded(feeder)]
            is_waiting = any(folded(each.entry.name) == folded(feeder) for each in stopped)
        found = [(feed, recorder) for feed in named if (recorder := reporting_name(feed, device))]
        # With no recorders.csv, a lone device is taken to be at the source end. Several could be on other feeders.
        if not found and len(named) == 1 and not is_waiting and not named[0].lists_recorders:
            is_alone = len({folded(each["device"]) for each in reports if each["feeder"] == feeder}) == 1
            found = [(named[0], named[0].recorders[0])] if is_alone else []
        if len(found) == 1:
            feed, recorder = found[0]
            members += [(feed, _member(table, recorder, report)) for report in own]
        elif found or not is_waiting:
            why = _why_unassigned(device, feeder, feeds, named, [feed for feed, _ in found])
            problems += [f"{table}, {report['place']}: {why}" for report in own]
    return members, problems


def _by_device(reports: Sequence[Json]) -> dict[tuple[str, str | None], list[Json]]:
    by_device: dict[tuple[str, str | None], list[Json]] = {}
    for report in reports:
        by_device.setdefault((report["device"], report["feeder"]), []).append(report)
    return by_device


def reporting_name(feed: Feed, device: str) -> str | None:
    """Return the name under which a device reports on a feeder, or None if it measures no current there."""
    if folded(device.rpartition(".")[2]) not in feed.recall("devices", _device_names):
        return None

    def name_of(site: Site) -> str | None:
        with suppress(InputError):
            return reporting_recorder(site, device).name
        return None

    return feed.recall(f"device {device}", name_of)


def _device_names(site: Site) -> list[str]:
    """Return the names that a reporting device could have, so that the other feeders' models need not be read for it."""
    names = (*(recorder.name for recorder in site.recorders), *site.feeder.protection.names.tolist())
    return [folded(name.rpartition(".")[2]) for name in names]


def _member(table: str, recorder: str, report: Json) -> Json:
    values = (report[name] for name in ("time_ns", "current_a", "fault_type", "operated"))
    return report_member(table, recorder, *values)


def _why_unassigned(
    device: str, feeder: str | None, feeds: Sequence[Feed], named: list[Feed], found: list[Feed]
) -> str:
    if found:
        return f"device '{device}' is on each of {listing(feed.name for feed in found)}; add a column 'feeder'"
    if feeder and not named:
        return f"unknown feeder '{feeder}'; name one of {listing(feed.name for feed in feeds)}"
    known = [name for feed in named for name in feed.recorders if name != device]
    return (
        f"no recorder, recloser or relay that measures a line's current is named '{device}'{suggestion(device, known)}; "
        "add it to recorders.csv"
    )


def shows_a_short_circuit(row: Json) -> bool:
    """Return whether a result could be of a fault whose current a relay reported. An open conductor alone draws none."""
    return row["status"] != "no_fault" and not (row.get("open_phase") and row["fault_current_a"] is None)


def is_same_fault(member: Json, fault_type: str | None, current_a: float | None, apart_s: float) -> bool:
    """Return whether a report is of a fault that was seen `apart_s` from it, with this type and current."""
    report = member["report"]
    if abs(apart_s) > REACH_S or not (set(report["fault_type"]) - {"G"}) & set(fault_type or "ABC"):
        return False
    if abs(apart_s) <= SAME_MOMENT_S or not current_a:
        return True
    return bool(1 / _SAME_CURRENT_RATIO < report["current_a"] / current_a < _SAME_CURRENT_RATIO)


def grouped(members: Iterable[Json], reclose_s: float) -> list[list[Json]]:
    """Group one feeder's reports into events. An event has a report from each device and each shot that saw it."""
    events: list[list[Json]] = []
    recent: list[list[Json]] = []
    for member in sorted(members, key=lambda member: (member["trigger_ns"], member["name"])):
        recent = [event for event in recent if _apart_s(member, event[-1]) <= reclose_s]
        if same := next((event for event in recent if _follows(member, event[-1])), None):
            same.append(member)
        else:
            events.append([member])
            recent.append(events[-1])
    return events


def _apart_s(member: Json, earlier: Json) -> float:
    return float(member["trigger_ns"] - earlier["trigger_ns"]) / 1e9


def _follows(member: Json, earlier: Json) -> bool:
    report = earlier["report"]
    return is_same_fault(member, report["fault_type"], report["current_a"], _apart_s(member, earlier))
