"""`takagi`: assume that the fault's voltage is in phase with the superimposed current dI (Takagi and others).

m = Im(V conj(dI)) / Im(Z I conj(dI))
"""

from fltool.locators.classic import stepping
from fltool.locators.finding import Finding
from fltool.measure.event import Event
from fltool.settings import Settings
from fltool.site import Site

obstacle = stepping.obstacle


def locate(site: Site, event: Event, settings: Settings) -> Finding:
    return stepping.step(site, event, lambda loop: loop.reactive_v(loop.change_a))
