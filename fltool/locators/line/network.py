"""The network that `line` fits, and what lies behind each of its terminals.

Where a recorder measures a bus's voltages and the currents of all its lines, those replace everything behind that bus.
Only a terminal with no record needs a source: the model's if it has one, and otherwise an unknown one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fltool.locators.line.sections import Sections, sections_of
from fltool.measure.event import Event, Measurement
from fltool.network.model import COUPLING, GROUND, Feeder
from fltool.network.notes import SOURCE_IMPEDANCE
from fltool.network.terminals import ends_of_lines
from fltool.phases.arrays import PHASES, Array
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.site import Recorder, Site

# A numerical choice, not fitted: the network is solved with dense matrices.
MOST_BUSES = 40


@dataclass(frozen=True, eq=False)
class CutNetwork:
    """Lines and their terminals. The lists of terminals hold buses, and `sources` and `capacitors` hold devices."""

    feeder: Feeder
    rows: Array  # the lines
    buses: Array
    recorded: list[int]  # the terminals at which records replace what is behind
    unknown: list[int]  # those with neither a record nor a modelled source
    sources: list[int]  # the modelled sources that no record replaces
    capacitors: list[int]  # in series with the lines
    others: Array  # a mask of the remaining devices

    @property
    def is_enclosed(self) -> bool:
        """Whether the fault's voltage can be worked out from both sides, so that nothing is assumed about the fault."""
        return len(self.recorded) > 1 and not (self.unknown or self.sources or self.capacitors)

    @cached_property
    def searched(self) -> Array:
        return self.rows[self.feeder.faultable[self.rows]]

    @cached_property
    def sections(self) -> Sections:
        return sections_of(self.feeder, self.rows)

    @cached_property
    def place(self) -> Array:
        """The number of each of the model's nodes in this network. Ground, and any node outside it, comes last."""
        inside = np.flatnonzero(np.isin(self.feeder.node_bus, self.buses))
        place = np.full(self.feeder.size, len(inside))
        place[inside] = np.arange(len(inside))
        return place

    @property
    def size(self) -> int:
        return int(self.place[GROUND]) + 1

    def nodes_at(self, bus: int) -> Array:
        return self.place[self.feeder.buses.nodes[bus]]

    def stamped(self, nodes: Array, y_s: Array) -> Array:
        """Return the nodal matrix of elements that each have the admittance `y_s` among their `nodes` of the model."""
        matrix, place = np.zeros((self.size, self.size), complex), self.place[nodes]
        np.add.at(matrix, (place[..., :, None], place[..., None, :]), y_s)
        return matrix

    def circuit_at(self, recorder: Recorder) -> tuple[int, bool] | None:
        """Return the line whose current a recorder measures, beyond any switches, and whether that is at its bus2."""
        lines, bus, line = self.feeder.lines, recorder.bus, recorder.line
        for _ in self.rows:
            if line is None or line not in self.rows:
                break
            if lines.length_m[line]:
                return line, bool(lines.bus1[line] != bus)
            bus = int(lines.bus1[line] + lines.bus2[line] - bus)
            onward = self.rows[((lines.bus1[self.rows] == bus) | (lines.bus2[self.rows] == bus)) & (self.rows != line)]
            line = int(onward[0]) if len(onward) == 1 else None
        return None

    def source_s(self, device: int) -> tuple[int, Array]:
        """Return a source's bus, and its admittance among that bus's three phases."""
        devices = self.feeder.devices
        bus = int(devices.bus[device, 0])
        on_phase = devices.nodes[device][:, None] == self.feeder.buses.nodes[bus]
        return bus, on_phase.T @ devices.y_s[device] @ on_phase


def measures_a_line(measurement: Measurement) -> bool:
    """Return whether a record gives three voltages and three line currents, before the fault and during it."""
    phasors = measurement.phasors
    has_both = phasors is not None and phasors.has(VOLTAGES) and phasors.has(CURRENTS)
    return has_both and measurement.recorder.line is not None


def measurements_of(event: Event) -> Sequence[Measurement]:
    """Return the measurements to fit. A pole that closes onto a fault leaves no pre-fault state by which to align clocks."""
    reference, pole = event.reference, event.timeline.pole_open_before_fault
    if reference.phasors is None or len(pole) != 1:
        return event.measurements
    # The fit leaves the state before such a fault free, so it only has to show which pole was open.
    before = np.nan_to_num(reference.phasors.before) * np.tile([phase != pole for phase in PHASES], 2)
    return [replace(reference, phasors=replace(reference.phasors, before=before))]


def cut_network(site: Site, measurements: Sequence[Measurement]) -> CutNetwork:
    """Return the whole model if it is small. Of a large one, return the part that the first line recorder looks into."""
    feeder, lines, devices = site.feeder, site.feeder.lines, site.feeder.devices
    ends = [each.recorder for each in measurements if measures_a_line(each)]
    measured = {(end.bus, end.line) for end in ends}
    island = site.topology.islands()
    rows, buses = (
        np.flatnonzero(lines.closed & (island[lines.bus1] == island[ends[0].bus])),
        np.flatnonzero(island == island[ends[0].bus]),
    )
    if len(buses) > MOST_BUSES:
        rows, buses = _between_recorders(site, ends[0].bus, ends[0].line, measured)

    def lines_at(bus: int) -> Array:
        return rows[(lines.bus1[rows] == bus) | (lines.bus2[rows] == bus)]

    recorded = {end.bus for end in ends if all((end.bus, row) in measured for row in lines_at(end.bus))}
    buses = _not_behind(feeder, rows, buses, recorded)
    inside = (
        devices.in_service & (np.isin(devices.bus, buses) | (devices.bus < 0)).all(axis=1) & ~devices.of_class(COUPLING)
    )
    sources = [device for device in feeder.sources.tolist() if inside[device]]
    has_voltages = {each.recorder.bus for each in measurements if each.phasors and each.phasors.has(VOLTAGES)}
    if not len(feeder.sources):
        # Nothing says where the lines are fed from. It may be from any of their ends, or in a ring from any recorder.
        unstated = set(ends_of_lines(site.topology, rows, [end.bus for end in ends])) or {end.bus for end in ends}
    else:
        unstated = set(devices.bus[sources, 0].tolist() if SOURCE_IMPEDANCE in feeder.placeholders else ())
    unstated &= set(buses.tolist())
    recorded |= unstated & has_voltages
    is_series = devices.of_class("capacitor") & ((devices.bus >= 0) & (devices.bus != devices.bus[:, :1])).any(axis=1)
    return CutNetwork(
        feeder,
        rows,
        buses,
        recorded=sorted(recorded),
        unknown=sorted(unstated - recorded),
        sources=[device for device in sources if devices.bus[device, 0] not in recorded | unstated],
        capacitors=np.flatnonzero(inside & is_series).tolist(),
        others=inside & ~is_series & ~devices.emf_v.any(axis=1),
    )


def _not_behind(feeder: Feeder, rows: Array, buses: Array, recorded: set[int]) -> Array:
    """Return the buses without those that the lines reach only through a recorded bus, such as a transformer's far side."""
    links = feeder.devices.links()[:, 1:]
    kept = np.union1d(feeder.lines.bus1[rows], feeder.lines.bus2[rows])
    while True:
        leads_on = np.isin(links, np.setdiff1d(kept, list(recorded))).any(axis=1)
        if not len(more := np.setdiff1d(np.intersect1d(links[leads_on], buses), kept)):
            return kept
        kept = np.union1d(kept, more)


def _between_recorders(
    site: Site, bus: int, line: int | None, measured: set[tuple[int, int | None]]
) -> tuple[Array, Array]:
    """Return the lines and buses that are reached from a recorder without passing another one, up to MOST_BUSES and more."""
    lines, links = site.feeder.lines, site.feeder.devices.links()[:, 1:]
    assert line is not None
    rows, buses, passed, onward = {line}, {bus}, set(), [(line, int(lines.bus1[line] + lines.bus2[line] - bus))]
    while onward and len(buses) <= MOST_BUSES:
        row, here = onward.pop()
        buses.add(here)
        if (here, row) in measured or here in passed:
            continue
        passed.add(here)
        for each in np.flatnonzero(lines.closed & ((lines.bus1 == here) | (lines.bus2 == here))).tolist():
            if each != row and (here, each) not in measured:
                rows.add(each)
                onward.append((each, int(lines.bus1[each] + lines.bus2[each] - here)))
        onward += [(-1, int(other)) for other in links[(links == here).any(axis=1)].ravel()]
    # The other circuits on the same towers belong to the same sections.
    couplings = {site.feeder.coupling_of(row)[0] for row in rows} - {None}
    rows |= {
        row
        for row in np.flatnonzero(lines.closed).tolist()
        if couplings and site.feeder.coupling_of(row)[0] in couplings
    }
    found = np.array(sorted(rows))
    return found, np.union1d(list(buses), [lines.bus1[found], lines.bus2[found]])
