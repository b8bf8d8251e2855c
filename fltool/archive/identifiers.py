"""List the identifiers by which an event is recognised again.

No single one lasts. An event's name changes with its inception time and its reference recorder. Users rename files,
folders and recorders, and convert records to other formats. Devices reuse their file names. So an event has several
identifiers, and an ordinary change leaves at least one of them as it was.
"""

from collections.abc import Iterator
from typing import NamedTuple

from fltool.archive.rows import Json, first_shot, is_report, is_reported_event, time_ns
from fltool.files.fingerprints import digest
from fltool.files.paths import folded

# Both are engineering judgement.
ROUNDING_NS = 1_000_000  # how far a trigger time may shift when its record is saved in another format
SAME_INCEPTION_NS = 100_000_000  # a new model moves an inception time by far less, and no breaker recloses so soon


class Kind(NamedTuple):
    """The rules for comparing identifiers of one kind."""

    within_ns: int = 0
    crosses_feeders: bool = False  # it also recognises an event whose records have passed to another feeder
    is_unique: bool = True  # two different faults never share it


KINDS = {
    "name": Kind(),
    "file": Kind(SAME_INCEPTION_NS),  # all that is known of a record after state.sqlite was lost
    "samples": Kind(ROUNDING_NS, crosses_feeders=True),  # outlasts a move
    "samples in file": Kind(crosses_feeders=True),  # outlasts a corrected date
    "instrument": Kind(ROUNDING_NS),  # outlasts a conversion
    "report": Kind(crosses_feeders=True),
    "current": Kind(),  # outlasts a renamed device
    "device": Kind(is_unique=False),  # outlasts a corrected current or type, but SCADA may round two faults to one time
}


class Identifier(NamedTuple):
    kind: str
    value: str  # a hash
    time_ns: int
    is_of_first_shot: bool


def identifiers_of(row: Json, members: list[Json]) -> list[Identifier]:
    """Return the identifiers of the event in `row`. With no `members`, they are only its name and its files' names."""
    first = first_shot(row, members)
    found = [(each, True) for each in _of_row(row)]
    found += [(each, member in first or is_report(member)) for member in members for each in _of_member(member)]
    found += [
        (("file", name, time_ns(shot["time"])), False)
        for shot in row.get("later_shots", ())
        if shot["time"]
        for name in shot["records"]
    ]
    return list(
        dict.fromkeys(Identifier(kind, digest(value)[:16], at_ns, is_first) for (kind, value, at_ns), is_first in found)
    )


def _of_row(row: Json) -> Iterator[tuple[str, object, int]]:
    yield "name", row["event"], 0
    if row["time"] and not is_reported_event(row["event"]):  # all reported events share SCADA's table
        yield "file", row["records"][0], time_ns(row["time"])


def _of_member(member: Json) -> Iterator[tuple[str, object, int]]:
    trigger_ns = member["trigger_ns"]
    if is_report(member):
        device, current = folded(member["recorder"]), (member["report"]["fault_type"], member["report"]["current_a"])
        yield from (("report", (device, current), trigger_ns), ("current", current, trigger_ns))
        yield "device", device, trigger_ns
    elif "hashes" in member:
        yield "samples", samples_of(member), trigger_ns
        yield "samples in file", (samples_of(member), member["name"]), 0
        yield "instrument", instrument_of(member), trigger_ns


def samples_of(member: Json) -> tuple[str | None, int]:
    """Return the hash of the file that contains a record's samples, and the record's position in that file."""
    return samples_hash(member["name"], member["hashes"]), member["position"]


def samples_hash(name: str, hashes: dict[str, str]) -> str | None:
    if name.lower().endswith(".cfg"):
        return next((value for file, value in hashes.items() if file.lower().endswith(".dat")), None)
    return hashes.get(name)


def instrument_of(member: Json) -> tuple[str, bool]:
    """Return a record's recorder, and whether it is one of that recorder's travelling-wave records."""
    return folded(member["recorder"]), member["is_fast"]
