"""Substitute assumed values for a pre-fault state or a phase current that a record lacks. Each gives a note."""

from dataclasses import replace

import numpy as np

from fltool.diagnose.diagnosis import CheckedRecord
from fltool.measure.event import Measurement
from fltool.notes import Note
from fltool.phases.arrays import BALANCED, largest
from fltool.phases.faults import faulted_phases
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.signals.classification.fault_type import DisturbanceKind, fault_type, healthy_like
from fltool.signals.phasors.estimation import Phasors
from fltool.site import Site
from fltool.site.modelled_load import modelled_load_a

# Engineering judgement, not fitted.
_NEGLIGIBLE_LOAD = 0.01  # of the fault current
_LOAD_ERROR = 0.3  # the relative error of the model's load, where the true load is not measured
_IDLE = 0.03  # a feeder that carries less than this share of the model's load was dead


def with_substitutes(site: Site, measurement: Measurement, record: CheckedRecord) -> Measurement:
    """Return the measurement of `record` with any substitutes filled in."""
    found, phasors, notes, name = measurement.disturbance, measurement.phasors, measurement.notes, record.recorder.name
    if phasors is None or found is None or record.waveforms is None or record.phasors is None:
        return measurement
    if found.is_far or np.isnan(phasors.before).all() or np.isnan(record.phasors.before).all():
        phasors = _without_prefault(site, record, phasors, found.shape.normal_v)
        notes += (Note("no_prefault", name),)
    elif was_closed_onto(site, record):
        phasors = replace(phasors, before=phasors.without(CURRENTS).before)
        notes += (Note("closed_onto_fault", name),)
    if record.waveforms.residual_alone and np.isfinite(phasors.during[CURRENTS]).all():
        phasors = _from_residual(site, record, phasors)
        notes += (Note("residual_as_fault_current", name),)
    return replace(measurement, phasors=phasors, notes=notes)


def _without_prefault(site: Site, record: CheckedRecord, phasors: Phasors, normal_v: float) -> Phasors:
    """Assume healthy pre-fault voltages.

    They only set the loads' admittances. The model is driven by the voltages measured during the fault.
    """
    before = np.full(6, np.nan, complex)
    volts = phasors.during[VOLTAGES]
    if not np.isfinite(volts).all():
        return replace(phasors, before=before)
    before[VOLTAGES] = healthy_like(volts)
    before *= (site.feeder.buses.base_v[record.recorder.bus] or max(normal_v, largest(volts))) / max(
        largest(before), 1e-9
    )
    # A meter is aligned by its pre-fault angles. Assumed angles could be degrees off, so only its magnitudes are used.
    return replace(phasors, before=before, magnitudes_only=record.recorder.line is None)


def was_closed_onto(site: Site, record: CheckedRecord) -> bool:
    """Return whether the line carried almost no load before the fault, as when a breaker closes onto it."""
    phasors, is_fault = record.phasors, record.disturbance_kind == DisturbanceKind.FAULT
    if not is_fault or record.recorder.line is None or phasors is None or not phasors.has(CURRENTS):
        return False
    load_a, modelled_a = largest(phasors.before[CURRENTS]), largest(modelled_load_a(site.feeder, record.recorder))
    return load_a < _NEGLIGIBLE_LOAD * largest(phasors.during[CURRENTS]) and load_a < _IDLE * modelled_a


def _from_residual(site: Site, record: CheckedRecord, phasors: Phasors) -> Phasors:
    """Estimate the faulted phase's current from the residual current and the model's load.

    This works only for a single-phase ground fault. For any other type, only the voltages are kept.
    """
    kind, voltages = fault_type(phasors), phasors.without(CURRENTS)
    if kind is None or len(phases := faulted_phases(kind)) > 1 or not phasors.has(VOLTAGES):
        return voltages
    phase, during, noise = phases[0], voltages.during.copy(), voltages.noise.copy()
    level = phasors.during[phase] / (abs(phasors.before[phase]) * BALANCED[phase])
    load_a = modelled_load_a(site.feeder, record.recorder)[phase] * level
    during[3 + phase] = load_a + np.nan_to_num(phasors.during[3 + phase]) - np.nan_to_num(phasors.before[3 + phase])
    noise[3 + phase] = np.hypot(phasors.noise[3 + phase], _LOAD_ERROR * abs(load_a))
    return replace(voltages, during=during, noise=noise)
