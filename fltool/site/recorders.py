"""Read the recorders from recorders.csv, or assume one at the substation if there is no table."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fltool.errors import InputError, suggestion
from fltool.files.csvfile import Row, read_table
from fltool.files.headings import ignored_columns, spelt_as
from fltool.network.model import Feeder
from fltool.network.topology import Topology
from fltool.records.channels import SIGNALS

_FOR_PLANNING = (
    *("quantities", "rate_hz", "bits", "planned", "cutoff_hz"),
    *("prefiltered", "records_faults", "trigger_a", "trigger_pu"),
)
_COLUMNS = ("recorder", "bus", "element", "synchronized", *SIGNALS, "parallel_in", *_FOR_PLANNING)
_OTHER_NAMES = {"name": "recorder", **dict.fromkeys(("synchronised", "synced", "sync"), "synchronized")}


@dataclass(frozen=True)
class Recorder:
    """A recorder at `bus`. Its currents flow into `line` or out of `generator`. With neither, only its voltages are used."""

    name: str
    bus: int
    line: int | None = None
    generator: str | None = None  # as in `feeder.loads.names`
    synchronized: bool = False
    picks: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()  # about its row of the table
    parallel_pick: str = ""  # the channel with the parallel circuit's residual current


def recorder_rows(table: Path) -> list[Row]:
    return read_table(table, ("recorder", "bus"), spelt_as(_COLUMNS, _OTHER_NAMES), "recorders")


def bus_in(feeder: Feeder, row: Row) -> int:
    """Return the index of the bus that a row names. Node numbers after the name are ignored."""
    name = " ".join(row.text("bus").lower().split())
    while name not in feeder.buses.index and "." in name:
        name, _, nodes = name.rpartition(".")
        if not nodes.isdigit():
            name = row.text("bus").lower()
            break
    if name not in feeder.buses.index:
        raise row.error(f"unknown bus '{name}'{suggestion(name, feeder.buses.index)}; name a bus of the model")
    return feeder.buses.index[name]


def element_in(row: Row) -> str:
    return " ".join(row.text("element", "").lower().split())


def meter_name(feeder: Feeder, element: str, bus: int) -> str:
    """Return the name of the metering line that `meters` inserts at an element's terminal."""
    return f"{element.removeprefix('line.')} at {feeder.buses.names[bus]}"


def read_recorders(topology: Topology, table: Path) -> tuple[Recorder, ...]:
    model = topology.feeder
    found: dict[str, Recorder] = {}
    island = topology.islands()
    supplied = topology.fed() if len(model.sources) else np.isin(island, island[model.lines.bus1[model.faultable]])
    for row in recorder_rows(table):
        recorder = _recorder(model, row)
        if not supplied[recorder.bus]:
            bus = model.buses.names[recorder.bus]
            raise row.error(
                f"recorder '{recorder.name}' is islanded: no closed path feeds bus '{bus}'; check the switches"
            )
        if found.setdefault(recorder.name.lower(), recorder) is not recorder:
            raise row.error(f"recorder '{recorder.name}' is listed twice; keep one row")
    if not found:
        raise InputError(f"{table}: lists no recorder; add a row for each")
    return tuple(found.values())


def _recorder(feeder: Feeder, row: Row) -> Recorder:
    bus, element, line, generator = bus_in(feeder, row), element_in(row), None, None
    generators = feeder.loads.names[feeder.loads.is_generator]
    if element in generators:
        generator, buses = element, feeder.node_bus[feeder.loads.nodes[feeder.loads.index[element], :1]]
    elif (line := feeder.lines.index.get(meter_name(feeder, element, bus))) is not None:
        bus, buses = int(feeder.lines.bus1[line]), feeder.lines.bus1[[line]]
    elif (device := feeder.devices.index.get(element)) is not None:
        at = " or ".join(dict.fromkeys(feeder.buses.names[feeder.devices.bus[device][feeder.devices.bus[device] >= 0]]))
        raise row.error(f"'{element}' is not in service at bus '{row.text('bus')}'; close it, or set the bus to {at}")
    elif (line := feeder.lines.index.get(element.removeprefix("line."))) is not None:
        buses = np.array([feeder.lines.bus1[line], feeder.lines.bus2[line]])
        if not feeder.lines.closed[line]:
            raise row.error(f"'{element}' is open in the model, so the recorder is islanded; close it or name another")
    elif element:
        known = [*generators, *feeder.devices.names, *np.char.add("line.", feeder.lines.names)]
        raise row.error(f"unknown element '{element}'{suggestion(element, known)}; name a Line.x or another element")
    if element and bus not in buses:
        raise row.error(
            f"'{element}' is not at bus '{row.text('bus')}'; set the bus to {' or '.join(feeder.buses.names[buses])}"
        )
    picks = {signal: row.text(signal) for signal in SIGNALS if signal in row.cells}
    ignored = tuple(ignored_columns([row], _COLUMNS))
    return Recorder(
        row.text("recorder"),
        bus,
        line,
        generator,
        row.flag("synchronized"),
        picks,
        ignored,
        row.text("parallel_in", ""),
    )


def substation_recorder(topology: Topology) -> Recorder:
    """Return the assumed recorder.

    Of the searched lines nearest to the source, it is on the one that feeds the most buses.
    """
    lines, rows = topology.feeder.lines, np.flatnonzero(topology.feeder.faultable)
    if not len(topology.source_buses):
        return Recorder("head", int(lines.bus1[rows[0]]), int(rows[0]))
    ends = np.column_stack([lines.bus1[rows], lines.bus2[rows]])
    ends_m = topology.from_bus_m(topology.source_buses[0])[ends]
    nearest = np.flatnonzero(ends_m.min(axis=1) < ends_m.min() + 0.01)
    best = min(nearest, key=lambda k: topology.fed(topology.edge_line != rows[k]).sum(), default=0)
    return Recorder("head", int(ends[best, ends_m[best].argmin()]), int(rows[best]))
