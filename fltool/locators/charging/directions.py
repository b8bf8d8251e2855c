"""Combine the recorders' directions into the part of the network that contains a ground fault."""

from dataclasses import dataclass

import numpy as np

from fltool.errors import listing
from fltool.locators.charging.sections import buses_ahead
from fltool.measure.event import Event, Measurement
from fltool.network.grounding import grounding_at, joined_lines
from fltool.notes import Note
from fltool.phases.arrays import PHASES, Array
from fltool.records.channels import CURRENTS
from fltool.site import Recorder, Site


@dataclass(frozen=True, eq=False)
class Directions:
    """What the recorders say together. The arrays are by line."""

    searched: Array  # the line has the faulted phase, and its neutral moves with the recorders'
    objections: Array  # the number of recorders that place the fault elsewhere
    forward: list[Measurement]  # the recorder with the least line ahead of it comes first
    reverse: list[Measurement]

    @property
    def allowed(self) -> Array:
        """A mask of the searched lines to which the fewest recorders object."""
        return self.searched & (self.objections == self.objections[self.searched].min())


def lines_ahead(site: Site, recorder: Recorder) -> Array:
    """Return a mask of the lines on which a ground fault is forward of a line recorder."""
    assert recorder.line is not None
    ahead, lines = buses_ahead(site.topology, recorder.bus, recorder.line), site.feeder.lines
    return ahead[lines.bus1] | ahead[lines.bus2]


def directions_of(site: Site, event: Event) -> Directions:
    """Compare the recorders. Each finds its direction from its own record, so their clocks do not matter."""
    searched = site.feeder.faultable & joined_lines(site.topology, event.reference.recorder.bus)
    if event.fault_type:
        searched = searched & site.feeder.lines.has_phase[:, PHASES.index(event.fault_type[0])]
    found = [(seen, _direction(site, seen)) for seen in event.measurements]
    forward, reverse = ([seen for seen, direction in found if direction == side] for side in ("forward", "reverse"))
    objections = np.zeros(len(searched), int)
    for seen in forward:
        objections += ~lines_ahead(site, seen.recorder)
    for seen in reverse:
        # In a closed ring, one end may look healthy while the fault is close to the other end.
        if site.ahead_of(seen.recorder) is not None:
            objections += lines_ahead(site, seen.recorder)
    forward.sort(key=lambda seen: lines_ahead(site, seen.recorder).sum())
    return Directions(searched, objections, forward, reverse)


def _direction(site: Site, seen: Measurement) -> str:
    fault = seen.timeline.ground_fault
    if fault is None or seen.recorder.line is None or _are_currents_excluded(seen):
        return "unknown"
    if fault.direction == "capacitive":
        grounding = grounding_at(site.topology, seen.recorder.bus)
        return "reverse" if grounding and grounding.kind == "ungrounded" else "unknown"
    return fault.direction


def _are_currents_excluded(seen: Measurement) -> bool:
    """Return whether the check of the wiring rejected the record's currents, whose polarity is then in doubt."""
    if seen.disturbance is None or seen.waveforms is None or not seen.waveforms.present[CURRENTS].all():
        return False
    return seen.phasors is None or not np.isfinite(seen.phasors.during[CURRENTS]).any()


def direction_notes(directions: Directions) -> list[Note]:
    notes = [
        Note("residual_polarity_unchecked", seen.recorder.name)
        for seen in (*directions.forward, *directions.reverse)
        if seen.timeline.ground_fault and seen.timeline.ground_fault.quantities.phase_a is None
    ]
    if directions.objections[directions.searched].min():
        names = listing(seen.recorder.name for seen in (*directions.forward, *directions.reverse))
        notes.append(Note("directions_contradict", recorders=names))
    return notes
