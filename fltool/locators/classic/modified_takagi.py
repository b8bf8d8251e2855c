"""`modified-takagi`: assume that the fault's voltage is in phase with the zero- or negative-sequence current.

Balanced load has neither sequence, so it does not affect the polarising current.
"""

from fltool.locators.classic import stepping
from fltool.locators.finding import Finding
from fltool.measure.event import Event
from fltool.phases.arrays import BALANCED, TO_SEQUENCE
from fltool.phases.faults import faulted_phases
from fltool.records.channels import CURRENTS
from fltool.settings import Settings
from fltool.site import Site


def obstacle(site: Site, event: Event) -> str | None:
    if event.fault_type in ("ABC", "ABCG"):
        return "a three-phase fault has no zero- or negative-sequence current; use takagi"
    return stepping.obstacle(site, event)


def locate(site: Site, event: Event, settings: Settings) -> Finding:
    return stepping.step(site, event, lambda loop: loop.reactive_v(_polarising_a(loop)))


def _polarising_a(loop: stepping.Loop) -> complex:
    """Return I0 for a phase-to-ground fault, and the loop's negative-sequence current for any other."""
    zero_a, _, negative_a = TO_SEQUENCE @ loop.phasors.during[CURRENTS]
    return zero_a if len(faulted_phases(loop.fault_type)) == 1 else loop.fed_a(negative_a * BALANCED.conj())
