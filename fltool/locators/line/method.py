"""The steps of `line`: fit from the ends that were recorded, and state the finding."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from fltool.diagnose.line_ends import Ends, find_ends
from fltool.locators.finding import Absence, Finding, Place, undetermined
from fltool.locators.posterior import resolve
from fltool.locators.uncertainty.calibration_equations import CalibrationEquations
from fltool.locators.uncertainty.mixture import UNEXPLAINED_MISFIT, refusal
from fltool.measure.event import Event
from fltool.notes import Note
from fltool.result import Residual
from fltool.settings import Settings
from fltool.site import Site

if TYPE_CHECKING:
    from fltool.locators.line.both_ends import BothEnds
    from fltool.locators.line.one_end import OneEnd

# A numerical choice, not fitted.
_NEVER = 1e-12  # a probability of 0 has no logarithm
_NUDGE = 1e-3  # the share of a line's length over which a derivative is taken


def obstacle(site: Site, event: Event) -> str | None:
    ends = find_ends(site, event.measured)
    if ends is None:
        return "no recorder gives three voltages and three currents on a three-phase line"
    if not ends.covers(site):
        return "the model is not one line with a recorder at an end and no branches or taps; use wls"
    if ends.far is None and len(site.feeder.sources):
        return "only one end is measured and the model has a source; use wls, which takes that source into account"
    return None if ends.fault_type else "the fault's type is not clear from the records"


def locate(site: Site, event: Event, settings: Settings) -> Finding:
    ends, fit = _fit(site, event, settings)
    if ends.far and ends.passes_through:
        says = Note("through_fault", ends.near.recorder.name, other=ends.far.recorder.name)
        return Finding(absence=Absence("outside", says))
    far_bus = site.feeder.buses.names[ends.chain.far_bus]
    log_odds = float(np.log(max(1 - fit.on_line, _NEVER) / max(fit.on_line, _NEVER)))
    absence = Absence("outside", Note("beyond_far_bus", bus=far_bus), log_odds)
    posterior = resolve(
        lambda line, fraction: fit.log_density(*ends.chain.section(line, fraction)),
        np.flatnonzero(site.feeder.faultable),
        site.feeder.lines.length_m,
    )
    best = posterior.log_density.argmax(axis=0, keepdims=True)
    if (misfit := fit.misfit(*ends.chain.section(posterior.line[best], posterior.peak[best]))) > UNEXPLAINED_MISFIT:
        to_check = "the line's data, the CT and VT ratios, and that the records are of one event"
        return replace(undetermined(refusal(misfit, fit.cause, to_check)), absence=absence)
    return Finding(
        posterior=posterior,
        fault_type=ends.fault_type,
        absence=absence,
        notes=(*ends.notes, *fit.notes),
        details=_Details(ends, fit),
        searched_m=float(posterior.length_m.sum()),
    )


def calibration_equations(
    site: Site, event: Event, settings: Settings, line: int, fraction: float
) -> CalibrationEquations:
    """Return the equations in the systematic errors for a fault that is known to be at this point."""
    ends, fit = _fit(site, event, settings)
    points = ends.chain.section(np.full(2, line), fraction + np.array([0, _NUDGE]))
    return fit.calibration_equations(*points, _NUDGE * site.feeder.lines.length_m[line])


def _fit(site: Site, event: Event, settings: Settings) -> tuple[Ends, "OneEnd | BothEnds"]:
    # `obstacle` is called for every event, so these slow imports wait until a line is actually fitted.
    from fltool.locators.line.both_ends import BothEnds
    from fltool.locators.line.errors import variants
    from fltool.locators.line.one_end import OneEnd

    ends = find_ends(site, event.measured)
    assert ends is not None and ends.fault_type is not None
    return ends, (OneEnd if ends.far is None else BothEnds)(variants(site, ends, settings), ends.fault_type)


@dataclass(frozen=True, eq=False)
class _Details:
    """Adds the fault resistance to a candidate."""

    ends: Ends
    fit: "OneEnd | BothEnds"

    def completed(self, place: Place) -> Place:
        point = self.ends.chain.section(np.array([place.line]), np.array([place.fraction]))
        resistance_ohm = max(0.0, self.fit.resistance_ohm(*point)[0])
        return replace(place, resistance_ohm=resistance_ohm)

    def residuals(self, place: Place) -> tuple[Residual, ...]:
        return ()
