"""An open conductor, located by the load that was lost beyond it.

Opening one phase of a line is the same as inserting the series voltage that cancels its current I. That voltage is -I / Y,
where Y is the admittance that the network shows across the break. Its effect on the recorder's currents is compared with
the measured change, for every phase of every line. A single-phase lateral or load that was switched off is the alternative.
"""

from dataclasses import dataclass, replace

import numpy as np

from fltool.diagnose.diagnosis import EventKind
from fltool.locators.finding import Finding
from fltool.locators.posterior import Posterior, mixed, on_cells, overlap_per_m, product
from fltool.locators.prefault import Prefault, fit_prefault
from fltool.locators.wls.measurements import Measurements, make_measurements
from fltool.measure.event import Event
from fltool.network.inverse import line_end_impedances_ohm
from fltool.network.loadflow import across, line_currents_a, load_currents_a
from fltool.notes import Note
from fltool.phases.arrays import PHASES, Array, largest
from fltool.records.channels import VOLTAGES
from fltool.signals.classification.features import negative_sequence_ratio
from fltool.signals.timeline.model import OpenPhase
from fltool.site import Site
from fltool.weigh.hypothesis import SIGNIFICANT, Hypothesis

# Engineering judgement, not fitted: how the lost current departs from the model's.
_SIZE_ERROR = 0.15  # the loads beyond the break are together this far from their share of the measured load
_PATTERN_ERROR = 0.1  # of the lost current, in each phase: motors and transformers feed the open phase back
_LOAD_ERROR = 0.015  # of the whole load
_TAIL_FREEDOM = 8  # the errors follow Student's t with this many degrees of freedom
# Engineering judgement, not fitted: the priors.
_SWITCHING_ODDS = 10.0  # a lateral or a load is switched off far more often than a conductor breaks
_UNRELATED_FAULT = 0.02  # the odds that a fault follows for another reason, against a broken conductor falling
_MISLOCATED = 0.01  # the probability that the fault of a fallen conductor is located far from the break
# Above the I2 / I1 at which relays usually alarm, an open conductor is reported from 5 %, since it endangers life. A
# smaller loss of load is reported as one only if that is the likelier hypothesis.
_RELAY_RATIO = 0.2
_NEVER = 1e-12  # a likelihood of 0 has no logarithm
_MOST_MISFIT = 40.0  # above this chi-square, no break on the model's lines explains the change


@dataclass(frozen=True, eq=False)
class _LossOfLoad:
    """How well a break, and switching, explain the load that one phase lost."""

    break_posterior: Posterior
    if_broken: float  # the likelihood
    if_switched: float


def with_open_conductor(event: Event, hypotheses: list[Hypothesis]) -> list[Hypothesis]:
    """Add the causes of a phase's loss of load to the hypotheses about any fault that followed it."""
    opened = event.diagnosis.open_phase
    if opened is None or (loss := _loss_of_load(event, opened)) is None:
        return hypotheses
    alarm = Note("conductor_may_be_down", phases=opened.phase)
    broken = Hypothesis(
        "open_conductor",
        Note("open_conductor", phases=opened.phase),
        finding=Finding(posterior=loss.break_posterior, notes=(alarm,)),
        least_probability=SIGNIFICANT if negative_sequence_ratio(opened.phasors) > _RELAY_RATIO else 0.5,
    )
    log_if_switched = float(np.log(loss.if_switched / loss.if_broken + _NEVER))
    if event.kind == EventKind.OPEN_PHASE and not event.timeline.faults:
        says = Note("lateral_switched_off", phases=opened.phase)
        switched = Hypothesis("load_switching", says, np.log(_SWITCHING_ODDS), log_if_switched, draws_overcurrent=False)
        return [replace(broken, draws_overcurrent=False), switched]
    # A fault followed. Either the conductor fell, or the loss of load had nothing to do with the fault.
    log_unrelated = np.log(_UNRELATED_FAULT) + np.logaddexp(0, np.log(_SWITCHING_ODDS) + log_if_switched)
    unrelated = [replace(each, log_prior_odds=each.log_prior_odds + log_unrelated) for each in hypotheses]
    return [_fallen(event.site, broken, loss.break_posterior, hypotheses[0].finding.posterior), *unrelated]


def _fallen(site: Site, broken: Hypothesis, of_break: Posterior, of_fault: Posterior | None) -> Hypothesis:
    """Return the hypothesis that the break and the fault are in one place, with the evidence of both on that place."""
    if of_fault is None:
        return broken
    length_m = site.feeder.lines.length_m
    agreement = length_m[site.feeder.faultable].sum() * overlap_per_m(of_break, of_fault)
    parts = {of_break: _MISLOCATED} | ({product(of_break, of_fault, length_m): agreement} if agreement > _NEVER else {})
    finding = replace(broken.finding, posterior=mixed(list(parts), list(parts.values()), length_m))
    return replace(broken, log_evidence=np.log(sum(parts.values())), finding=finding, least_probability=SIGNIFICANT)


def _loss_of_load(event: Event, opened: OpenPhase) -> _LossOfLoad | None:
    """Return None unless a break in the model's lines could explain the loss."""
    site, recorder = event.site, event.reference.recorder
    if not opened.phasors.has(VOLTAGES) or (ahead := site.ahead_of(recorder)) is None:
        return None
    lines = site.feeder.lines
    rows = np.flatnonzero(site.feeder.faultable & (ahead[lines.bus1] | ahead[lines.bus2]))
    if not len(rows) or ahead[site.topology.source_buses].any():
        return None
    prefault = fit_prefault(site, [(recorder, opened.phasors)])
    measurements = make_measurements(prefault)
    chi2, log_likelihood = _compared(measurements, _change_by_break(prefault, measurements, rows))
    phase, has_phase = PHASES.index(opened.phase), lines.has_phase[rows]
    if not has_phase[:, phase].any() or chi2[has_phase[:, phase], phase].min() > _MOST_MISFIT:
        return None
    mass = np.exp(log_likelihood[:, phase]) * has_phase[:, phase] * lines.length_m[rows]
    return _LossOfLoad(
        on_cells(rows, np.zeros(len(rows)), np.ones(len(rows)), mass, lines.length_m),
        mass.sum() / (has_phase.T @ lines.length_m[rows]).sum(),
        _switching_likelihood(prefault, measurements, rows, log_likelihood),
    )


def _change_by_break(prefault: Prefault, measurements: Measurements, rows: Array) -> Array:
    """Return (lines, 3, measurements): the change in the recorder's currents if each phase of each line opens."""
    lines, flow = prefault.feeder.lines, prefault.flow
    z11, z12, z22 = line_end_impedances_ohm(flow.circuit, rows)
    series_s = lines.y_series_s[rows]
    across_s = (series_s - series_s @ (z11 + z22 - z12 - z12.mT) @ series_s).diagonal(axis1=1, axis2=2)
    current_a = line_currents_a(prefault.feeder, flow.voltage_v, rows)[0]
    inserted_v = -current_a / np.where(across_s != 0, across_s, np.inf)
    # A series voltage acts as the current that it drives through the line, drawn at bus1 and injected at bus2.
    per_amp = measurements.transfer[lines.nodes2[rows]] - measurements.transfer[lines.nodes1[rows]]
    per_amp += measurements.own_share(rows, 0.0) - measurements.own_share(rows, 1.0)
    return inserted_v[..., None] * (series_s @ per_amp)


def _compared(measurements: Measurements, expected_a: Array) -> tuple[Array, Array]:
    """Return the chi-square and the log likelihood of the measured change, for each expected one along the last axis."""
    change_a = measurements.during - measurements.before
    size_a = np.linalg.norm(expected_a, axis=-1)
    each_var = (_PATTERN_ERROR * np.linalg.norm(change_a)) ** 2 + (_LOAD_ERROR * largest(measurements.before)) ** 2
    size_var = each_var + (_SIZE_ERROR * size_a) ** 2
    left_a = change_a - expected_a
    along_a = np.sum(left_a * expected_a.conj(), axis=-1).real / size_a.clip(1e-9)
    chi2 = along_a**2 / size_var + (np.sum(np.abs(left_a) ** 2, axis=-1) - along_a**2) / each_var
    power = (_TAIL_FREEDOM + 2 * len(change_a)) / 2
    return chi2, -power * np.log1p(chi2 / _TAIL_FREEDOM) - np.log(size_var / each_var) / 2


def _switching_likelihood(prefault: Prefault, measurements: Measurements, rows: Array, of_breaks: Array) -> float:
    """Return the mean likelihood over what can be switched off on one phase: the laterals' lines, and the loads."""
    lines, loads, voltage_v = prefault.feeder.lines, prefault.feeder.loads, prefault.flow.voltage_v
    is_lateral = lines.has_phase[rows].sum(axis=1) < 3
    _, load, counts = np.unique(loads.names, return_inverse=True, return_counts=True)
    by_loads_a = load_currents_a(loads, voltage_v)[:, None] * across(loads, measurements.transfer)
    of_loads = _compared(measurements, by_loads_a[(counts[load] == 1) & ~loads.is_generator])[1]
    candidates = np.append(of_breaks[is_lateral][lines.has_phase[rows[is_lateral]]], of_loads)
    return float(np.exp(candidates).mean()) if len(candidates) else 0.0
