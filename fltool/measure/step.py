"""Choose the window and the estimator from the reference record's timeline, and measure every record with them."""

from dataclasses import replace

import numpy as np

from fltool.diagnose.diagnosis import CheckedRecord, Diagnosis, EventKind
from fltool.measure.assumed_load import with_assumed_load
from fltool.measure.event import Event, Measurement
from fltool.measure.floating_neutral import without_floating_neutral
from fltool.measure.on_samples import measured_on_samples, plan_sample_fit, sampled_interval
from fltool.measure.other_feeders import with_other_feeders
from fltool.measure.parallel_circuit import with_parallel_residual
from fltool.measure.steady_state import measured_in_steady_state
from fltool.measure.substitutes import with_substitutes
from fltool.measure.windows import stage_notes, timings_of
from fltool.notes import Note
from fltool.signals.timeline.fault_interval import FaultInterval


def measure(diagnosis: Diagnosis) -> Event:
    """Measure the phasors that the locators use.

    A steady fault is fitted by least squares. One that is short, arcs or swings is measured on its samples, with a
    modulating function.
    """
    site, records = diagnosis.site, diagnosis.records
    if diagnosis.kind == EventKind.DISPLACED_NEUTRAL:  # its method reads the samples of each record by itself
        return Event(diagnosis, site, tuple(map(_as_observed, records)), diagnosis.fault_type)

    timings, interval = timings_of(diagnosis), sampled_interval(diagnosis)
    fit = plan_sample_fit(diagnosis, interval, timings) if interval else None
    measurements = []
    for number, (record, timing) in enumerate(zip(records, timings, strict=True)):
        if timing is None:
            measurement = _as_observed(record)
        elif fit:
            measurement = measured_on_samples(record, timing, fit, fit.samples[number])
        else:
            measurement = with_parallel_residual(measured_in_steady_state(record, timing), timing)
        measurements.append(with_substitutes(site, _completed(measurement, diagnosis.reference), record))

    event = Event(
        diagnosis,
        site,
        without_floating_neutral(site, measurements, diagnosis.fault_type),
        diagnosis.fault_type,
        own_notes=(*stage_notes(records), *(fit.notes if fit else ())),
        refusal=None if fit else _melted_too_soon(interval),
        interval=interval,
        arc=fit.arc if fit else None,
        sampled_spans=fit.spans if fit else (),
    )
    return with_other_feeders(with_assumed_load(event))


def _melted_too_soon(interval: FaultInterval | None) -> Note | None:
    """Refuse a fault that a current-limiting fuse cut short, if too few of its samples came before the fuse melted."""
    if interval is None or interval.melted_at is None:
        return None
    return Note("fuse_melted_too_soon", melting_ms=(interval.melted_at - interval.start) / interval.frequency_hz * 1e3)


def _as_observed(record: CheckedRecord) -> Measurement:
    return Measurement.of(record, record.disturbance, record.phasors)


def _completed(measurement: Measurement, reference: CheckedRecord) -> Measurement:
    """Add what holds for every estimator: the error of a rebuilt current, and whether the clock can be compared."""
    recorder, waveforms, phasors = measurement.recorder, measurement.waveforms, measurement.phasors
    if recorder.synchronized and (waveforms is None) != (reference.waveforms is None):
        # A table's angles and a record's have different references, however good the clocks are.
        recorder = replace(recorder, synchronized=False)
    if phasors and waveforms and waveforms.rebuilt_error_a:
        phasors = replace(phasors, noise=np.hypot(phasors.noise, waveforms.rebuilt_error_a))
    return replace(measurement, recorder=recorder, phasors=phasors)
