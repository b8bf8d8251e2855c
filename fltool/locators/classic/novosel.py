"""`novosel`: estimate the fault current from the measured source and load impedances (Novosel and others)."""

from fltool.locators.classic import stepping
from fltool.locators.finding import Finding
from fltool.measure.event import Event
from fltool.records.channels import CURRENTS
from fltool.settings import Settings
from fltool.site import Site


def obstacle(site: Site, event: Event) -> str | None:
    if event.reference.phasors is not None and not event.reference.phasors.before[CURRENTS].any():
        return "no current flowed before the fault, so the load's impedance is unknown; use takagi"
    return stepping.obstacle(site, event)


def locate(site: Site, event: Event, settings: Settings) -> Finding:
    assert event.reference.phasors is not None
    return stepping.step_with_infeed(site, event, stepping.positive_ohm(event.reference.phasors.before))
