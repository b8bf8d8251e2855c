"""Fault indicators: from a table of which ones tripped to the lines that they point to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fltool.errors import InputError, listing
from fltool.files.csvfile import Row, read_table
from fltool.files.headings import ignored_columns, spelt_as
from fltool.locators.finding import Finding
from fltool.measure.event import Event
from fltool.network.model import Feeder
from fltool.notes import Note
from fltool.phases.arrays import Array
from fltool.site import Site
from fltool.site.elements import line_in
from fltool.site.recorders import bus_in
from fltool.weigh.evidence.term import Term

_COLUMNS = ("indicator", "bus", "element", "tripped")
_DIRECTIONS = {"forward": True, "reverse": False, "backward": False}
_WRONG_CHANCE = 0.005  # that the indicators mislead, as when one was not reset or the fault was too weak to trip it


@dataclass(frozen=True)
class Indicator:
    """A fault indicator at `bus`, which watches the current into `line`."""

    name: str
    bus: int
    line: int
    tripped: bool | None  # None where it was not read
    is_forward: bool | None = None  # what a directional indicator showed; forward is from `bus` into `line`
    warnings: tuple[str, ...] = ()  # about its row of the table


def indicator_rows(path: Path) -> list[Row]:
    return read_table(path, _COLUMNS, spelt_as((*_COLUMNS, "direction"), {"name": "indicator"}), "indicators")


def read_indicators(feeder: Feeder, path: str | Path | list[Row]) -> tuple[Indicator, ...]:
    found: dict[str, Indicator] = {}
    for row in path if isinstance(path, list) else indicator_rows(Path(path)):
        name, line = row.text("indicator"), line_in(feeder, row)
        ends = [feeder.lines.bus1[line], feeder.lines.bus2[line]]
        if (bus := bus_in(feeder, row)) not in ends:
            cure = " or ".join(feeder.buses.names[ends])
            raise row.error(f"'{row.text('element')}' is not at bus '{row.text('bus')}'; set the bus to {cure}")
        if name.lower() in found:
            raise row.error(f"indicator '{name}' is listed twice; keep one row")
        tripped = row.flag("tripped") if "tripped" in row.cells else None
        is_forward = _is_forward(row, tripped)
        ignored = tuple(ignored_columns([row], (*_COLUMNS, "direction", "planned")))
        found[name.lower()] = Indicator(name, bus, line, tripped if is_forward is None else True, is_forward, ignored)
    if not found:
        raise InputError(f"{path}: lists no indicator; add a row for each")
    return tuple(found.values())


def _is_forward(row: Row, tripped: bool | None) -> bool | None:
    if "direction" not in row.cells:
        return None
    if (is_forward := _DIRECTIONS.get(row.text("direction").lower())) is None:
        raise row.error(f"'direction' is '{row.text('direction')}'; write forward or reverse, or leave it blank")
    if tripped is False:
        raise row.error("an indicator that did not trip shows no direction; clear 'direction', or correct 'tripped'")
    return is_forward


@dataclass(frozen=True, eq=False)
class Indication:
    """What the indicators say together."""

    lines: Array | None = None  # those that agree with the most readings; None if no reading can be used
    terms: tuple[Term, ...] = ()
    has_tripped: bool = False
    notes: tuple[Note, ...] = ()


def indication_of(event: Event, indicators: Sequence[Indicator]) -> Indication:
    """Find the lines that agree with the most indicators, and note the readings that conflict."""
    if not indicators:
        return Indication()
    live = event.site.searched_from(event.reference.recorder.bus)
    objections, notes = _objections(event, indicators)
    if not objections or not live.any():
        return Indication(notes=(*notes, Note("no_usable_indicator")))
    against = np.array(list(objections.values()))
    count = against.sum(axis=0)
    has_tripped = any(indicator.tripped and indicator.is_forward is not False for indicator in indicators)
    if not has_tripped and count[live].min():
        return Indication(notes=(*notes, Note("no_indicator_tripped")))
    lines = live & (count == count[live].min())
    if doubtful := np.array(list(objections))[against[:, lines].any(axis=1)].tolist():
        notes.append(Note("indicators_conflict", count=count[live].min(), indicators=listing(doubtful, 8)))
    named, log_wrong = listing(event.site.feeder.lines.names[lines]), float(np.log(_WRONG_CHANCE))
    term = Term(
        "indicators",
        np.where(lines, 0, log_wrong),
        Note("indicators_point_to", lines=named),
        Note("indicators_contradicted", lines=named),
        concerns="an overcurrent",
        without_overcurrent=log_wrong if has_tripped else 0.0,
    )
    return Indication(lines, (term,), has_tripped, tuple(notes))


def _objections(event: Event, indicators: Sequence[Indicator]) -> tuple[dict[str, Array], list[Note]]:
    """Return, by the name of each usable indicator, the lines that its reading speaks against."""
    site, objections, island = event.site, {}, event.site.topology.islands()
    warnings = dict.fromkeys(warning for indicator in indicators for warning in indicator.warnings)
    notes = [Note("record_file", says=warning) for warning in warnings]
    for indicator in indicators:
        if indicator.tripped is None:
            continue
        if (
            not site.feeder.lines.closed[indicator.line]
            or island[indicator.bus] != island[event.reference.recorder.bus]
        ):
            notes += [Note("indicator_on_dead_line", indicator=indicator.name)] if indicator.tripped else []
        elif (watched := _watched(site, indicator)) is None:
            notes.append(Note("indicator_in_loop", indicator=indicator.name))
        else:
            objections[indicator.name] = watched != (indicator.tripped and indicator.is_forward is not False)
    return objections, notes


def on_indicated_lines(finding: Finding, indication: Indication) -> Finding:
    """Apply the indicators to a finding that has no probabilities, by keeping only its places on the indicated lines."""
    assert indication.lines is not None
    kept = [place for place in finding.places if indication.lines[place.line]]
    if not kept:
        reason = finding.reason or Note("nothing_on_indicated_lines")
        return Finding(reason=Note("only_indicators_locate", because=reason, indicators=indication.terms[0].says))
    if len(kept) == len(finding.places):
        return finding
    total = sum(place.probability or 0 for place in kept)
    places = (replace(place, probability=place.probability / total) if place.probability else place for place in kept)
    return replace(finding, places=tuple(places), residuals=finding.residuals if kept[0] is finding.places[0] else ())


def _watched(site: Site, indicator: Indicator) -> Array | None:
    """Return the lines on which a fault would trip this indicator, or None if it is in a loop."""
    lines, topology = site.feeder.lines, site.topology
    island = topology.islands(topology.edge_line != indicator.line)
    near, far = island[[indicator.bus, lines.bus1[indicator.line] + lines.bus2[indicator.line] - indicator.bus]]
    if near == far:
        return None
    fed = island[topology.source_buses]
    # Fault current comes from the source. An indicator that faces the only source therefore trips for faults behind it.
    # A directional indicator names the side itself.
    faces_source = far in fed and near not in fed and indicator.is_forward is None
    watched = island[lines.bus1] == (near if faces_source else far)
    watched[indicator.line] = not faces_source
    return watched
