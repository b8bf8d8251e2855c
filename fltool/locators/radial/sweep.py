"""`sweep`: the iterative phase-domain method (Lotfifard 2011, section A.1.2). See docs/methods/published.md."""

from fltool.locators.finding import Finding
from fltool.locators.radial.first_guess import first_guess
from fltool.locators.radial.iteration import Scheme
from fltool.locators.radial.loading import loaded_feeder
from fltool.locators.radial.requirements import substation_phasors
from fltool.locators.radial.search import search
from fltool.locators.radial.sections import sections_for
from fltool.locators.radial.solutions import UNRANKED, finding_from
from fltool.locators.radial.unexplained import by_unexplained_current
from fltool.measure.event import Event
from fltool.settings import Settings
from fltool.site import Site

obstacle = substation_phasors


def locate(site: Site, event: Event, settings: Settings, pi_line: bool = True) -> Finding:
    """Locate the fault with the pi-line equation, or with the short-line equation if `pi_line` is False.

    The two are the same for a section that has no capacitance.
    """
    loaded = loaded_feeder(site, event)
    sections = sections_for(loaded)
    found = search(loaded, sections, first_guess(loaded, sections), Scheme(pi_line=pi_line))
    return finding_from(loaded, event, sections, by_unexplained_current(loaded, found), UNRANKED)
