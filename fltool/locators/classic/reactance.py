"""`reactance`: place the fault where the line's reactance equals the apparent reactance, m = Im(V / I) / Im(Z)."""

from fltool.locators.classic import stepping
from fltool.locators.finding import Finding
from fltool.measure.event import Event
from fltool.settings import Settings
from fltool.site import Site

obstacle = stepping.obstacle


def locate(site: Site, event: Event, settings: Settings) -> Finding:
    return stepping.step(site, event, lambda loop: loop.reactive_v(loop.drop_v / loop.line_ohm))
