"""Check what the radial methods need of an event. Each check returns the reason why it fails, or None."""

import numpy as np

from fltool.locators.prefault import injects
from fltool.locators.radial.ladder import why_no_ladder
from fltool.locators.radial.tree import Tree, tree_of, why_not_radial
from fltool.measure.event import Event
from fltool.phases.faults import faulted_phases
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.site import Site


def substation_currents(site: Site, event: Event) -> str | None:
    """Check for three currents into a radial feeder, and for a downstream line that has the faulted phases."""
    substation, phasors = event.reference.recorder, event.reference.phasors
    if phasors is None:
        return "no record gives phasors; a record needs one cycle before the fault and more than one during it"
    if substation.line is None or not phasors.has(CURRENTS):
        return "no recorder gives three line currents, with their angles, at the source end of the feeder"
    if problem := why_not_radial(site, substation):
        return problem
    if event.fault_type is None:
        return f"the record of {substation.name} does not show which phases are faulted"
    if not len(tree_of(site, substation).sections_with(faulted_phases(event.fault_type))):
        return f"no line ahead of recorder {substation.name} has the phases of this fault; check the model"
    return None


def substation_phasors(site: Site, event: Event) -> str | None:
    """Check what `substation_currents` does, and also for three voltages and a feeder that the sweep can model."""
    if problem := substation_currents(site, event):
        return problem
    substation, phasors = event.measured[0]
    if not phasors.has(VOLTAGES):
        return f"recorder {substation.name} does not give three voltages"
    if phasors.lacks_zero_sequence and str(event.fault_type).endswith("G"):
        return f"recorder {substation.name} gives voltages between phases, and a ground fault needs them to ground"
    return why_no_ladder(tree_of(site, substation))


def generators_ahead(tree: Tree) -> list[str]:
    """Return the names of the generators downstream of the recorder that produce power in the model."""
    feeder = tree.site.feeder
    loads = feeder.loads
    ahead = tree.position[feeder.node_bus[loads.nodes[:, 0]]] > 0
    return np.unique(loads.names[loads.is_generator & (loads.power_va != 0) & ahead]).tolist()


def unmeasured_generators(site: Site, event: Event) -> list[str]:
    """Return the names of the downstream generators whose current is in no record."""
    measured = {recorder.generator for recorder, phasors in event.measured if injects(recorder, phasors)}
    return [name for name in generators_ahead(tree_of(site, event.reference.recorder)) if name not in measured]
