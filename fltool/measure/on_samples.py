"""Measure a fault that has no steady state on its samples, with a modulating function.

That is a fault which is short, which arcs, or whose currents swing. `signals/phasors/modulating.py` has the method.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fltool.diagnose.diagnosis import CheckedRecord, Diagnosis, EventKind
from fltool.diagnose.line_ends import Ends, find_ends
from fltool.diagnose.validation import usable_phasors
from fltool.measure.event import Measurement
from fltool.measure.steady_state import allowing_for_defects
from fltool.measure.substitutes import was_closed_onto
from fltool.measure.windows import RecordTiming
from fltool.network.loadflow import base_flow
from fltool.notes import Note
from fltool.phases.arrays import Array, or_zero
from fltool.records.channels import CURRENTS, VOLTAGES
from fltool.signals.classification.fault_type import DisturbanceKind
from fltool.signals.phasors.estimation import Phasors
from fltool.signals.phasors.least_squares import fit_steady_state
from fltool.signals.phasors.modulating import (
    EARLY_CYCLES,
    Measure,
    measure_for,
    swing_share,
    swinging_shapes,
    unshared_swing,
)
from fltool.signals.sampling.fine import Samples, per_radian, samples_of
from fltool.signals.time_domain.arc import Arc, fit_arc
from fltool.signals.timeline.conduction import Span
from fltool.signals.timeline.fault_interval import BEFORE, FaultInterval
from fltool.signals.timeline.faults import SHORT_CYCLES

# Tuned: set with simulated faults in view, mainly those of benchmarks/transients.py.
_SHORTEST_CYCLES = 0.22  # a shorter window is too short to measure
_LEAST_SWING = 0.04  # a swing counts from this share of the fault current
# Engineering judgement, not fitted.
_LEAST_PER_CYCLE = 12  # a slower record shows no arc
_LEAST_FOR_BOTH_ENDS = 7.5  # but a swing is slow enough to show in a relay's eight samples a cycle
_MOST_LOBES = 8  # of a restriking arc
_HIGH_ARC_SHARE = 0.35  # of the peak voltage
# Derived: a one-cycle filter delays its signal by half of its length.
_FILTER_DELAY_CYCLES = 0.5

Timings = Sequence[RecordTiming | None]


@dataclass(frozen=True, eq=False)
class AlignedSamples:
    """One record's samples on the reference record's time axis."""

    samples: Samples
    zero_s: float  # the time of cycle 0, on the record's own axis


@dataclass(frozen=True, eq=False)
class SampleFit:
    """The modulating function that is chosen for an event, and the samples to which it is applied."""

    measure: Measure
    shapes: Array  # waveforms that are part of the fault, and so do not count as noise
    spans: tuple[Span, ...]
    samples: list[AlignedSamples | None]  # for each record
    keeps_defects: bool  # a distortion that the steady-state fit found is still an error here
    arc: Arc | None = None
    notes: tuple[Note, ...] = ()


def sampled_interval(diagnosis: Diagnosis) -> FaultInterval | None:
    """Return the samples of the main fault, if the reference recorder has usable line currents with load before them."""
    reference, main = diagnosis.reference, diagnosis.reference.timeline.main
    if main is None or reference.disturbance_kind != DisturbanceKind.FAULT or reference.recorder.line is None:
        return None
    has_prefault = any(np.isfinite(phasors.before[CURRENTS]).all() for _, phasors in usable_phasors([reference]))
    is_usable = has_prefault and not was_closed_onto(diagnosis.site, reference)
    return main.interval if is_usable and diagnosis.kind != EventKind.OPEN_PHASE else None


def plan_sample_fit(diagnosis: Diagnosis, interval: FaultInterval, timings: Timings) -> SampleFit | None:
    """Return how to measure the fault on its samples, or None if its steady state is the better choice."""
    burst = interval.measured
    is_short = interval.cleared and burst.end - burst.start < SHORT_CYCLES
    return _for_both_ends(diagnosis, interval, timings, is_short) or _for_one_end(
        diagnosis, interval, timings, is_short
    )


def _for_one_end(diagnosis: Diagnosis, interval: FaultInterval, timings: Timings, is_short: bool) -> SampleFit | None:
    """Adapt the modulating function to the reference recorder's currents."""
    if interval.is_filtered or interval.samples.recorded_per_cycle < _LEAST_PER_CYCLE or timings[0] is None:
        return None
    steady_span = timings[0].applied_to(diagnosis.reference).fault_window
    spans = interval.lobes[:_MOST_LOBES] or [interval.usable if is_short else steady_span]
    window = spans[0][0], spans[-1][1]
    if window[1] - window[0] < _SHORTEST_CYCLES or window[1] > interval.samples.cycles[-1]:
        return None
    inside = interval.samples.part(*window)
    currents_a = inside.values[CURRENTS]
    measure = measure_for(inside.cycles, currents_a, spans if interval.lobes else ())
    arc = fit_arc(interval, measure)
    if not (is_short or arc or interval.lobes or swing_share(inside) > _LEAST_SWING):
        return None
    heaviest_a = currents_a[np.abs(interval.fault_a).max(axis=1).argmax()]
    shapes = np.array([heaviest_a, per_radian(heaviest_a), *([arc.shape] if arc else [])])
    samples = _aligned_samples(diagnosis, interval, timings, None, window)
    notes = tuple(filter(None, [arc_limitation(interval, arc)]))
    return SampleFit(measure, shapes, tuple(spans), samples, not is_short, arc, notes)


def arc_limitation(interval: FaultInterval | None, arc: Arc | None) -> Note | None:
    """Say why the fault's arc makes its location less certain, or return None if it does not."""
    if interval is None:
        return None
    if arc and arc.voltage_v > _HIGH_ARC_SHARE * np.sqrt(2) * np.abs(interval.before[VOLTAGES]).max():
        return Note("high_arc_voltage")
    return Note("restriking_arc") if interval.lobes else None


def _for_both_ends(diagnosis: Diagnosis, interval: FaultInterval, timings: Timings, is_short: bool) -> SampleFit | None:
    """Measure both ends of a line early in a fault that is short or that swings.

    The two-ended equation holds whatever the sources do. So the modulating function is not adapted to the currents, and
    its leak is stored with the phasors as a correction.
    """
    site, records, (start, end) = diagnosis.site, diagnosis.records, interval.usable
    if interval.is_filtered:
        start, end, is_short = start + _FILTER_DELAY_CYCLES, end + _FILTER_DELAY_CYCLES, False
    window = (start, end) if is_short else (start + EARLY_CYCLES[0], min(end, start + EARLY_CYCLES[1]))
    # The equation also holds for filtered samples, provided that both ends are filtered.
    filters = [each.disturbance.is_filtered for each in records if each.recorder.line is not None and each.disturbance]
    if len(filters) < 2 or len(set(filters)) > 1 or interval.samples.recorded_per_cycle < _LEAST_FOR_BOTH_ENDS:
        return None
    ends = find_ends(site, usable_phasors(records))
    if ends is None or ends.far is None or not ends.covers(site) or window[1] - window[0] < _SHORTEST_CYCLES:
        return None
    samples = _aligned_samples(diagnosis, interval, timings, ends, window)
    parts = [each.samples.part(*window) for each in samples if each]
    whole = [part for part in parts if np.isfinite(part.values).all() and len(part.cycles) == len(parts[0].cycles)]
    if len(whole) < 2 or not (is_short or unshared_swing(whole[0], whole[1]) > _LEAST_SWING):
        return None
    measure, notes = measure_for(parts[0].cycles), () if is_short else (Note("currents_swing"),)
    return SampleFit(measure, swinging_shapes(parts[0].cycles), (measure.window,), samples, False, notes=notes)


def _aligned_samples(
    diagnosis: Diagnosis, interval: FaultInterval, timings: Timings, ends: Ends | None, window: Span
) -> list[AlignedSamples | None]:
    reference, *others = diagnosis.records
    voltage_v, nodes = base_flow(diagnosis.site.feeder).voltage_v, diagnosis.site.feeder.buses.nodes
    turn = np.vdot(voltage_v[nodes[reference.recorder.bus]], or_zero(interval.before[VOLTAGES]))
    expected_v = {record.recorder.name: turn * voltage_v[nodes[record.recorder.bus]] for record in others}
    if ends and ends.far and ends.near.recorder is reference.recorder:
        expected_v[ends.far.recorder.name] = (ends.chain.whole @ interval.before)[VOLTAGES]
    assert reference.disturbance is not None
    return [
        AlignedSamples(interval.samples, reference.disturbance.timing.inception_s),
        *(
            _aligned(record, timing, expected_v[record.recorder.name], window) if timing else None
            for record, timing in zip(others, timings[1:], strict=True)
        ),
    ]


def _aligned(record: CheckedRecord, wanted: RecordTiming, expected_v: Array, window: Span) -> AlignedSamples | None:
    """Return one recorder's samples on the reference recorder's time axis.

    Its inception gives the whole cycles of the shift. The expected angle of its pre-fault voltages gives the fraction.
    """
    assert record.waveforms is not None
    hz, inception_s = wanted.frequency_hz, wanted.timing.inception_s
    prefault = samples_of(record.waveforms, hz, inception_s, *BEFORE)
    if len(prefault.cycles) == 0 or np.ptp(prefault.cycles) < 1:
        return None
    ahead_rad = np.angle(np.vdot(expected_v, or_zero(fit_steady_state(prefault, *BEFORE)[0][VOLTAGES])))
    zero_s = inception_s - float(ahead_rad) / (2 * np.pi * hz)
    return AlignedSamples(samples_of(record.waveforms, hz, zero_s, BEFORE[0], window[1] + 0.1), zero_s)


def measured_on_samples(
    record: CheckedRecord, wanted: RecordTiming, fit: SampleFit, aligned: AlignedSamples | None
) -> Measurement:
    """Measure a record with the modulating function. It gets no phasors if its samples do not cover the window."""
    assert record.phasors is not None
    measure, found = fit.measure, wanted.applied_to(record)
    if aligned is None or np.count_nonzero(aligned.samples.between(*measure.window)) != len(measure.weights):
        return Measurement.of(record, found, None)
    samples = aligned.samples
    # The supply's harmonics continue through the fault, so they are subtracted with the pre-fault waveform.
    before, steady = fit_steady_state(samples, *BEFORE)
    superimposed = samples.values - steady
    change = measure.of(samples, superimposed)
    leak = measure.of(samples, per_radian(superimposed)) - 1j * change
    noise = measure.noise(replace(samples, values=superimposed), fit.shapes)
    phasors = Phasors(before, before + change, noise, record.phasors.lacks_zero_sequence, leak=leak)
    phasors = phasors.scaled(wanted.turn_from(aligned.zero_s)).without(np.isnan(record.phasors.during))
    if not fit.keeps_defects:
        found = replace(found, defects=tuple(each for each in found.defects if each.is_unusable), avoided=())
    return allowing_for_defects(Measurement.of(record, found, phasors))
