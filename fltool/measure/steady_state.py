"""Measure a steady fault by least squares, and allow for the defects of its signals."""

from dataclasses import replace

import numpy as np

from fltool.diagnose.diagnosis import CheckedRecord
from fltool.measure.event import Measurement
from fltool.measure.windows import RecordTiming
from fltool.notes import Note
from fltool.signals.disturbance import measure
from fltool.signals.phasors.quality import DISTORTED, with_defect_errors
from fltool.signals.phasors.subcycle import PULSE_ERROR

_SHORT_WINDOW_CYCLES = 0.95  # Derived: a shorter window can't fit the higher harmonics


def measured_in_steady_state(record: CheckedRecord, wanted: RecordTiming) -> Measurement:
    """Measure a record in the wanted windows. The fit that classified the record is used if it has those very windows."""
    waveforms, own, name = record.waveforms, record.disturbance, record.recorder.name
    assert waveforms is not None and own is not None and record.phasors is not None
    found, phasors, notes = own, record.phasors, []
    if own.is_rough or (wanted.timing, wanted.frequency_hz) != (own.timing, own.frequency_hz):
        if (fit := measure(waveforms, wanted.timing, wanted.frequency_hz, own.is_filtered)) is None:
            return Measurement.of(record, own, None)
        found = own.with_measurement(fit)
        phasors = found.phasors.without(np.isnan(phasors.during))
    phasors = phasors.scaled(wanted.turn_from(wanted.timing.inception_s))
    window_cycles = (found.windows[1][1] - found.windows[1][0]) * found.frequency_hz
    if found.is_brief:
        phasors = replace(phasors, noise=np.hypot(phasors.noise, PULSE_ERROR * np.abs(phasors.change)))
    elif window_cycles < _SHORT_WINDOW_CYCLES and found.chosen and record.recorder.line is not None:
        notes.append(Note("short_window", name, cycles=window_cycles))
    return allowing_for_defects(Measurement.of(record, found, phasors).with_notes(*notes))


def allowing_for_defects(measurement: Measurement) -> Measurement:
    """Add the error of each clipped or distorted signal to its phasor, and exclude those that are unusable."""
    found, phasors, name = measurement.disturbance, measurement.phasors, measurement.recorder.name
    assert found is not None and phasors is not None
    defects = tuple(defect for defect in found.defects if np.isfinite(phasors.during[defect.signal]))
    # A defect seen earlier in the fault may persist below the level at which it is detected.
    lingering = tuple(replace(defect, share=DISTORTED / 2) for defect in found.avoided)
    phasors = with_defect_errors(phasors, defects + lingering)
    notes = [Note("defect_avoided", name, defect=defect) for defect in found.avoided]
    for defect in defects:
        if defect.is_unusable:
            signals = "voltages" if defect.signal < 3 else "currents"
            notes.append(Note("signal_unusable", name, excludes_signals=True, defect=defect, signals=signals))
        else:
            notes.append(Note("signal_defect", name, defect=defect))
    is_usable = np.isfinite(phasors.during).any()
    return replace(measurement, phasors=phasors if is_usable else None).with_notes(*notes)
