"""Find the same instant in every record of an event: the inception of the fault in the reference record."""

from collections.abc import Sequence

from fltool.diagnose.diagnosis import CheckedRecord, Inception
from fltool.signals.alignment import inception_by_waveform_s
from fltool.signals.classification.fault_type import DisturbanceKind

_AGREEING_CYCLES = 0.5  # Derived: two clocks that differ by more would confuse one cycle with the next


def timing_reference(records: Sequence[CheckedRecord]) -> CheckedRecord | None:
    """Return the record with which the others are aligned. It is the reference recorder's, unless that is a table."""
    return next((record for record in records if record.phasors and record.disturbance), None)


def inception_ns(record: CheckedRecord) -> int | None:
    """Return the time of inception by the record's own clock, or of the trigger if the record shows no disturbance."""
    if record.waveforms is None:
        return None
    file, timeline = record.waveforms.record, record.timeline
    if timeline.main and timeline.shows_only_a_displaced_neutral:
        return file.start_ns + round(timeline.main.inception_s * 1e9)
    if record.disturbance is None or record.disturbance_kind == DisturbanceKind.STEADY:
        return file.trigger_ns
    return file.start_ns + round(record.disturbance.timing.inception_s * 1e9)


def inceptions_of(records: Sequence[CheckedRecord]) -> tuple[Inception | None, ...]:
    reference = timing_reference(records)
    return tuple(_inception(record, reference) if reference else None for record in records)


def _inception(record: CheckedRecord, reference: CheckedRecord) -> Inception | None:
    waveforms, own = record.waveforms, record.disturbance
    if waveforms is None or own is None or record.phasors is None:
        return None
    assert reference.waveforms is not None and reference.disturbance is not None
    clock_ahead_s = (reference.waveforms.record.start_ns - waveforms.record.start_ns) / 1e9
    by_clock_s = reference.disturbance.timing.inception_s + clock_ahead_s
    agrees = abs(by_clock_s - own.timing.inception_s) * own.frequency_hz < _AGREEING_CYCLES
    # A record that shows no fault of its own has nothing with which to contradict its clock.
    is_unopposed = own.chosen is None and waveforms.record.time_s[0] < by_clock_s < waveforms.record.time_s[-1]
    is_synchronized = record.recorder.synchronized and reference.recorder.synchronized
    if record is reference or (is_synchronized and (agrees or is_unopposed)):
        return Inception(by_clock_s, by_clock_s)
    return Inception(inception_by_waveform_s(waveforms, own, reference.disturbance), by_clock_s)
