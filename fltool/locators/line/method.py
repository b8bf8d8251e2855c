"""The steps of `line`: cut the network at the recorders, fit it, and state the finding."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from fltool.diagnose.line_ends import chain_ahead
from fltool.errors import listing
from fltool.locators.finding import Absence, Finding, Place, undetermined
from fltool.locators.line.network import MOST_BUSES, CutNetwork, cut_network, measurements_of, measures_a_line
from fltool.locators.posterior import resolve
from fltool.locators.uncertainty import mixture
from fltool.locators.uncertainty.calibration_equations import CalibrationEquations
from fltool.measure.event import Event
from fltool.notes import Note
from fltool.phases.arrays import Array, largest
from fltool.phases.limits import HIGHEST_FEEDER_V
from fltool.records.channels import VOLTAGES
from fltool.result import Residual
from fltool.settings import Settings
from fltool.site import Site

if TYPE_CHECKING:
    from fltool.locators.line.fit import Fit
    from fltool.locators.line.trial import Linearised

# Numerical choices, not fitted.
_NEVER = 1e-12  # a probability of 0 has no logarithm
_MOST_CAPACITORS = 2  # every combination of their varistors' states is tried


def obstacle(site: Site, event: Event) -> str | None:
    ends = [each for each in measurements_of(event) if measures_a_line(each)]
    if not ends or not site.feeder.lines.has_phase[ends[0].recorder.line].all():
        return "no recorder gives three voltages and three currents on a three-phase line"
    assert ends[0].phasors is not None
    if largest(ends[0].phasors.before[VOLTAGES]) < HIGHEST_FEEDER_V and not _is_one_line(site, event):
        return "the model is a feeder with branches or taps; use wls"
    network = cut_network(site, measurements_of(event))
    if len(network.buses) > MOST_BUSES or len(network.capacitors) > _MOST_CAPACITORS:
        return "the model is large, and the recorders do not enclose a small part of it; use wls"
    if not site.feeder.lines.has_phase[network.rows].all() or not len(network.searched):
        return "not all the lines have three phases; use wls"
    if len(site.feeder.sources) and len(network.recorded) + len(network.sources) + len(network.unknown) < 2:
        return "only one end is measured, and the model's only source is behind it; use wls"
    if len(network.searched) < site.feeder.faultable.sum() and _fit(site, event, Settings()).is_through_fault:
        return "the fault is not on the lines that the recorders enclose; use wls"
    return None if event.fault_type or len(ends) > 1 else "the fault's type is not clear from the records"


def _is_one_line(site: Site, event: Event) -> bool:
    chains = (chain_ahead(site, each.recorder) for each in measurements_of(event) if measures_a_line(each))
    return any(chain and np.isin(np.flatnonzero(site.feeder.faultable), chain.rows).all() for chain in chains)


def _fit(site: Site, event: Event, settings: Settings) -> "Fit":
    # `obstacle` is called for every event, so this slow import waits until a line is actually fitted.
    from fltool.locators.line.fit import Fit

    return Fit(site, cut_network(site, measurements_of(event)), event, settings)


def locate(site: Site, event: Event, settings: Settings) -> Finding:
    fit = _fit(site, event, settings)
    if fit.is_through_fault:
        first, *others = (recorder.name for recorder in fit.readings.recorders)
        return Finding(absence=Absence("outside", Note("through_fault", first, other=listing(others))))
    if fit.fault_type is None:
        return undetermined("the fault's type is not clear from the records")
    trials = _Trials(fit.plausible_trials())
    lines = np.unique([each.trial.wires.line for each in trials.kept])
    posterior = resolve(trials.log_density, lines, site.feeder.lines.length_m)
    peak = int(posterior.log_density.argmax())
    best = trials.best_at(int(posterior.line[peak]), float(posterior.peak[peak]))
    chi2 = best.chi2(best.trial.solve(posterior.peak[[peak]])).min()
    absence = _beyond_a_terminal(site, fit.network, trials)
    if (misfit := max(best.mixture.misfit, mixture.misfit_of(chi2, best.freedom))) > mixture.UNEXPLAINED_MISFIT:
        to_check = "the line's data, the CT and VT ratios, and that the records are of one event"
        return replace(undetermined(mixture.refusal(misfit, best.mixture.cause, to_check)), absence=absence)
    notes = [Note("angles_not_synchronized", recorder.name) for recorder in fit.unsynchronized]
    if best.trial.wires.prior < 1:
        notes.append(Note("between_circuits"))
    return Finding(
        posterior=posterior,
        fault_type=fit.fault_type,
        absence=absence,
        notes=(*notes, *mixture.misfit_notes(best.mixture)),
        details=trials,
        searched_m=float(site.feeder.lines.length_m[fit.network.searched].sum()),
    )


def _beyond_a_terminal(site: Site, network: CutNetwork, trials: "_Trials") -> Absence | None:
    """Weigh a fault beyond a terminal that has no record. It looks like one on the line just before that terminal."""
    lines, unrecorded = site.feeder.lines, [*network.unknown, *site.feeder.devices.bus[network.sources, 0].tolist()]
    weights = np.array([each.log_density(each.trial.solve(np.array([each.fraction])))[0] for each in trials.kept])
    weights = np.exp(weights - np.logaddexp.reduce(weights))
    by_bus = dict.fromkeys(unrecorded, 0.0)
    for weight, each in zip(weights, trials.kept, strict=True):
        line = each.trial.wires.line
        for end, bus in enumerate((int(lines.bus1[line]), int(lines.bus2[line]))):
            if bus in by_bus and weight > _NEVER:
                by_bus[bus] += weight * each.share_beyond(end)
    if not by_bus:
        return None
    beyond, bus = sum(by_bus.values()), max(by_bus, key=by_bus.__getitem__)
    log_odds = float(np.log(max(beyond, _NEVER) / max(1 - beyond, _NEVER)))
    return Absence("outside", Note("beyond_far_bus", bus=site.feeder.buses.names[bus]), log_odds)


def calibration_equations(
    site: Site, event: Event, settings: Settings, line: int, fraction: float
) -> CalibrationEquations:
    """Return the equations in the systematic errors for a fault that is known to be at this point."""
    from fltool.locators.line.trial import Linearised

    fit = _fit(site, event, settings)
    trials = [Linearised(each, fraction) for each in fit.trials(np.array([line])) if each.wires.prior == 1]
    middle, per_m = trials[len(trials) // 2], 1 / site.feeder.lines.length_m[line]
    (residual, slope), spread = middle.slope(fraction), middle.spread
    covariance = spread.per_event + spread.noise
    if len(trials) == 1:
        return CalibrationEquations(-residual, spread.effects, slope * per_m, covariance)
    # Choosing the condition that fits best would absorb the errors, so their spread counts as noise.
    reactive_v = np.array([each.slope(fraction)[0][-1] for each in trials])
    return CalibrationEquations(
        -reactive_v.mean(keepdims=True),
        spread.effects[..., -1:],
        slope[-1:] * per_m,
        covariance[-1:, -1:] + reactive_v.var(),
    )


@dataclass(frozen=True, eq=False)
class _Trials:
    """The trials that may explain the records. Their sum is the likelihood of each point."""

    kept: list["Linearised"]

    def log_density(self, line: Array, fraction: Array) -> Array:
        total = np.full(len(line), -np.inf)
        for each in self.kept:
            if (own := line == each.trial.wires.line).any():
                total[own] = np.logaddexp(total[own], each.log_density(each.trial.solve(fraction[own])))
        return total

    def best_at(self, line: int, fraction: float) -> "Linearised":
        own = [each for each in self.kept if each.trial.wires.line == line] or self.kept
        return max(own, key=lambda each: each.log_density(each.trial.solve(np.array([fraction])))[0])

    def completed(self, place: Place) -> Place:
        solution = self.best_at(place.line, place.fraction).trial.solve(np.array([place.fraction]))
        return replace(place, resistance_ohm=max(0.0, float((solution.loop_v / solution.loop_a)[0].real)))

    def residuals(self, place: Place) -> tuple[Residual, ...]:
        return ()
