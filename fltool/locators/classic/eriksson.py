"""`eriksson`: estimate the fault current from both ends' source impedances (Eriksson, Saha and Rockefeller, 1985)."""

import numpy as np

from fltool.diagnose.line_ends import find_ends
from fltool.locators.classic import stepping
from fltool.locators.finding import Finding
from fltool.locators.prefault import modelled
from fltool.measure.event import Event
from fltool.network.circuit import Circuit
from fltool.phases.arrays import BALANCED
from fltool.settings import Settings
from fltool.site import Site


def obstacle(site: Site, event: Event) -> str | None:
    if problem := stepping.obstacle(site, event):
        return problem
    if _ahead_ohm(site, event) is None:
        return "the far source's impedance is unknown; add it to sources.csv, or add the far end's record"
    return None


def locate(site: Site, event: Event, settings: Settings) -> Finding:
    ahead_ohm = _ahead_ohm(site, event)
    assert ahead_ohm is not None
    return stepping.step_with_infeed(site, event, ahead_ohm)


def _ahead_ohm(site: Site, event: Event) -> complex | None:
    """Return the positive-sequence impedance of the line plus the network beyond it, or None if it is unknown.

    The far source's impedance is measured from the far end's superimposed quantities if that end has a record.
    Otherwise the impedance comes from the model.
    """
    feeder, recorder, ends = site.feeder, event.reference.recorder, find_ends(site, event.measured)
    if ends and ends.far and ends.near.recorder is recorder:
        line_ohm = BALANCED.conj() @ ends.chain.z_ohm.sum(axis=0) @ BALANCED / 3
        return line_ohm - stepping.positive_ohm(ends.far.phasors.change)
    ahead = site.ahead_of(recorder)
    ending = np.append(site.topology.source_buses, feeder.node_bus[feeder.loads.nodes[:, 0]])
    if ahead is None or not ahead[ending].any():
        return None
    loads_s = feeder.loads.passive_s
    voltage_v = Circuit(feeder, loads_s, feeder.buses.nodes[recorder.bus]).solve(np.zeros(feeder.size), BALANCED)
    return stepping.positive_ohm(modelled(feeder, recorder, voltage_v))
