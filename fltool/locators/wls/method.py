"""The steps of `wls`: fit, look for the cause of a poor fit, and state the finding."""

from dataclasses import replace

import numpy as np

from fltool.locators.finding import Absence, Finding, undetermined
from fltool.locators.prefault import Measured, find_source_end
from fltool.locators.uncertainty.calibration_equations import CalibrationEquations
from fltool.locators.uncertainty.mixture import UNEXPLAINED_MISFIT, misfit_notes, mixture, refusal
from fltool.locators.wls.place_details import PlaceDetails
from fltool.locators.wls.search import Estimate, Search, errors_of
from fltool.locators.wls.weighting import linearised
from fltool.measure.event import Event
from fltool.notes import Note
from fltool.phases.arrays import Array, largest
from fltool.phases.faults import FAULT_TYPES, faulted_phases
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.settings import Settings
from fltool.signals.classification.fault_type import DisturbanceKind, with_ground_if_shown
from fltool.site import Site

# All of these are engineering judgement, not fitted.
# The loads' response to a sag is only roughly known. So a fault is as likely as none only once it lowers the chi-square by
# this much, which is five standard deviations.
_LEAST_EXPLAINED = 25.0
_TYPE_OVERRULED = 2.0  # another fault type replaces the recorder's if its log likelihood is this much higher
_FREE_OHM = 10.0  # widens the resistance's prior in a calibration, so that the resistance has no influence on it
_MUCH_HIDDEN = 0.3  # a warning is given if unmodelled power reaches this share of the model's load
# The error model treats each construction's lines alike and is linear, so it misses local errors and part of a gross one.
# This allowance is about half of a span between poles. It matters only where meters give a zone of some tens of metres.
_UNMODELLED_ERROR_M = 30.0


def obstacle(site: Site, event: Event) -> str | None:
    if not _searched(site, event).any():
        return "no line that the recorders are connected to is left to search; check the switch states"
    return _obstacle(site, event.measured)


def _searched(site: Site, event: Event) -> Array:
    return site.searched_from(event.reference.recorder.bus)


def _obstacle(site: Site, measured: Measured) -> str | None:
    if not measured:
        return "no record gives phasors; a record needs one cycle before the fault and more than one during it"
    has_currents = any(r.line is not None and np.isfinite(phasors.during[CURRENTS]).any() for r, phasors in measured)
    if not has_currents and len({r.bus for r, phasors in measured if np.isfinite(phasors.during[VOLTAGES]).any()}) < 2:
        return "one recorder's voltages alone can't place a fault; add its line currents or a second recorder"
    if find_source_end(site, measured) is None and not len(site.feeder.sources):
        return "the model has no source, and no recorder gives three voltages to stand in for one; add sources.csv"
    return None


def locate(site: Site, event: Event, settings: Settings) -> Finding:
    search = Search(site, errors_of(site, event, settings), _searched(site, event))
    estimate = _best_type(search, event)
    details = PlaceDetails(search, estimate)
    if (misfit := max(search.misfit(estimate), estimate.mixture.misfit)) > UNEXPLAINED_MISFIT:
        to_check = "the switch states, the CT and VT ratios, and that the records are of this feeder"
        # A sag that the model can't reproduce proves nothing. But a meter alone may be wrong by any amount.
        absence = None if event.diagnosis.reference.shows_a_fault else _absence(event, estimate)
        return replace(
            undetermined(refusal(misfit, estimate.mixture.cause, to_check)), details=details, absence=absence
        )
    return Finding(
        posterior=estimate.posterior,
        absence=_absence(event, estimate),
        fault_type=with_ground_if_shown(estimate.fault_type, estimate.best.fault_a, event.reference.phasors),
        notes=tuple(_caveats(search, estimate)),
        details=details,
        unmodelled_error_m=_UNMODELLED_ERROR_M,
        searched_m=float(site.feeder.lines.length_m[search.lines_for(estimate.fault_type)].sum()),
    )


def _absence(event: Event, estimate: Estimate) -> Absence | None:
    """Return the evidence that the records need no fault, under the same errors as the best fit assumes.

    No load could draw an overcurrent into the feeder, so there is a fault then, however roughly it was measured.
    """
    reference, phasors = event.diagnosis.reference, event.reference.phasors
    is_forward = reference.disturbance_kind == DisturbanceKind.FAULT and reference.recorder.line is not None
    has_overcurrent = phasors is not None and largest(phasors.change[CURRENTS]) > largest(phasors.before[CURRENTS])
    if event.diagnosis.is_declared or (is_forward and has_overcurrent):
        return None
    log_odds = (_LEAST_EXPLAINED - estimate.explained) / 2
    if reference.shows_a_fault:
        return Absence("outside", Note("sag_explains_records"), log_odds)
    return Absence("no_fault", Note("only_a_meter_changed", reference.recorder.name), log_odds)


def calibration_equations(
    site: Site, event: Event, settings: Settings, line: int, fraction: float
) -> CalibrationEquations:
    """Return the equations in the systematic errors for a fault that is known to be at this point."""
    errors = errors_of(site, event, settings)
    search = Search(site, errors, np.arange(len(site.feeder.lines)) == line)
    point = search.refined(search.rough(str(event.fault_type))).at(line, fraction)
    near = linearised(errors, point.fault, errors.arc_ohm(point.fault_a), point.weighting.open_v)
    # Weigh this event's own errors while the systematic errors and the location are free to vary.
    rows = near.budget.systematic.sum(axis=0) * errors.systematic.wide_sd(settings)[:, None]
    range_m = site.topology.to_points_m(site.bus_m, line, fraction) + site.feeder.lines.length_m[line]
    free = np.vstack([rows[rows.any(axis=1)], near.per_ohm, range_m * near.per_m])
    found = mixture(near.residual, free, *errors.hypotheses(near.budget, with_systematic=False))
    covariance = np.tensordot(found.shares, found.covariances, 1) + _FREE_OHM**2 * near.per_ohm.T @ near.per_ohm
    return CalibrationEquations(near.residual, near.budget.systematic, near.per_m, covariance)


def _best_type(search: Search, event: Event) -> Estimate:
    """Return the estimate for the fault type that fits best.

    The recorder's type is always tried with and without ground. Every other type is tried if the fit is poor.
    """
    possible = [kind for kind in FAULT_TYPES if len(search.lines_for(kind))]
    if event.diagnosis.is_declared and event.fault_type in possible:
        return search.refined(search.rough(str(event.fault_type)))
    first = [str(event.fault_type)] if event.fault_type in possible else possible
    estimate = search.refined(min(map(search.rough, first), key=_chi2))
    others = [kind for kind in possible if kind != estimate.fault_type]
    twins = [kind for kind in others if faulted_phases(kind) == faulted_phases(estimate.fault_type)]
    alternatives = [
        alternative for kind in twins if _merit(alternative := search.retyped(estimate, kind)) > _merit(estimate)
    ]
    if not estimate.mixture.is_ordinary and others:
        alternatives.append(min(map(search.rough, others), key=_chi2))
    alternative = max(map(search.refined, alternatives), key=_merit, default=estimate)
    return alternative if _merit(alternative) > _merit(estimate) + _TYPE_OVERRULED else estimate


def _chi2(estimate: Estimate) -> float:
    return estimate.best.chi2


def _merit(estimate: Estimate) -> float:
    return estimate.posterior.log_evidence


def _caveats(search: Search, estimate: Estimate) -> list[Note]:
    prefault, caveats = search.prefault, misfit_notes(estimate.mixture)
    if search.errors.hidden_share >= _MUCH_HIDDEN:
        caveats.append(Note("power_does_not_match"))
    if prefault.substation is None:
        caveats.append(Note("no_source_voltages"))
    elif not len(prefault.feeder.sources):
        caveats.append(Note("no_source"))
    if all(phasors.magnitudes_only for _, phasors in prefault.measured):
        caveats.append(Note("wls_without_angles"))
    if not prefault.flow.converged:
        caveats.append(Note("load_flow_diverged"))
    for (recorder, _), on_clock in zip(prefault.measured, prefault.on_clock, strict=True):
        if recorder.synchronized and prefault.on_clock[0] and not on_clock:
            caveats.append(Note("angles_not_synchronized", recorder.name))
    return caveats
