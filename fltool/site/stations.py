"""Place records at the ends of a line by their stations' names, when no table of recorders says where they are."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fltool.errors import InputError, listing
from fltool.network.terminals import ends_of_lines
from fltool.records.record import Record
from fltool.site.model import Site, recorder_names_of
from fltool.site.recorders import Recorder


def distinct_names(records: Sequence[Record]) -> list[str]:
    """Name each record's recorder by its station, or by its device if that tells more of the records apart."""
    choices = [[record.station for record in records], [record.device for record in records]]
    usable = [names for names in choices if all(names)] or [[record.path.stem for record in records]]
    return max(usable, key=lambda names: len(set(names)))


def _words(text: str) -> str:
    return " " + " ".join(re.findall(r"[^\W_]+", text.lower())) + " "


def _bus_named_in(record: Record, buses: dict[int, str]) -> int | None:
    """Return the one bus whose name stands in the record's station, or else in one of its other names."""
    for name in recorder_names_of(record):
        if found := [bus for bus, own in buses.items() if _words(own).strip() and _words(own) in _words(name)]:
            # A relay is often named after its line, with both ends.
            return found[0] if len(found) == 1 else None
    return None


def placed_by_station(site: Site, records: Sequence[Record]) -> Site:
    """Return the site with a recorder at each end of its lines that a record is named after.

    It is unchanged if a single record names no end. That record is then taken to be from the first end, with a warning.
    """
    feeder, lines = site.feeder, site.feeder.lines
    at_bus = {
        bus: np.flatnonzero(lines.closed & ((lines.bus1 == bus) | (lines.bus2 == bus)))
        for bus in ends_of_lines(site.topology)
    }
    buses = {bus: str(feeder.buses.names[bus]) for bus, own in at_bus.items() if len(own) == 1}
    found = {name: _bus_named_in(record, buses) for name, record in zip(distinct_names(records), records, strict=True)}
    unplaced, free = [name for name, bus in found.items() if bus is None], set(buses) - set(found.values())
    if len(found) == len(buses) > 1 and len(unplaced) == len(free) == 1:
        found[unplaced.pop()] = free.pop()
    if len(found) == len(unplaced) == 1 or not buses:
        return site
    if unplaced or len(set(found.values())) < len(found):
        raise InputError(
            f"{site.folder}: the records' stations ({listing(found)}) do not each name one end of the line "
            f"({listing(feeder.spellings.of('bus', bus) for bus in buses.values())}); "
            "add a recorders.csv that says where each record was taken"
        )
    in_order = sorted((bus, name) for name, bus in found.items() if bus is not None)
    recorders = tuple(Recorder(name, bus, int(at_bus[bus][0])) for bus, name in in_order)
    return replace(site, recorders=recorders, is_placed_by_station=True)
