"""Apply the switch states at the time of an event, where they differ from the model's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fltool.errors import InputError
from fltool.files.csvfile import read_table
from fltool.files.headings import ignored_columns, spelt_as
from fltool.files.row import Row
from fltool.network.checks import UNFED
from fltool.network.model import Feeder
from fltool.network.topology import Topology
from fltool.phases.arrays import Array
from fltool.site.elements import line_in
from fltool.site.model import Site
from fltool.site.tables import with_warnings

_COLUMNS = ("element", "state")
_OTHER_NAMES = {"switch": "element", "position": "state"}


def with_switches(site: Site, table: str | Path | Sequence[Row]) -> Site:
    """Return the site with its switches set from a table, or from rows, with the columns `element` and `state`."""
    closed, listed = site.feeder.lines.closed.copy(), set()
    rows = (
        read_table(Path(table), _COLUMNS, spelt_as(_COLUMNS, _OTHER_NAMES), "switches")
        if isinstance(table, str | Path)
        else table
    )
    for row in rows:
        line = line_in(site.feeder, row)
        if line in listed:
            raise row.error(f"'{row.text('element')}' is listed twice; keep one row")
        listed.add(line)
        closed[line] = row.is_closed("state")
    if not listed:
        raise InputError(f"{table}: lists no switch; add a row for each switch whose state differed from the model's")
    return replace(site, feeder=with_warnings(_switched(site.feeder, closed), ignored_columns(rows, _COLUMNS)))


def with_states(site: Site, states: Mapping[str, str]) -> Site:
    """Return the site with the named lines "open" or "closed". A line that has left the model is ignored."""
    lines, closed = site.feeder.lines, site.feeder.lines.closed.copy()
    for name in states.keys() & lines.index.keys():
        closed[lines.index[name]] = states[name] == "closed"
    return site if (closed == lines.closed).all() else replace(site, feeder=_switched(site.feeder, closed))


def _switched(feeder: Feeder, closed: Array) -> Feeder:
    """Return the feeder with these lines closed. Newly energised buses take the base voltage of the lines that feed them."""
    in_service = feeder.devices.in_service.copy()
    for line in sorted(np.flatnonzero(closed != feeder.lines.closed).tolist(), key=lambda line: not closed[line]):
        if (coupling := feeder.coupling_of(line)[0]) is not None:
            in_service[coupling] = closed[line]
    feeder = replace(
        feeder, lines=replace(feeder.lines, closed=closed), devices=replace(feeder.devices, in_service=in_service)
    )
    topology = Topology(feeder)
    level = topology.islands(topology.edge_line >= 0)
    level_v = np.zeros(level.max() + 1)
    np.maximum.at(level_v, level, feeder.buses.base_v)
    base_v = np.where(feeder.buses.base_v > 0, feeder.buses.base_v, level_v[level])
    fed = topology.fed()
    still_unfed = {
        warning: [bus for bus in buses if not fed[bus]]
        for warning, buses in feeder.warning_buses.items()
        if warning.startswith(UNFED)
    }
    return replace(
        feeder, buses=replace(feeder.buses, base_v=base_v), warning_buses={**feeder.warning_buses, **still_unfed}
    )


def check_supply(site: Site, names: set[str], table: str | Path | Sequence[Row]) -> None:
    """Raise if the switch states disconnect one of the named recorders, which must have been live to record the event."""
    path = table if isinstance(table, str | Path) else table[0].path
    fed = site.topology.fed() | (not len(site.feeder.sources))
    for recorder in site.recorders:
        is_open = recorder.line is not None and not site.feeder.lines.closed[recorder.line]
        if recorder.name in names and (is_open or not fed[recorder.bus]):
            raise InputError(
                f"{path}: these states cut off recorder {recorder.name}, although its record shows that it was live; "
                "correct them, or add the tie that was closed"
            )
    if not np.isfinite(site.bus_m[site.feeder.lines.bus1[site.feeder.faultable]]).any():
        raise InputError(
            f"{path}: these states cut the reference recorder off from every line; list another recorder first in recorders.csv"
        )
