"""`simple`: place the fault where the line's impedance has the apparent impedance's magnitude, m = |V / I| / |Z|."""

from fltool.locators.classic import stepping
from fltool.locators.finding import Finding
from fltool.measure.event import Event
from fltool.settings import Settings
from fltool.site import Site

obstacle = stepping.obstacle


def locate(site: Site, event: Event, settings: Settings) -> Finding:
    return stepping.step(site, event, lambda loop: abs(loop.voltage_v) - abs(loop.drop_v))
