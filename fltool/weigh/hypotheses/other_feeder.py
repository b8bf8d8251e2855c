"""A fault on another feeder of the bus, when the recorder measures the current of the whole bus.

The model lacks those feeders, so they are taken to be built like this one. A fault on one of them is then an admittance at
the bus: that of some length of line in series with a fault resistance.
"""

import numpy as np

from fltool.locators.wls.search import Search
from fltool.locators.wls.weighting import TYPICAL_OHM
from fltool.measure.event import Event
from fltool.notes import Note
from fltool.phases.faults import loops, resistance_patterns
from fltool.site import Site
from fltool.weigh.hypotheses.trial_faults import Points, TrialFaults, shunt_chi2
from fltool.weigh.hypothesis import Hypothesis

# A numerical choice: the candidates. Neighbours differ by about 5 %, which the weighting hardly resolves.
_REACHES = np.geomspace(0.01, 1.5, 100)  # in multiples of the distance to this feeder's furthest bus
_RESISTANCES_OHM = TYPICAL_OHM * (np.geomspace(1, 500, 120) - 1)  # evenly spaced under the prior that `wls` uses


def on_another_feeder(site: Site, event: Event, search: Search, fault_type: str) -> TrialFaults | None:
    """Return None unless the recorder's load shows that it measures other feeders too."""
    if not (chance := event.other_feeders_chance):
        return None
    lines, rows = site.feeder.lines, search.lines_for(fault_type)
    from_recorder_m = site.topology.from_bus_m(event.reference.recorder.bus)
    ends_m = from_recorder_m[[lines.bus1[rows], lines.bus2[rows]]]
    end, first = np.unravel_index(ends_m.argmin(), ends_m.shape)
    basis = loops(fault_type)
    per_m_ohm = basis.T @ lines.z_ohm[rows].sum(axis=0) @ basis / lines.length_m[rows].sum()
    line_ohm = np.multiply.outer(_REACHES * ends_m.max(), per_m_ohm)
    loop_ohm = line_ohm[:, None] + np.multiply.outer(_RESISTANCES_OHM, resistance_patterns(fault_type)[0])
    y_s = (basis @ np.linalg.inv(loop_ohm) @ basis.T).reshape(-1, 3, 3)
    # Every metre is as likely as any other, and the candidates' spacing grows with their distance.
    prior = np.repeat(_REACHES / _REACHES.sum() / len(_RESISTANCES_OHM), len(_RESISTANCES_OHM))
    chi2 = shunt_chi2(Points(search, rows[[first]], np.array([float(end)])), np.zeros(len(y_s), int), y_s)
    hypothesis = Hypothesis(
        "other_feeder", Note("other_feeder"), np.log(chance / (1 - chance)), draws_overcurrent=False
    )
    return TrialFaults(np.log(prior), chi2, lambda shares: hypothesis)
